import { checkOptions } from "../../protocols/checks.ts";
import { configOf, CONNECTION_OPTIONS } from "../options.ts";
import type { Owner } from "../owner.ts";
import type { Socket } from "../socket.ts";
import { takeStream } from "../transport/held_sockets.ts";
import type { Connection, ConnectionOptions } from "../types.ts";
import { LiveConnection } from "./live_connection.ts";

export function adoptFor<In, Out>(
  owner: Owner,
  socket: Socket,
  options: ConnectionOptions<In, Out>,
): Connection<In, Out> {
  // Options first: a mistake in them leaves the socket usable.
  const config = configOf(owner, options);
  checkOptions("adopt a socket", options, CONNECTION_OPTIONS);
  const stream = takeStream(socket, "adopt");
  // A refused upgrade must not run the callbacks that are meant for accepted clients.
  const unheard = stream.refused ? { onOpen: undefined, onClose: undefined } : {};
  const connection = new LiveConnection(stream, { ...config, ...unheard });
  connection.start();
  return connection;
}
