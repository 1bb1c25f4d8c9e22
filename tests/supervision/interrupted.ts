// Actors that are interrupted while they use the runtime, and those that check what is left.

import { assertEquals } from "@std/assert";
import { Actor, type Ref, sendable, transfer } from "@troupe/actors";
import { Entity } from "@troupe/actors/entities";

class Money {
  constructor(readonly cents: number) {}
}
sendable(Money, { encode: ({ cents }) => cents, decode: (cents) => new Money(cents) });

const bytes = (length: number, n: number) => new Uint8Array(length).fill(n);

/** By kind, the value of a run's nth message. Each takes another way through the codec and channel. */
const CARGO = {
  number: (n: number) => n,
  text: (n: number) => `${n}é`.repeat(n % 300),
  longText: (n: number) => String(n % 10).repeat(20_000),
  nested: (n: number) => ({
    at: new Date(n),
    lines: [{ n, price: new Money(n) }],
    [`k${n % 50}`]: new Set([n]),
  }),
  attached: (n: number) => bytes(70_000, n),
  oversized: (n: number) => n % 20 === 0 ? String(n % 10).repeat(300_000) : n,
  moved: (n: number) => bytes(16, n),
  cloned: (n: number) => [n, new Int32Array(new SharedArrayBuffer(4)).fill(n)],
};
export type Kind = keyof typeof CARGO;
export const KINDS = Object.keys(CARGO) as Kind[];

/** Checks that each run's messages are whole and in order. */
export class Sink extends Actor {
  static module = import.meta.url;
  #taken = 0;
  #fault: unknown;

  take(kind: Kind, n: number, value: unknown): void {
    const wanted = CARGO[kind](n);
    // Comparing every byte would take most of the test's time.
    const sample = (each: unknown) =>
      each instanceof Uint8Array ? [each.length, each[0], each.at(-1)] : each;
    try {
      assertEquals([kind, n, sample(value)], [kind, this.#taken++, sample(wanted)]);
    } catch (error) {
      this.#fault ??= error;
    }
  }
  endRun(): number {
    if (this.#fault !== undefined) throw this.#fault;
    const taken = this.#taken;
    this.#taken = 0;
    return taken;
  }
  async *numbers() {
    for (let n = 0;; n++) yield n;
  }
}

export class Leaf extends Actor {
  static module = import.meta.url;
}

export class Flooder extends Actor {
  static module = import.meta.url;
  static timeLimit = 1;

  /** `sent` counts the calls that have returned. */
  send(sink: Ref<Sink>, kind: Kind, how: "tell" | "ask", sent: Int32Array): never {
    for (let n = 0;; sent[0] = ++n) {
      const value = kind === "moved" ? transfer(CARGO.moved(n)) : CARGO[kind](n);
      if (how === "tell") sink.tell.take(kind, n, value);
      else {sink.with({ timeout: 60_000 - n / 1000 }).ask.take(kind, n, value).then(
          () => {},
          () => {},
        );}
      if (n % 100 === 7) this.ctx.flush();
    }
  }
  /** Is interrupted with a record half written, for sure. */
  sendEndless(sink: Ref<Sink>): void {
    sink.tell.take("text", 0, ["a lent string", bytes(70_000, 0), "x".repeat(300_000), {
      get endless(): never {
        for (;;);
      },
    }]);
  }
  spawn(): never {
    for (let n = 0;; n++) {
      this.ctx.spawn(Leaf, { core: n % 2, name: n % 3 ? undefined : crypto.randomUUID() }).catch(
        () => {},
      );
      // Slow enough that its children are soon stopped.
      for (const until = performance.now() + 0.02; performance.now() < until;);
    }
  }
  setTimers(): never {
    const timers = [];
    for (let n = 0;; n++) {
      timers[n % 64]?.cancel();
      timers[n % 64] = this.ctx.after(n * 7 % 40, () => {});
    }
  }
  giveUp(sink: Ref<Sink>): never {
    for (;;) {
      const controller = new AbortController();
      const numbers = sink.with({ signal: controller.signal }).ask.numbers()
        [Symbol.asyncIterator]();
      numbers.next().catch(() => {});
      controller.abort();
    }
  }
  log(): never {
    for (;;) this.ctx.log.debug("again", { unsendable() {} });
  }
}

/** Shares a core with the flooder, and uses the same rings, tables and clock. */
export class Bystander extends Actor {
  static module = import.meta.url;
  static reentrant = true;

  async nap(count: number): Promise<number[]> {
    const woken: number[] = [];
    await Promise.all(
      Array.from({ length: count }, (_, n) => this.ctx.sleep(n).then(() => woken.push(n))),
    );
    return woken;
  }
  async check(sink: Ref<Sink>): Promise<number[]> {
    // Behind all of the flooder's mail, since it takes the same ring.
    const counts = [await sink.ask.endRun()];
    for (const [n, kind] of KINDS.entries()) sink.tell.take(kind, n, CARGO[kind](n));
    return [...counts, await sink.ask.endRun()];
  }
}

export class Saver extends Entity<{ n: number; twice: number[] }> {
  static module = import.meta.url;
  static timeLimit = 30;

  begin(): Promise<void> {
    return this.entity.save({ n: -1, twice: [-1, -1] });
  }
  churn(): never {
    for (let n = 0;; n++) {
      this.entity.save({ n, twice: [n, n] });
      if (n % 3 === 0) this.entity.setAlarm(this.ctx.now() + 3_600_000 + n);
    }
  }
  state() {
    return this.entity.state;
  }
}
