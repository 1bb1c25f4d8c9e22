import { checkOptions } from "../../protocols/checks.ts";
import { acceptorFor } from "./acceptor.ts";
import { parseUri } from "../address.ts";
import { checkListenOptions } from "./bind.ts";
import { failure } from "../errors.ts";
import type { ByteStream } from "../transport/stream.ts";
import { LiveConnection } from "../connection/live_connection.ts";
import { LiveListener } from "./live_listener.ts";
import type { Owner } from "../owner.ts";
import {
  ACCEPT_OPTIONS,
  checkCallback,
  configOf,
  CONNECTION_OPTIONS,
  throttledWarn,
} from "../options.ts";
import type { Socket } from "../socket.ts";
import { socketFor, takeStream } from "../transport/held_sockets.ts";
import type { AcceptOptions, Connection, ConnectionOptions, Listener } from "../types.ts";

export async function acceptFor(
  owner: Owner,
  uri: string | URL,
  onSocket: (socket: Socket) => unknown,
  options: AcceptOptions = {},
): Promise<Listener> {
  const address = parseUri("listen on", uri);
  checkCallback("onSocket", onSocket);
  checkListenOptions(address, options);
  if (address.transport === "udp" || (options as { datagram?: boolean }).datagram) {
    throw new TypeError(`Cannot accept on ${address.uri}: datagrams have no sockets; use serve()`);
  }
  checkOptions(`accept on ${address.uri}`, options, ACCEPT_OPTIONS);
  const acceptor = await acceptorFor(address, options);
  const listener = new LiveListener(owner, acceptor);
  const warn = throttledWarn(owner);

  async function onStream(stream: ByteStream): Promise<void> {
    let socket;
    try {
      socket = socketFor(owner, stream);
      await owner.call((socket) => onSocket(socket), socket, undefined);
    } catch (error) {
      // Without a socket it was the owner that refused, because it is stopping.
      if (socket === undefined) return;
      socket.close();
      warn(failure(`onSocket threw for ${stream.remoteAddress.uri}`, error), error);
    }
  }

  acceptor.run({ onStream, onLost: (error) => listener.lose(error), warn });
  return listener;
}

export function adoptFor<In, Out>(
  owner: Owner,
  socket: Socket,
  options: ConnectionOptions<In, Out>,
): Connection<In, Out> {
  // Options first: a mistake in them leaves the socket usable.
  const config = configOf(owner, options);
  checkOptions("adopt a socket", options, CONNECTION_OPTIONS);
  const stream = takeStream(socket, "adopt");
  // A page that was refused must not set off what a program does for those that it lets in.
  const unheard = stream.refused ? { onOpen: undefined, onClose: undefined } : {};
  const connection = new LiveConnection(stream, { ...config, ...unheard });
  connection.start();
  return connection;
}
