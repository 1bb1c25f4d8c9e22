import { checkOptions } from "../../protocols/checks.ts";
import { Acceptor } from "./acceptor.ts";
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
import { type Socket, socketFor, takeStream } from "./socket.ts";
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
  const acceptor = await Acceptor.bind(address, options);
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
  const connection = new LiveConnection(takeStream(socket, "adopt"), config);
  connection.start();
  return connection;
}
