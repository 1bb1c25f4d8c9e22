// The thread of one database. SQLite blocks while it syncs, so no core ever calls it.

import { setImmediate } from "node:timers";
import { coreOf } from "../../keys.ts";
import { type Batch, Database } from "./database.ts";
import { type FlatBatch, unflatten } from "../port/flat.ts";
import { faultOf, isWrite, type Report } from "../port/protocol.ts";
import { Spinner } from "./spinner.ts";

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
const spinner = new Spinner();
/** What has come since the last commit began. */
let reads = new Map<MessagePort, Batch>();
let writes = new Map<MessagePort, Batch>();
let database: Database;
let version: number;
let watch: ReturnType<typeof setInterval>;

scope.onmessage = ({ data: command }: MessageEvent<Command>): void => {
  // What a host has sent must not take effect after its name has been opened again.
  serve();
  if (command.type === "connect") {
    hosts.set(command.name, command.ports);
    for (const port of command.ports) {
      port.onmessage = ({ data }) => receive(command.name, port, data);
    }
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

/** `receiveMessageOnPort` would not do: it can overtake a message that Deno is about to dispatch. */
function receive(name: string, port: MessagePort, batch: FlatBatch): void {
  if (reads.size + writes.size === 0) {
    spinner.stop();
    setImmediate(serve);
  }
  for (const request of unflatten(batch)) {
    const batches = isWrite(request) ? writes : reads;
    if (!batches.has(port)) batches.set(port, { name, requests: [] });
    batches.get(port)!.requests.push(request);
  }
}

/** The reads are answered first, so that the hosts have work while the writes share one commit. */
function serve(): void {
  if (reads.size + writes.size === 0) return;
  const [toRead, toWrite] = [reads, writes];
  [reads, writes] = [new Map(), new Map()];
  const found = database.perform([...toRead.values()]);
  toRead.keys().forEach((port, at) =>
    port.postMessage([found[at], undefined, true] satisfies Report)
  );
  const outcomes = database.perform([...toWrite.values()]);
  const reports = new Map<MessagePort, Report>(
    toWrite.keys().map((port, at) => [port, [outcomes[at], undefined]]),
  );
  for (const { name, key, time } of database.enqueued) {
    const ports = hosts.get(name);
    if (ports === undefined) continue;
    const port = ports[coreOf(key, ports.length)];
    if (!reports.has(port)) reports.set(port, [undefined, undefined]);
    (reports.get(port)![1] ??= []).push({ key, time });
  }
  for (const [port, report] of reports) port.postMessage(report);
  database.tidy();
  spinner.start();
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
