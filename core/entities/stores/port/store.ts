import type { Runtime } from "../../../actors/actor.ts";
import { sendable } from "../../../codec/sendable.ts";
import { partitionOf } from "../../keys.ts";
import { isTableChange } from "../changes.ts";
import {
  applyChanges,
  type Commit,
  type Counts,
  type Due,
  type Entry,
  MAX_STATE_BYTES,
  type Store,
  type StoreConnector,
  type Tables,
} from "../store.ts";
import { DatabasePort } from "./port.ts";

/** Due work is read in pages that grow, since mostly the first few tell all. */
const FIRST_PAGE = 8;
const LARGEST_PAGE = 1024;

export class PortConnector implements StoreConnector {
  constructor(
    readonly storeId: string,
    readonly port: MessagePort,
    readonly depth: number,
  ) {}

  connect(_: Runtime, onDue: (time: number) => void): Store {
    return new PortStore(this, onDue);
  }
}
sendable(PortConnector, { name: "troupe/PortConnector" });

/** A host's view of one name in a database that has a thread of its own. */
export class PortStore implements Store {
  readonly maxStateBytes = MAX_STATE_BYTES;
  readonly tables: Tables;
  readonly #port: DatabasePort;
  readonly #onDue: (time: number) => void;

  constructor({ port: messagePort, depth }: PortConnector, onDue: (time: number) => void) {
    this.#onDue = onDue;
    const port = this.#port = new DatabasePort(
      messagePort,
      (due) => this.tables.onMail(due),
      depth,
    );
    this.tables = {
      rows: (key, collection, range) => port.call(["rows", key, collection, range]),
      find: (index, range) => port.call(["find", index, range]),
      tally: (index, range) => port.call(["tally", index, range]),
      setAside: (limit) => port.call(["aside", limit]),
      receipt: (key, id) => port.call(["receipt", key, id]),
      expire: (before) => port.call(["expire", before]),
      inbox: (key, now, limit) => port.call(["inbox", key, now, limit]),
      due: (partitions, from) =>
        inPages<Due & { serial: number }>(
          partitions,
          (last, limit) =>
            port.call(["messages", last?.time ?? from, last?.serial ?? 0, limit, [...partitions]]),
        ),
      post: (key, changes) => port.call(["post", key, changes]),
      onMail() {},
    };
  }

  async load(key: string): Promise<Entry> {
    const [state, alarm] = await this.#port.call(["load", key]);
    return { state, alarm, revision: 0 };
  }

  /** The database keeps other writers out, so there are no revisions to check. */
  async commit({ key, base, changes }: Commit): Promise<Entry> {
    const entry = applyChanges(base, changes);
    const { state, alarm } = entry;
    const others = changes.filter(isTableChange);
    if (others.length === 0) await this.#port.call(["write", key, state, alarm]);
    else if (others.length === changes.length) await this.#port.call(["post", key, others]);
    else await this.#port.call(["write", key, state, alarm, others]);
    return entry;
  }

  due(partitions: ReadonlySet<number>, from: number): AsyncIterable<Due> {
    return inPages(
      partitions,
      (last, limit) =>
        this.#port.call(["alarms", last?.time ?? from, last?.key, limit, [...partitions]]),
    );
  }

  count(now: number): Promise<Counts> {
    return this.#port.call(["count", now]);
  }

  async *scan(): AsyncGenerator<string[]> {
    let page: string[] = [];
    while ((page = await this.#port.call(["keys", page.at(-1)])).length > 0) yield page;
  }

  expect({ time }: Due): void {
    this.#onDue(time);
  }

  close(): void {
    this.#port.close();
  }
}

async function* inPages<T extends Due>(
  partitions: ReadonlySet<number>,
  read: (last: T | undefined, limit: number) => Promise<T[]>,
): AsyncGenerator<Due> {
  let last: T | undefined;
  for (let limit = FIRST_PAGE;; limit = Math.min(2 * limit, LARGEST_PAGE)) {
    const page = await read(last, limit);
    for (const due of page) if (partitions.has(partitionOf(due.key))) yield due;
    if (page.length < limit) return;
    last = page.at(-1);
  }
}
