import { describe } from "../../protocols/checks.ts";
import type { Owner, Resource } from "../owner.ts";
import { newSocket, Socket } from "../socket.ts";
import type { ByteStream } from "./stream.ts";

/** The streams of the sockets that have not been used. */
const holdings = new WeakMap<Socket, { stream: ByteStream; owner: Owner; resource: Resource }>();

function closeUnused(socket: Socket): void {
  if (holdings.has(socket)) takeStream(socket).close();
}

/** Makes a socket that `owner` keeps. Throws, with the stream closed, if the owner has stopped. */
export function socketFor(owner: Owner, stream: ByteStream): Socket {
  return hold(newSocket(stream, closeUnused), owner, stream);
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
