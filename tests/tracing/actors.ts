import { context, propagation, ROOT_CONTEXT, trace } from "@opentelemetry/api";
import { AsyncLocalStorage } from "node:async_hooks";
import { Actor, type Ref } from "@troupe/actors";
import { Entity } from "@troupe/actors/entities";
import { type Gate, never, opened } from "../support/puppet.ts";

export const tracer = trace.getTracer("test");
export const store = new AsyncLocalStorage<string>();

/** Runs `code` in a new trace, whose root has this name. */
export function traced<T>(name: string, code: () => T): Promise<Awaited<T>> {
  return tracer.startActiveSpan(name, async (span): Promise<Awaited<T>> => {
    try {
      return await code();
    } finally {
      span.end();
    }
  });
}

export function withBaggage<T>(entries: Record<string, string>, code: () => T): T {
  const pairs = Object.entries(entries).map(([key, value]) => [key, { value }]);
  const baggage = propagation.createBaggage(Object.fromEntries(pairs));
  return context.with(propagation.setBaggage(context.active(), baggage), code);
}

/** Runs `code` under a span of another process, which was not sampled. */
export function unsampled<T>(number: number, code: () => T): T {
  const span = { traceId: traceIdOf(number), spanId: "f".repeat(16), traceFlags: 0 };
  return context.with(trace.setSpanContext(ROOT_CONTEXT, span), code);
}

export const traceIdOf = (number: number) => (number + 1).toString(16).padStart(32, "0");

/** All the context that the running code has. */
export function look() {
  const entries = propagation.getActiveBaggage()?.getAllEntries();
  return {
    traceId: trace.getActiveSpan()?.spanContext().traceId,
    traceState: trace.getActiveSpan()?.spanContext().traceState?.serialize() || undefined,
    baggage: entries && Object.fromEntries(entries.map(([key, { value }]) => [key, value])),
    store: store.getStore(),
  };
}

export class OutOfStock extends Error {}

export class Back extends Actor {
  static module = import.meta.url;
  #seen: unknown[] = [];

  echo<T>(value: T) {
    return value;
  }
  look() {
    return look();
  }
  async lookLater() {
    await this.ctx.sleep(1);
    return store.run("own", look);
  }
  async complain() {
    this.ctx.log.warn("at once");
    await this.ctx.sleep(1);
    this.ctx.log.warn("later");
    throw new Error("and so");
  }
  note(_value?: unknown) {
    this.#seen.push(look());
  }
  seen() {
    return this.#seen.splice(0);
  }
  async work(id: number) {
    await this.ctx.later(this.ctx.sleep(id % 3));
    tracer.startSpan("own", { attributes: { id } }).end();
  }
  async listen() {
    const handler = () => Response.json(look());
    return (await this.ctx.serveHttp("http://127.0.0.1:0", handler)).address.port;
  }
  async fetch(url: string) {
    await (await this.ctx.later(fetch(url))).text();
  }
  async nap(ms: number) {
    await this.ctx.sleep(ms);
  }
  async hold(gate: Gate) {
    await opened(gate);
  }
  hang() {
    return this.ctx.later(never());
  }
  fail(_argument?: unknown): never {
    throw new OutOfStock("No tea left");
  }
  async reject() {
    await this.ctx.sleep(1);
    throw new RangeError("Too late");
  }
  throwBack(value: unknown): never {
    throw value;
  }
  async *count(upTo: number, failAt = -1) {
    for (let n = 0; n < upTo; n++) {
      await this.ctx.sleep(n < 3 ? 1 : 60_000);
      if (n === failAt) throw new TypeError("Lost count");
      tracer.startSpan("item").end();
      yield n;
    }
  }
  lookFromTimer() {
    return this.ctx.later(new Promise((resolve) => this.ctx.after(0, () => resolve(look()))));
  }
}

export class Front extends Actor {
  static module = import.meta.url;
  static reentrant = true;
  constructor(readonly back: Ref<Back>) {
    super();
  }

  async request(id: number) {
    await this.ctx.sleep(id % 2);
    await traced("step", () => this.back.ask.work(id));
    this.back.tell.echo(id);
  }
  look() {
    return this.back.ask.look();
  }
  pass(value: unknown) {
    this.ctx.forward(this.back).echo(value);
  }
  /** Starts a trace of its own, in the context that its message came with. */
  audit() {
    return traced("audit", () => this.back.ask.note());
  }
  untraced() {
    return context.with(ROOT_CONTEXT, () => this.back.ask.look());
  }
  async listen() {
    const server = await this.ctx.serveHttp("http://127.0.0.1:0", async () => {
      await this.ctx.sleep(1);
      return Response.json(await this.back.ask.look());
    });
    return server.address.port;
  }
  async *recount(upTo: number) {
    yield* this.back.ask.count(upTo);
  }
}

export class Cart extends Entity<unknown, Cart> {
  static module = import.meta.url;
  readonly #atStart = look();
  readonly #atAlarm = Promise.withResolvers();
  #lastSpin: unknown;

  async put(item: unknown, back: Ref<Back>) {
    await this.entity.save(item);
    return await back.ask.look();
  }
  async nap(ms: number) {
    await this.ctx.sleep(ms);
  }
  async *items() {
    yield await traced("item", () => 1);
  }
  fail(): never {
    throw new OutOfStock("No tea left");
  }
  /** Always has a message waiting, until `lastSpin` is asked. */
  async spin() {
    if (this.#lastSpin === null) return;
    this.#lastSpin = look();
    this.ctx.self.tell.spin();
    await this.ctx.sleep(5);
  }
  lastSpin() {
    const last = this.#lastSpin;
    if (last !== undefined) this.#lastSpin = null;
    return last;
  }
  async unprompted() {
    await this.entity.setAlarm(this.ctx.now());
    return [this.#atStart, await this.ctx.later(this.#atAlarm.promise)];
  }
  protected override onAlarm() {
    this.#atAlarm.resolve(look());
  }
}
