import { type Address, netAddress, pathAddress } from "../address.ts";
import { closeQuietly, sendAtOnce, SocketStream } from "../transport/socket_stream.ts";
import {
  bindDatagram,
  type DatagramSocket,
  isDatagram,
  removeQuietly,
  resolveHost,
} from "../transport/datagram_socket.ts";
import { explain, timedOut } from "../errors.ts";
import { openFile } from "../transport/file_stream.ts";
import type { ByteStream, DatagramStream } from "../transport/stream.ts";
import { DatagramPeer } from "../transport/datagram_peer.ts";
import { badOption, duration, startTimer, type Warn } from "../options.ts";
import { loadClientTls, refuseMisplacedTls } from "../transport/tls_options.ts";
import type { ConnectOptions } from "../types.ts";

/** One attempt to get a stream. An abort rejects it with the signal's reason and leaves nothing open. */
export type Dial = (signal: AbortSignal) => Promise<ByteStream | DatagramStream>;

type DialOptions = Omit<ConnectOptions, "protocol" | "onOpen" | "onMessage" | "onClose">;

/** Checks the options and loads certificates, once for all attempts. */
export async function prepareDial(
  address: Address,
  options: DialOptions,
  warn: Warn,
): Promise<Dial> {
  const { transport, hostname, port, path } = address;
  const { mode = "read" } = options;
  const action = transport === "file" ? "open" : "connect to";
  const connectTimeout = duration("connectTimeout", options.connectTimeout ?? 10_000);
  const handshakeTimeout = duration("handshakeTimeout", options.handshakeTimeout ?? 10_000);
  const datagram = isDatagram(action, address, options.datagram);
  refuseMisplacedTls(action, address, options.tls);
  if (!["read", "write", "append"].includes(mode)) {
    throw new TypeError(badOption("mode", mode, '"read", "write" or "append"'));
  }
  if (path === "" && port === 0) {
    throw new TypeError(
      `Cannot connect to ${address.uri}: port 0 is for servers; use server.address.uri`,
    );
  }
  const tls = transport === "stcp" ? await loadClientTls(address, options.tls) : undefined;

  async function dial(signal: AbortSignal): Promise<ByteStream | DatagramStream> {
    const connecting = <T extends Closable>(begin: (signal: AbortSignal) => Promise<T>) =>
      within(signal, connectTimeout, "the attempt", "connectTimeout", begin);
    if (transport === "file") return await connecting(() => openFile(address, mode));
    if (datagram) return await connecting(() => dialDatagrams(address, warn));
    if (transport === "unix") {
      return new SocketStream(transport, await connecting(() => Deno.connect({ transport, path })));
    }
    const conn = await connecting((signal) => Deno.connect({ hostname, port, signal }));
    if (tls === undefined) return new SocketStream(transport, conn);
    let stream: SocketStream | undefined;
    try {
      sendAtOnce(conn);
      const secured = stream = new SocketStream(transport, await Deno.startTls(conn, tls));
      const shakeHands = () => secured.handshake().then(() => secured);
      return await within(
        signal,
        handshakeTimeout,
        "the TLS handshake",
        "handshakeTimeout",
        shakeHands,
      );
    } catch (error) {
      closeQuietly(stream ?? conn);
      throw error;
    }
  }

  return (signal) =>
    dial(signal).catch((error) => {
      throw signal.aborted ? signal.reason : explain(action, address, error);
    });
}

interface Closable {
  close(): void;
}

/** Opens something within a time limit. If it comes too late after all, it is closed. */
async function within<T extends Closable>(
  outer: AbortSignal,
  limit: number,
  what: string,
  option: string,
  begin: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  outer.throwIfAborted();
  const inner = new AbortController();
  const outcome = Promise.withResolvers<T>();
  const giveUp = (reason: unknown) => {
    outcome.reject(reason);
    inner.abort();
  };
  const onAbort = () => giveUp(outer.reason);
  const timer = startTimer(limit, () => giveUp(timedOut(what, option, limit)));
  outer.addEventListener("abort", onAbort);
  begin(inner.signal).then(
    (opened) => inner.signal.aborted ? closeQuietly(opened) : outcome.resolve(opened),
    outcome.reject,
  );
  try {
    return await outcome.promise;
  } finally {
    clearTimeout(timer);
    outer.removeEventListener("abort", onAbort);
  }
}

async function dialDatagrams(address: Address, warn: Warn): Promise<DatagramStream> {
  const [socket, peer] = address.transport === "unix"
    ? await bindUnix(address)
    : await bindUdp(address);
  const stream = new DatagramPeer({ socket, warn, backlog: 0 }, peer, () => socket.close());
  socket.listen({
    onDatagram(bytes, source) {
      // Anyone can send to a port. A Unix socket is in a private directory, and its peer's name
      // may be spelt in many ways.
      if (peer.transport === "unix" || source.uri === peer.uri) stream.receive(bytes);
    },
    onLost: (error) => warn(explain("receive from", peer, error).message, error),
    warn,
  });
  return stream;
}

async function bindUdp({ hostname, port }: Address): Promise<[DatagramSocket, Address]> {
  const resolved = await resolveHost(hostname);
  const [any, loopback] = resolved.includes(":") ? ["::", "::1"] : ["0.0.0.0", "127.0.0.1"];
  const host = resolved === any ? loopback : resolved;
  // A client of this machine need not be reachable from others.
  const local = host === loopback || host.startsWith("127.") ? loopback : any;
  return [await bindDatagram(netAddress("udp", local, 0)), netAddress("udp", host, port)];
}

/** A Unix datagram client gets replies only if it has a path of its own. */
async function bindUnix(peer: Address): Promise<[DatagramSocket, Address]> {
  await Deno.stat(peer.path);
  const directory = await Deno.makeTempDir({ prefix: "troupe-" });
  try {
    const socket = await bindDatagram(pathAddress("unix", `${directory}/socket`));
    const close = () => {
      const closing = socket.close();
      removeQuietly(directory);
      return closing;
    };
    return [{ ...socket, close }, peer];
  } catch (error) {
    removeQuietly(directory);
    throw error;
  }
}
