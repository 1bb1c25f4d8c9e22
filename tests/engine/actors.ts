import { Actor, type Ref } from "@troupe/actors";

export abstract class Animal extends Actor {
  static module = import.meta.url;
  #heard: unknown[] = [];

  hear(call: unknown[]) {
    this.#heard.push(call.push(0));
  }
  heard() {
    return this.#heard;
  }
  callEveryone() {
    this.ctx.broadcast(Animal).hear([]);
  }
}

export class Cat extends Animal {}
export class Dog extends Animal {}

export class Counter extends Actor {
  static module = import.meta.url;
  #total: number;
  double = (n: number) => n * 2;

  constructor(start: number) {
    super();
    this.#total = start;
  }
  add(n: number) {
    this.#total += n;
  }
  async addAsync(n: number) {
    this.#total += await Promise.resolve(n);
  }
  total() {
    return this.#total;
  }
  count(...values: unknown[]) {
    return values.length;
  }
}

/** Checks that numbered messages come in order. */
export class Sequence extends Actor {
  static module = import.meta.url;
  #next = new Map<unknown, number>();
  #outOfOrder = 0;
  #bytes = 0;

  take(index: number, payload?: { length: number }) {
    if (index !== (this.#next.get(this.ctx.sender) ?? 0)) this.#outOfOrder++;
    this.#next.set(this.ctx.sender, index + 1);
    this.#bytes += payload?.length ?? 0;
  }
  async takeSlowly(index: number, payload?: { length: number }) {
    await new Promise((resolve) => setImmediate(resolve));
    this.take(index, payload);
  }
  report() {
    return { counts: [...this.#next.values()], outOfOrder: this.#outOfOrder, bytes: this.#bytes };
  }
}

export class Ticker extends Actor {
  static module = import.meta.url;
  #ticks = 0;
  #waiting: (() => void) | undefined;

  afterTicks(count: number) {
    this.#ticks = count;
    return this.ctx.later(new Promise<void>((resolve) => this.#waiting = resolve));
  }
  protected override onTick() {
    if (--this.#ticks === 0) this.#waiting!();
  }
}

export class Chatterbox extends Actor<Chatterbox> {
  static module = import.meta.url;

  again() {
    this.ctx.self.tell.again();
  }
  async askForEver(other: Ref<Counter>) {
    while (!this.ctx.signal.aborted) await other.ask.total();
  }
}

export class Source extends Actor {
  static module = import.meta.url;
  #produced = 0;
  #ended = Promise.withResolvers<void>();

  async *count(limit: number, failure?: string) {
    try {
      while (this.#produced < limit) yield this.#produced++;
      if (failure !== undefined) throw new RangeError(failure);
    } finally {
      this.#ended.resolve();
    }
  }
  async *senders() {
    yield this.ctx.sender;
    yield this.ctx.sender;
  }
  async *countOf(other: Ref<Source>, limit: number): AsyncGenerator<number> {
    if (limit === 1) yield 0;
    else this.ctx.forward(other).count(limit);
  }
  async *thenStall() {
    yield "first";
    await new Promise(() => {});
  }
  async *unsendable() {
    yield 1;
    yield () => {};
  }
  produced() {
    return this.#produced;
  }
  producedInTheEnd() {
    return this.ctx.later(this.#ended.promise.then(() => this.#produced));
  }
}

export class AsyncTicker extends Actor {
  static module = import.meta.url;
  #ticks = 0;

  ticks() {
    return this.#ticks;
  }
  protected override async onTick() {
    this.#ticks += await Promise.resolve(1);
  }
}

/** Writes down each message with its sender. */
export class Scribe extends Actor {
  static module = import.meta.url;
  readonly #heard: unknown[][] = [];

  first(...args: unknown[]) {
    this.#heard.push(["first", this.ctx.sender?.id, ...args]);
  }
  second(...args: unknown[]) {
    this.#heard.push(["second", this.ctx.sender?.id, ...args]);
  }
  takeHeard() {
    return this.#heard.splice(0);
  }
}

export type Upset = "throw" | "stop" | "await" | "vanish";

/** Counts in shared memory, which outlives it, and does something else at one number. */
export class Tripwire extends Actor {
  static module = import.meta.url;
  #held = false;

  constructor(
    readonly seen: Int32Array,
    readonly at: number,
    readonly upset: Upset,
  ) {
    super();
  }
  step(n: number) {
    if (this.#held || n !== this.seen[0]) this.seen[1]++;
    this.seen[0]++;
    if (n !== this.at) return;
    if (this.upset === "throw") throw new Error("tripped");
    if (this.upset === "stop") return this.ctx.stop();
    if (this.upset === "vanish") return void Object.assign(this, { step: undefined });
    this.#held = true;
    return this.ctx.sleep(1).then(() => this.#held = false);
  }
  ping() {}
}
