import { partitionOf } from "../../keys.ts";
import {
  applyChanges,
  type Commit,
  type Due,
  type Entry,
  MAX_STATE_BYTES,
  type Store,
} from "../store.ts";
import { errorOf, isFault, type Outcome, type Request, type Results } from "./protocol.ts";

/** Bounds one commit, and so how long a request waits behind others. */
const BATCH_REQUESTS = 1024;
const BATCH_BYTES = 8 * 1024 * 1024;
/** Alarms are read in pages that grow, since mostly the first few tell all. */
const FIRST_PAGE = 8;
const LARGEST_PAGE = 1024;

interface Call {
  readonly request: Request;
  resolve(result: never): void;
  reject(error: Error): void;
}

/**
 * A host's connection to the thread of its database. One batch is under way at a time, and what is asked
 * meanwhile makes up the next: the busier the host, the more saves share a commit.
 */
export class SqliteStore implements Store {
  readonly maxStateBytes = MAX_STATE_BYTES;
  readonly #port: MessagePort;
  readonly #waiting: Call[] = [];
  /** The batch that is under way, or about to be. */
  #sent: Call[] | undefined = undefined;
  #closed = false;

  constructor(port: MessagePort) {
    this.#port = port;
    port.onmessage = ({ data }: MessageEvent<Outcome[]>) => this.#settle(data);
  }

  async load(key: string): Promise<Entry> {
    const [state, alarm] = await this.#call<"load">(["load", key]);
    return { state, alarm, revision: 0 };
  }

  /** The lock on the file keeps other writers out, so there are no revisions to check. */
  async commit({ key, base, changes }: Commit): Promise<Entry> {
    const entry = applyChanges(base, changes);
    await this.#call(["write", key, entry.state, entry.alarm]);
    return entry;
  }

  async *due(partitions: ReadonlySet<number>, from: number): AsyncGenerator<Due> {
    let last: { time: number; key?: string } = { time: from };
    for (let limit = FIRST_PAGE;; limit = Math.min(2 * limit, LARGEST_PAGE)) {
      const page = await this.#call<"alarms">(["alarms", last.time, last.key, limit]);
      for (const alarm of page) if (partitions.has(partitionOf(alarm.key))) yield alarm;
      if (page.length < limit) return;
      last = page.at(-1)!;
    }
  }

  async *scan(): AsyncGenerator<string[]> {
    let page: string[] = [];
    while ((page = await this.#call<"keys">(["keys", page.at(-1)])).length > 0) yield page;
  }

  close(): void {
    this.#closed = true;
    this.#port.close();
    for (const call of [...this.#sent ?? [], ...this.#waiting.splice(0)]) call.reject(closed());
  }

  #call<Kind extends keyof Results>(request: Request): Promise<Results[Kind]> {
    return new Promise((resolve, reject) => {
      if (this.#closed) return reject(closed());
      this.#waiting.push({ request, resolve, reject });
      if (this.#sent === undefined) this.#sendSoon();
    });
  }

  /** After the microtasks that are queued now, whose requests then go along. */
  #sendSoon(): void {
    this.#sent = [];
    queueMicrotask(() => {
      const waiting = this.#waiting;
      let count = 0;
      for (
        let bytes = 0;
        count < Math.min(waiting.length, BATCH_REQUESTS) && bytes < BATCH_BYTES;
      ) {
        const { request } = waiting[count++];
        if (request[0] === "write") bytes += request[2]?.length ?? 0;
      }
      this.#sent = waiting.splice(0, count);
      this.#port.postMessage(this.#sent.map(({ request }) => request));
    });
  }

  #settle(outcomes: Outcome[]): void {
    this.#sent!.forEach((call, index) => {
      const outcome = outcomes[index];
      if (isFault(outcome)) call.reject(errorOf(outcome));
      else call.resolve(outcome as never);
    });
    this.#sent = undefined;
    if (this.#waiting.length > 0) this.#sendSoon();
  }
}

function closed(): Error {
  return new Error("the store is closed");
}
