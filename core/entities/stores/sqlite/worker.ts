// The thread of one database. SQLite blocks while it syncs, so no core ever calls it.

import { receiveMessageOnPort } from "node:worker_threads";
import { Database } from "./database.ts";
import { type Command, faultOf, type Request } from "./protocol.ts";

const scope = self as unknown as Pick<Worker, "onmessage" | "postMessage">;
/** The name that each host's port is for. */
const ports = new Map<MessagePort, string>();
let database: Database;

scope.onmessage = ({ data: command }: MessageEvent<Command>): void => {
  if (command.type === "connect") {
    for (const port of command.ports) {
      ports.set(port, command.name);
      port.onmessage = ({ data }) => serve(port, data);
    }
  } else if (command.type === "disconnect") {
    for (const [port, name] of ports) if (name === command.name && ports.delete(port)) port.close();
  } else {
    try {
      if (command.type === "open") database = new Database(command.path);
      else database.close();
      scope.postMessage(null);
    } catch (error) {
      scope.postMessage(faultOf(error));
    }
  }
};
// In a bundle, this runs late, and what was posted before would have been lost.
scope.postMessage(null);

/** Serves a batch, and in the same commit those that other hosts have sent meanwhile. */
function serve(first: MessagePort, requests: Request[]): void {
  const batches = [];
  for (const [port, name] of ports) {
    const waiting = port === first ? requests : receiveMessageOnPort(port as never)?.message;
    if (waiting !== undefined) batches.push({ port, name, requests: waiting as Request[] });
  }
  const outcomes = database.perform(batches);
  batches.forEach(({ port }, index) => port.postMessage(outcomes[index]));
}
