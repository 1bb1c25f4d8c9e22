import { describe } from "../../protocols/checks.ts";
import type { Address } from "../address.ts";
import type { ByteStream } from "../transport/stream.ts";
import type { TlsDetails } from "../tls_types.ts";
import type { Owner, Resource } from "../owner.ts";

const holdings = new WeakMap<Socket, { stream: ByteStream; owner: Owner; resource: Resource }>();
let construct: (stream: ByteStream) => Socket;

/**
 * An accepted connection that has no protocol yet. It can be used once: adopt it, send it to an
 * actor on any core, or close it. Until then nothing is read from it.
 *
 * @example
 * ```ts
 * import { accept, connect, type Socket } from "@troupe/actors/io";
 * import { lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * await using listener = await accept("tcp://127.0.0.1:0", (socket: Socket) => socket.close());
 * const turnedAway = await connect(listener.address.uri, { protocol: lines() });
 * assertEquals((await turnedAway.closed).kind, "peer");
 * ```
 */
export class Socket {
  /** This end. */
  readonly localAddress: Address;
  /** The other end. */
  readonly remoteAddress: Address;
  /** The application protocol that TLS negotiated, if any. */
  readonly alpnProtocol: string | undefined;
  /** What TLS agreed on, and who the peer is. `undefined` if it is not encrypted. */
  readonly tls: TlsDetails | undefined;

  static {
    construct = (stream) => new Socket(stream);
  }

  private constructor(stream: ByteStream) {
    this.localAddress = stream.localAddress;
    this.remoteAddress = stream.remoteAddress;
    this.alpnProtocol = stream.alpnProtocol;
    this.tls = stream.tls;
  }

  /** Turns the peer away. Does nothing if the socket was adopted, sent or closed before. */
  close(): void {
    if (holdings.has(this)) takeStream(this).close();
  }
}

/** Makes a socket that `owner` keeps. Throws, with the stream closed, if the owner has stopped. */
export function socketFor(owner: Owner, stream: ByteStream): Socket {
  return hold(construct(stream), owner, stream);
}

/** Has `owner` keep a socket, unless that has been used. */
export function giveSocket(socket: Socket, owner: Owner): void {
  if (holdings.has(socket)) hold(socket, owner, takeStream(socket));
}

function hold(socket: Socket, owner: Owner, stream: ByteStream): Socket {
  const resource: Resource = {
    close: () => Promise.resolve(socket.close()),
    abort: () => socket.close(),
  };
  holdings.set(socket, { stream, owner, resource });
  owner.keep(resource);
  return socket;
}

/**
 * Throws a `TypeError` unless `takeStream` would succeed, and gives what that would.
 *
 * @param action The verb for the message, such as "adopt" or "send".
 */
export function checkSocket(socket: Socket, action: string): ByteStream {
  const holding = holdings.get(socket);
  if (holding !== undefined) return holding.stream;
  throw new TypeError(
    socket instanceof Socket
      ? `Cannot ${action} the socket from ${socket.remoteAddress.uri}: it was already adopted, ` +
        `sent or closed, and a socket can be used only once`
      : `Cannot ${action} ${describe(socket)}: it must be a Socket from accept()`,
  );
}

/** Spends the socket and releases it from its owner. The caller must close the stream in the end. */
export function takeStream(socket: Socket, action = "use"): ByteStream {
  checkSocket(socket, action);
  const { stream, owner, resource } = holdings.get(socket)!;
  holdings.delete(socket);
  owner.release(resource);
  return stream;
}
