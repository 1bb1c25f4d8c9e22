import { Actor, type Ref } from "@troupe/actors";
import { poolOf } from "@troupe/actors/patterns";
import { EventEmitter, on } from "node:events";
import { Readable } from "node:stream";
import { Recording } from "../support/engine.ts";
import { never } from "../support/puppet.ts";

/** Kinds of stream. Each gives one item at least; most then have nothing more to say. */
export const KINDS = [
  "a generator that never waits",
  "a generator in a sleep",
  "a generator in an ask",
  "a generator that asks in its finally",
  "a generator in another stream",
  "a generator that goes back to another stream",
  "events.on",
  "a ReadableStream",
  "a ReadableStream from an async handler",
  "a Node stream",
  "an iterator whose return fails its next",
] as const;
export type Kind = typeof KINDS[number];

/** The ways from a consumer to a `Feed`, through a `Middleman`. */
export const WAYS = ["forward", "relay", "relayLater", "delegate", "relayByPool"] as const;

const HOUR = 3_600_000;

/** Counts the streams that it has opened, until they have let go of what they hold. */
export class Ledger extends Actor {
  static module = import.meta.url;
  readonly #changes = new Recording<number>();

  change(by: number) {
    this.#changes.add(by);
  }
  /** Resolves when a stream has begun. */
  begun() {
    return this.ctx.later(this.#changes.reach(1).then(() => {}));
  }
  /** Resolves when a stream has begun and ended. */
  ended() {
    return this.ctx.later(this.#changes.reach(2));
  }
  /** Takes so long that an ask which was marked for interruption would get it. */
  dawdle() {
    return this.ctx.later(this.ctx.sleep(120));
  }
  silence() {
    return this.ctx.later(never());
  }
  async *idle() {
    yield 0;
    await this.ctx.sleep(HOUR);
  }
}

export class Feed extends Actor {
  static module = import.meta.url;

  open(kind: Kind, ledger: Ref<Ledger>): AsyncIterable<unknown> {
    const { ctx } = this;
    const release = () => ledger.tell.change(-1);
    const patient = ledger.with({ timeout: Infinity });
    async function* generator(rest: () => unknown, cleanUp?: () => unknown) {
      try {
        yield 1;
        await rest();
      } finally {
        await cleanUp?.();
        release();
      }
    }
    const web = () => new ReadableStream({ start: (out) => out.enqueue(1), cancel: release });
    ledger.tell.change(1);
    switch (kind) {
      case "a generator that never waits":
        return (async function* () {
          try {
            for (;;) yield 1;
          } finally {
            release();
          }
        })();
      case "a generator in a sleep":
        return generator(() => ctx.sleep(HOUR));
      case "a generator in an ask":
        return generator(() => patient.ask.silence());
      case "a generator that asks in its finally":
        return generator(() => ctx.sleep(HOUR), async () => {
          await ledger.ask.dawdle();
          if (!ctx.signal.aborted) await ctx.sleep(1);
        });
      case "a generator in another stream":
        return generator(() => Array.fromAsync(patient.ask.idle()));
      case "a generator that goes back to another stream":
        return (async function* () {
          try {
            for await (const _ of patient.ask.idle()) {
              yield 1;
              for (let n = 0; n < 20; n++) await ledger.ask.begun();
            }
          } finally {
            release();
          }
        })();
      case "events.on": {
        const bus = new EventEmitter().on("removeListener", (name) => name === "item" && release());
        const items = on(bus, "item");
        bus.emit("item");
        return items;
      }
      case "a ReadableStream":
        return web();
      case "a ReadableStream from an async handler":
        return ctx.later(ledger.ask.begun().then(web)) as never;
      case "a Node stream": {
        const items = new Readable({ objectMode: true, read() {} }).on("close", release);
        items.push(1);
        return items;
      }
      case "an iterator whose return fails its next": {
        const idle = Promise.withResolvers<never>();
        const first = [Promise.resolve({ value: 1 })];
        idle.promise.catch(release);
        return {
          [Symbol.asyncIterator]: () => ({
            next: () => first.pop() ?? idle.promise,
            return() {
              idle.reject(new Error("closed"));
              return Promise.resolve({ done: true, value: undefined });
            },
          }),
        };
      }
    }
  }
  fail() {
    throw new Error("on purpose");
  }
}

export class Middleman extends Actor {
  static module = import.meta.url;

  constructor(readonly feed: Ref<Feed>) {
    super();
  }
  forward(kind: Kind, ledger: Ref<Ledger>): AsyncIterable<unknown> {
    return this.ctx.forward(this.feed).open(kind, ledger) as never;
  }
  relay(kind: Kind, ledger: Ref<Ledger>): AsyncIterable<unknown> {
    return this.feed.ask.open(kind, ledger);
  }
  relayLater(kind: Kind, ledger: Ref<Ledger>): AsyncIterable<unknown> {
    return this.ctx.later(this.feed.ask.open(kind, ledger) as never) as never;
  }
  async *delegate(kind: Kind, ledger: Ref<Ledger>): AsyncIterable<unknown> {
    yield* this.feed.ask.open(kind, ledger);
  }
  relayByPool(kind: Kind, ledger: Ref<Ledger>): AsyncIterable<unknown> {
    return poolOf([this.feed], { route: "least-busy" }).ask.open(kind, ledger);
  }
}
