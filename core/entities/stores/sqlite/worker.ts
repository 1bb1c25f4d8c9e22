// The thread of one database. SQLite blocks while it syncs, so no core ever calls it.

import { receiveMessageOnPort } from "node:worker_threads";
import { coreOf } from "../../keys.ts";
import { Database } from "./database.ts";
import { faultOf, type Report, type Request } from "../port/protocol.ts";

/** What the main thread tells it. Its start, "open" and "close" are answered, with a `Fault` or null. */
export type Command =
  | { readonly type: "open"; readonly path: string }
  | { readonly type: "connect"; readonly name: string; readonly ports: MessagePort[] }
  | { readonly type: "disconnect"; readonly name: string }
  | { readonly type: "close" };

/** Milliseconds between looks for the commits of other programs, such as the command line's `retry`. */
const WATCH_INTERVAL = 1000;

const scope = self as unknown as Pick<Worker, "onmessage" | "postMessage">;
/** For each name, the ports of its hosts, by core. */
const hosts = new Map<string, MessagePort[]>();
let database: Database;
let version: number;
let watch: ReturnType<typeof setInterval>;

scope.onmessage = ({ data: command }: MessageEvent<Command>): void => {
  if (command.type === "connect") {
    hosts.set(command.name, command.ports);
    for (const port of command.ports) port.onmessage = ({ data }) => serve(port, data);
  } else if (command.type === "disconnect") {
    hosts.get(command.name)?.forEach((port) => port.close());
    hosts.delete(command.name);
  } else {
    try {
      clearInterval(watch);
      if (command.type === "open") {
        database = new Database(command.path);
        version = database.version;
        watch = setInterval(noticeOthers, WATCH_INTERVAL);
      } else database.close();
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
  for (const [name, ports] of hosts) {
    for (const port of ports) {
      const waiting = port === first ? requests : receiveMessageOnPort(port as never)?.message;
      if (waiting !== undefined) batches.push({ port, name, requests: waiting as Request[] });
    }
  }
  const outcomes = database.perform(batches);
  const reports = new Map<MessagePort, Report>(
    batches.map(({ port }, index) => [port, [outcomes[index], undefined]]),
  );
  for (const { name, key, time } of database.enqueued) {
    const ports = hosts.get(name);
    if (ports === undefined) continue;
    const port = ports[coreOf(key, ports.length)];
    if (!reports.has(port)) reports.set(port, [undefined, undefined]);
    (reports.get(port)![1] ??= []).push({ key, time });
  }
  for (const [port, report] of reports) port.postMessage(report);
}

/** Has every host look for due messages, if another program has changed the file. */
function noticeOthers(): void {
  try {
    if (version === (version = database.version)) return;
  } catch {
    // The hosts' own requests report a file that cannot be read.
    return;
  }
  const report: Report = [undefined, [{ key: "", time: -Infinity }]];
  for (const ports of hosts.values()) ports.forEach((port) => port.postMessage(report));
}
