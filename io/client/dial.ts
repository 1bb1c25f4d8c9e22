import {
  type Address,
  canonicalIp,
  isWebSocket,
  netAddress,
  pathAddress,
  peerKey,
  reachable,
} from "../address.ts";
import { SocketStream, wantsKeepAlive } from "../transport/socket_stream.ts";
import {
  bindDatagram,
  type DatagramSocket,
  isDatagram,
  removeQuietly,
  resolveHost,
} from "../transport/datagram_socket.ts";
import { explain } from "../errors.ts";
import { type Closable, within } from "../deadline.ts";
import { shakeHands } from "../transport/handshake.ts";
import { openFile } from "../transport/file_stream.ts";
import type { ByteStream, DatagramStream } from "../transport/stream.ts";
import { DatagramPeer } from "../transport/datagram_peer.ts";
import { badOption, duration, refuseWebSocketOptions, type Warn } from "../options.ts";
import { prepareClientTls, refuseMisplacedTls } from "../transport/tls_options.ts";
import type { ConnectOptions } from "../types.ts";

/** One attempt to get a stream. An abort rejects it with the signal's reason and leaves nothing open. */
export type Dial = (signal: AbortSignal) => Promise<ByteStream | DatagramStream>;

type DialOptions = Omit<ConnectOptions, "protocol" | "onOpen" | "onMessage" | "onIdle" | "onClose">;

/** Checks the options and loads certificates, once for all attempts. */
export async function prepareDial(
  address: Address,
  options: DialOptions,
  { warn, handshakeTimeout }: { warn: Warn; handshakeTimeout: number },
): Promise<Dial> {
  const { transport, hostname, port, path } = address;
  const { mode = "read" } = options;
  const action = transport === "file" ? "open" : "connect to";
  const connectTimeout = duration("connectTimeout", options.connectTimeout ?? 10_000);
  const keepAlive = wantsKeepAlive(action, address, options.keepAlive);
  const datagram = isDatagram(action, address, options.datagram);
  refuseMisplacedTls(action, address, options.tls);
  refuseWebSocketOptions(action, address, options, ["subprotocols", "headers"]);
  if (!["read", "write", "append"].includes(mode)) {
    throw new TypeError(badOption("mode", mode, '"read", "write" or "append"'));
  }
  if (hostname !== "" && port === 0) {
    throw new TypeError(
      `Cannot connect to ${address.uri}: port 0 is for servers; use server.address.uri`,
    );
  }
  const openWebSocket = isWebSocket(address)
    ? await (await import("./websocket_dial.ts")).prepareWebSocket(address, options, keepAlive)
    : undefined;
  const secure = transport === "stcp"
    ? await prepareClientTls(action, address, options.tls)
    : undefined;

  async function dial(signal: AbortSignal): Promise<ByteStream | DatagramStream> {
    const connecting = <T extends Closable>(begin: (signal: AbortSignal) => Promise<T>) =>
      within(signal, connectTimeout, "the attempt", "connectTimeout", begin);
    if (transport === "file") return await connecting((signal) => openFile(address, mode, signal));
    if (openWebSocket) return await connecting(openWebSocket);
    if (datagram) return await connecting(() => dialDatagrams(address, warn));
    if (transport === "unix") {
      return new SocketStream(transport, await connecting(() => Deno.connect({ transport, path })));
    }
    const conn = await connecting((signal) => Deno.connect({ hostname, port, signal }));
    const stream = new SocketStream(transport, conn, { keepAlive });
    return secure ? await shakeHands(secure(stream), handshakeTimeout, signal) : stream;
  }

  return (signal) =>
    dial(signal).catch((error) => {
      throw signal.aborted ? signal.reason : explain(action, address, error);
    });
}

async function dialDatagrams(address: Address, warn: Warn): Promise<DatagramStream> {
  const [socket, peer] = address.transport === "unix"
    ? await bindUnix(address)
    : await bindUdp(address);
  const stream = new DatagramPeer({ socket, warn, backlog: 0 }, peer, () => socket.close());
  const key = peerKey(peer);
  socket.listen({
    onDatagram(bytes, source) {
      // Anyone can send to a port. A Unix socket is in a private directory, and its peer's name
      // may be spelt in many ways.
      if (peer.transport === "unix" || peerKey(source) === key) stream.receive(bytes);
    },
    onLost: (error) => warn(explain("receive from", peer, error).message, error),
    warn,
  });
  return stream;
}

async function bindUdp({ hostname, port }: Address): Promise<[DatagramSocket, Address]> {
  const host = reachable((await resolveHost(hostname))[0]);
  const [any, loopback] = host.includes(":") ? ["::", "::1"] : ["0.0.0.0", "127.0.0.1"];
  // A client of this machine need not be reachable from others.
  const local = canonicalIp(host) === loopback || host.startsWith("127.") ? loopback : any;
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
