import { Actor } from "@troupe/actors";
import { type Entities, Entity, type EntityRef } from "@troupe/actors/entities";

/** Its argument is the name of its node. */
export class Item extends Entity<unknown> {
  static module = import.meta.url;
  #wakeOnStop = false;
  #bytesOnStop: number | undefined;

  constructor(readonly node: string) {
    super();
  }

  where() {
    return this.node;
  }
  get() {
    return this.entity.state;
  }
  put(value: unknown) {
    return this.entity.save(value);
  }
  remove() {
    return this.entity.delete();
  }
  async append(value: unknown) {
    await this.entity.save([...this.entity.state as unknown[] ?? [], value]);
  }
  async add(n: number) {
    const total = (this.entity.state as number ?? 0) + n;
    await this.entity.save(total);
    return total;
  }
  /** Holds its mailbox until `gate` opens, and only then turns to the other. */
  async give(to: EntityRef<Item>, n: number, gate?: { ask: { pass(): Promise<void> } }) {
    await gate?.ask.pass();
    await this.add(-n);
    return await to.ask.add(n);
  }
  /** Logs when it has begun, and what became of its save. */
  async putAfter(ms: number, value: unknown) {
    this.ctx.log.info("waiting");
    // Nothing interrupts this.
    await new Promise((resolve) => setTimeout(resolve, ms));
    const outcome = await this.entity.save(value).then(() => "saved", (error) => error.message);
    this.ctx.log.info(`outcome: ${outcome}`);
  }
  async *count(to: number) {
    for (let n = 1; n <= to; n++) yield n;
  }
  wakeAt(time: number | undefined) {
    return this.entity.setAlarm(time);
  }
  /** Leaves an alarm that is due, and that only the next host can run. */
  wakeOnStop() {
    this.#wakeOnStop = true;
  }
  saveOnStop(bytes: number) {
    this.#bytesOnStop = bytes;
  }
  alarm() {
    return this.entity.alarm;
  }
  /** Adds to itself, by way of another key. */
  async addThrough(key: string, n: number): Promise<void> {
    const other = this.entity.lookup(Item, "items").get(key);
    await this.ctx.later(other.ask.give(this.entity.self as EntityRef as EntityRef<Item>, n));
  }
  secret() {
    return this.entity.save("leaked");
  }
  protected override onStop() {
    if (this.#bytesOnStop !== undefined) return this.entity.save(new Uint8Array(this.#bytesOnStop));
    if (this.#wakeOnStop) return this.entity.setAlarm(0);
  }
  protected override async onAlarm() {
    await this.entity.save(`woken on ${this.node}`);
    this.ctx.log.info(`woken ${this.entity.key}`);
  }
}

export const ITEM_METHODS = [
  "where",
  "get",
  "put",
  "remove",
  "append",
  "add",
  "give",
  "addThrough",
  "putAfter",
  "count",
  "wakeAt",
  "wakeOnStop",
  "saveOnStop",
  "alarm",
] as const;

export class Gate extends Actor {
  static module = import.meta.url;
  static reentrant = true;
  readonly #opened = Promise.withResolvers<void>();
  #waiting = 0;

  pass() {
    this.#waiting++;
    return this.#opened.promise;
  }
  waiting() {
    return this.#waiting;
  }
  open() {
    this.#opened.resolve();
  }
  /** Holds its whole core until the word is set. */
  block(word: Int32Array) {
    Atomics.wait(word, 0, 0, 20_000);
  }
}

/** Keeps a handle that it was sent. */
export class Client extends Actor {
  static module = import.meta.url;
  #items!: Entities<Item>;

  keep(items: Entities<Item>) {
    this.#items = items;
  }
  add(key: string) {
    return this.#items.get(key).ask.add(1);
  }
}
