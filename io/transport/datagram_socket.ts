import { type Address, addressOf, canonicalIp, netAddress } from "../address.ts";
import { closeQuietly, NEEDS_UNSTABLE } from "../errors.ts";
import { isHangUp, LARGEST_DATAGRAM } from "./stream.ts";

/** The unstable part of Deno's API, typed here so that the package checks without the flag. */
interface DenoDatagramConn {
  readonly addr: Deno.Addr;
  receive(into: Uint8Array): Promise<[Uint8Array, Deno.Addr]>;
  send(bytes: Uint8Array, to: object): Promise<number>;
  close(): void;
}

/** Present only with `"unstable": ["net"]`, so it also tells whether that is on. */
export const { listenDatagram } = Deno as unknown as {
  listenDatagram?: (options: object) => DenoDatagramConn;
};

/** Whether a URI and its `datagram` option mean datagrams rather than a stream. */
export function isDatagram(action: string, address: Address, datagram = false): boolean {
  if (address.transport === "udp") return true;
  if (!datagram || address.transport === "unix") return datagram;
  throw new TypeError(
    `Cannot ${action} ${address.uri} with datagram: that is for unix:// only; use udp://`,
  );
}

const TOO_LARGE = `it has over ${LARGEST_DATAGRAM} bytes`;

interface DatagramEvents {
  /** `bytes` is the receiver's to keep. */
  onDatagram(bytes: Uint8Array, source: Address): void;
  onLost(error: unknown): void;
  warn(message: string): void;
}

/** A bound UDP or Unix datagram socket. */
export interface DatagramSocket {
  readonly address: Address;
  listen(events: DatagramEvents): void;
  send(bytes: Uint8Array, to: Address): Promise<unknown>;
  /** Closes at once, and settles when the address is free. */
  close(): Promise<void>;
}

export async function bindDatagram(address: Address): Promise<DatagramSocket> {
  if (address.transport === "unix") {
    if (listenDatagram === undefined) {
      throw new Deno.errors.NotSupported(`Unix datagrams are unstable in Deno; ${NEEDS_UNSTABLE}`);
    }
    return unixSocket(
      () => listenDatagram!({ transport: "unixpacket", path: address.path }),
      address.path,
    );
  }
  const [hostname] = await resolveHost(address.hostname);
  const { port } = address;
  if (listenDatagram === undefined) return await nodeSocket(hostname, port);
  return denoSocket("udp", listenDatagram({ transport: "udp", hostname, port }));
}

/** A host's addresses, IPv4 first: both sides must choose alike, as no handshake would correct it. */
export async function resolveHost(hostname: string): Promise<string[]> {
  const ip = canonicalIp(hostname);
  if (ip !== undefined) return [hostname.includes("%") ? hostname : ip];
  const { lookup } = await import("node:dns/promises");
  const found = await lookup(hostname, { all: true });
  return found.sort((a, b) => a.family - b.family).map(({ address }) => address);
}

function denoSocket(transport: "udp" | "unix", conn: DenoDatagramConn): DatagramSocket {
  let closed = false;
  let receiving: Promise<void> | undefined;

  async function receiveAll(events: DatagramEvents): Promise<void> {
    // Larger than any UDP datagram, so that a Unix one which fills it is known to be cut off.
    const buffer = new Uint8Array(65_536);
    while (!closed) {
      let bytes, from;
      try {
        [bytes, from] = await conn.receive(buffer);
      } catch (error) {
        // Windows reports here that an earlier datagram found no listener.
        if (isHangUp(error)) continue;
        return closed ? undefined : events.onLost(error);
      }
      const source = addressOf(transport, from);
      if (bytes.length < buffer.length) events.onDatagram(bytes.slice(), source);
      else events.warn(`Dropped a datagram from ${source.uri}: ${TOO_LARGE}`);
    }
  }

  return {
    address: addressOf(transport, conn.addr),
    listen(events) {
      receiving = receiveAll(events);
    },
    send: (bytes, { hostname, port }) => conn.send(bytes, { hostname, port }),
    async close() {
      closed = true;
      closeQuietly(conn);
      await receiving;
    },
  };
}

/**
 * Deno lets a Unix datagram socket do one thing at a time, so none can send while it waits to
 * receive. Hence two under one name: the sender keeps it as its return address after its file is
 * removed, and the receiver then takes the file.
 */
function unixSocket(bind: () => DenoDatagramConn, path: string): DatagramSocket {
  const sender = bind();
  let receiver;
  try {
    Deno.removeSync(path);
    receiver = denoSocket("unix", bind());
  } catch (error) {
    sender.close();
    throw error;
  }
  let lastSend: Promise<unknown> = Promise.resolve();
  return {
    ...receiver,
    send(bytes, to) {
      const send = () => sender.send(bytes, { path: to.path });
      return lastSend = lastSend.then(send, send);
    },
    close() {
      closeQuietly(sender);
      // Deno removes the file of a stream listener, but not this one.
      removeQuietly(path);
      return receiver.close();
    },
  };
}

export function removeQuietly(path: string): void {
  try {
    Deno.removeSync(path);
  } catch {
    // Someone else has removed it.
  }
}

/** node:dgram raises a missing permission where nothing can catch it. */
function checkNetPermission({ hostname, port }: Address): void {
  const host = netAddress("udp", hostname.split("%")[0], port).uri.slice("udp://".length);
  if (Deno.permissions.requestSync({ name: "net", host }).state === "granted") return;
  throw new Deno.errors.NotCapable(
    `Requires net access to "${host}", run again with the --allow-net flag`,
  );
}

async function nodeSocket(hostname: string, port: number): Promise<DatagramSocket> {
  checkNetPermission(netAddress("udp", hostname, port));
  // Loaded only here, because it adds to the start-up time of every core.
  const { createSocket } = await import("node:dgram");
  const socket = createSocket(hostname.includes(":") ? "udp6" : "udp4");
  try {
    await new Promise<void>((resolve, reject) => {
      socket.once("error", reject).bind(port, hostname, resolve);
    });
  } catch (error) {
    closeQuietly(socket);
    throw error;
  }
  const bound = socket.address();
  let closed: Promise<void> | undefined;
  return {
    address: netAddress("udp", bound.address, bound.port),
    listen(events) {
      socket.on("error", events.onLost);
      socket.on("message", (bytes, { address, port }) => {
        events.onDatagram(new Uint8Array(bytes), netAddress("udp", address, port));
      });
    },
    send: (bytes, to) =>
      new Promise<void>((resolve, reject) => {
        checkNetPermission(to);
        socket.send(bytes, to.port, to.hostname, (error) => error ? reject(error) : resolve());
      }),
    close: () => closed ??= new Promise((resolve) => socket.close(resolve)),
  };
}
