import type { MailChange, Position, Receipt, TableChange } from "../changes.ts";
import type { Counts, Due, QueuedMessage, Range, RowPage, SetAside, Tables } from "../store.ts";
import { MemoryMessages } from "./messages.ts";
import { type Addition, MemoryReceipts } from "./receipts.ts";
import { MemoryRows } from "./rows.ts";

export type MailStep = "reserve" | "release" | "receive";

/** The way to the tables of every name on every core. Mail for one key keeps its order. */
export interface MailRoutes {
  /** Unique among all cores. */
  newCommitId(): string;
  /** Has the tables of each change's key take that step. Gives nothing if that was done at once. */
  send(step: MailStep, changes: MailChange[], commit: string): Promise<unknown> | undefined;
}

/** The tables of one name's keys on one core. */
export class MemoryTables implements Tables {
  onMail: (due: Due) => void = () => {};
  readonly #rows = new MemoryRows();
  readonly #receipts = new MemoryReceipts();
  readonly #messages = new MemoryMessages();
  readonly #routes: MailRoutes;

  constructor(routes: MailRoutes) {
    this.#routes = routes;
  }

  keys(): string[] {
    return this.#rows.keys();
  }

  rows(key: string, collection: string, range: Range): Promise<RowPage> {
    return Promise.resolve(this.#rows.read(key, collection, range));
  }

  find(index: string, range: Range): Promise<Position[]> {
    return Promise.resolve(this.#rows.find(index, range));
  }

  tally(index: string, range: Range): Promise<number> {
    return Promise.resolve(this.#rows.tally(index, range));
  }

  receipt(key: string, id: string): Promise<Receipt | undefined> {
    return Promise.resolve(this.#receipts.get(key, id));
  }

  expire(before: number): Promise<number | undefined> {
    return Promise.resolve(this.#receipts.expire(before));
  }

  inbox(key: string, now: number, limit: number): Promise<QueuedMessage[]> {
    return Promise.resolve(this.#messages.inbox(key, now, limit));
  }

  due(partitions: ReadonlySet<number>, from: number): AsyncIterable<Due> {
    return this.#messages.due(partitions, from);
  }

  /** Of the messages alone. */
  count(now: number): Counts {
    return this.#messages.count(now);
  }

  setAside(limit: number): Promise<SetAside[]> {
    return Promise.resolve(this.#messages.setAside(limit));
  }

  /**
   * `alongside` runs as the changes take effect. Mail for other cores leaves at that moment, and
   * cannot be lost, since a core does not die alone.
   */
  async post(key: string, changes: readonly TableChange[], alongside?: () => void): Promise<void> {
    const mail = changes.filter((change) => change.kind === "enqueue" || change.kind === "dequeue");
    const keyed = mail.filter((change) => "once" in change && change.once);
    const routes = this.#routes;
    const commit = keyed.length === 0 ? "" : routes.newCommitId();
    try {
      const reserving = routes.send("reserve", keyed, commit);
      if (reserving !== undefined) await reserving;
      this.#receipts.check(changes.flatMap((each) => each.kind === "receipt" ? [[key, each]] : []));
      alongside?.();
      for (const change of changes) this.#apply(key, change);
      await routes.send("receive", mail, commit);
    } finally {
      await routes.send("release", keyed, commit);
    }
  }

  /** Throws if `receive` would, and else sees to it that it will not. */
  reserve(changes: MailChange[], commit: string): void {
    this.#receipts.reserve(receiptsOf(changes), commit);
  }

  release(changes: MailChange[], commit: string): void {
    this.#receipts.release(receiptsOf(changes), commit);
  }

  receive(changes: MailChange[]): void {
    for (const change of changes) {
      const { key } = change;
      if (change.kind === "dequeue") this.#messages.dequeue(key, change.id);
      else if (change.once === undefined || this.#receipts.add(key, change.once)) {
        if (change.keepsEarlier && this.#messages.hasEarlier(key, change.message)) continue;
        const time = this.#messages.add(key, change.message);
        // The rest of the commit comes first.
        queueMicrotask(() => this.onMail({ key, time }));
      }
    }
  }

  #apply(key: string, change: TableChange): void {
    switch (change.kind) {
      case "row":
        return this.#rows.put(key, change.collection, change.position, change.bytes);
      case "clear":
        return this.#rows.clear(key, change.collection);
      case "index":
        return this.#rows.index(key, change.index, change.position);
      case "purge":
        return this.#rows.purge(key);
      case "receipt":
        return void this.#receipts.add(key, change);
      case "handled":
        return this.#messages.remove(change.serial);
      case "progress":
        return this.#messages.update(change.serial, change.progress);
    }
  }
}

function receiptsOf(changes: MailChange[]): Addition[] {
  return changes.flatMap((each) => "once" in each && each.once ? [[each.key, each.once]] : []);
}
