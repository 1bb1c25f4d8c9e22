import { type Address, addressOf, netAddress } from "./address.ts";
import { type DenoDatagramConn, listenDatagram } from "./bind.ts";
import { closeQuietly } from "./conn_link.ts";
import { NEEDS_UNSTABLE } from "./errors.ts";
import { isHangUp } from "./link.ts";
import { LARGEST_DATAGRAM } from "./outbox.ts";

export interface DatagramEvents {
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
  close(): void | Promise<void>;
}

export async function bindDatagram(address: Address): Promise<DatagramSocket> {
  if (address.transport === "unix") {
    if (listenDatagram === undefined) {
      throw new Deno.errors.NotSupported(`Unix datagrams are unstable in Deno; ${NEEDS_UNSTABLE}`);
    }
    return denoSocket("unix", listenDatagram({ transport: "unixpacket", path: address.path }));
  }
  const hostname = await resolveHost(address.hostname);
  const { port } = address;
  if (listenDatagram === undefined) return await nodeSocket(hostname, port);
  return denoSocket("udp", listenDatagram({ transport: "udp", hostname, port }));
}

/** The same choice of address for both sides, which no handshake would correct. */
export async function resolveHost(hostname: string): Promise<string> {
  if (/^[\d.]+$|:/.test(hostname)) return hostname;
  const { lookup } = await import("node:dns/promises");
  const found = await lookup(hostname, { all: true });
  return (found.find(({ family }) => family === 4) ?? found[0]).address;
}

function denoSocket(transport: "udp" | "unix", conn: DenoDatagramConn): DatagramSocket {
  const address = addressOf(transport, conn.addr);
  let closed = false;
  return {
    address,
    async listen(events) {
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
        else {events.warn(
            `Dropped a datagram from ${source.uri}: the most is ${LARGEST_DATAGRAM} bytes`,
          );}
      }
    },
    send: (bytes, { hostname, port, path }) => conn.send(bytes, { hostname, port, path }),
    close() {
      if (closed) return;
      closed = true;
      closeQuietly(conn);
      // Deno removes the file of a stream listener, but not this one.
      if (transport === "unix") closeQuietly({ close: () => Deno.removeSync(address.path) });
    },
  };
}

async function nodeSocket(hostname: string, port: number): Promise<DatagramSocket> {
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
        socket.send(bytes, to.port, to.hostname, (error) => error ? reject(error) : resolve());
      }),
    close: () => closed ??= new Promise((resolve) => socket.close(resolve)),
  };
}
