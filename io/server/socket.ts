import { describe } from "../../protocols/checks.ts";
import type { Address } from "../address.ts";
import type { Link } from "../transport/stream.ts";
import type { Owner, Resource } from "../owner.ts";

const holdings = new WeakMap<Socket, { link: Link; owner: Owner; resource: Resource }>();
let construct: (link: Link) => Socket;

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

  static {
    construct = (link) => new Socket(link);
  }

  private constructor(link: Link) {
    this.localAddress = link.localAddress;
    this.remoteAddress = link.remoteAddress;
    this.alpnProtocol = link.alpnProtocol;
  }

  /** Turns the peer away. Does nothing if the socket was adopted, sent or closed before. */
  close(): void {
    if (holdings.has(this)) takeLink(this).close();
  }
}

/** Makes a socket that `owner` keeps. Throws, with the link closed, if the owner has stopped. */
export function socketFor(owner: Owner, link: Link): Socket {
  const socket = construct(link);
  const resource: Resource = {
    close: () => Promise.resolve(socket.close()),
    abort: () => socket.close(),
  };
  holdings.set(socket, { link, owner, resource });
  owner.keep(resource);
  return socket;
}

/**
 * Throws a `TypeError` unless `takeLink` would succeed.
 *
 * @param action The verb for the message, such as "adopt" or "send".
 */
export function checkSocket(socket: Socket, action = "use"): void {
  if (holdings.has(socket)) return;
  throw new TypeError(
    socket instanceof Socket
      ? `Cannot ${action} the socket from ${socket.remoteAddress.uri}: it was already adopted, ` +
        `sent or closed, and a socket can be used only once`
      : `Cannot ${action} ${describe(socket)}: it must be a Socket from accept()`,
  );
}

/** Spends the socket and releases it from its owner. The caller must close the link in the end. */
export function takeLink(socket: Socket, action = "use"): Link {
  checkSocket(socket, action);
  const { link, owner, resource } = holdings.get(socket)!;
  holdings.delete(socket);
  owner.release(resource);
  return link;
}
