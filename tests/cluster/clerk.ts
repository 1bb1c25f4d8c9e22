// The sendable classes are imported only inside the actor, so a main thread need not know them.

import { Actor, type Ref } from "@troupe/actors";
import { type Gate, opened } from "../support/puppet.ts";

type Goods = typeof import("../engine/goods.ts");

export const CLERK_METHODS = [
  ...["echo", "note", "notes", "point", "buy", "validate", "points"],
  ...["untilAbandoned", "quit", "passOn", "handOn"],
] as const;

export class Clerk extends Actor {
  static module = import.meta.url;
  #goods!: Goods;
  readonly #notes: string[] = [];

  protected override async onStart() {
    this.#goods = await import("../engine/goods.ts");
  }

  echo(value: unknown) {
    return value;
  }

  /** Keeps the text of a value, which shows its classes. */
  note(value: unknown) {
    this.#notes.push(typeof value === "string" ? value : this.#show(value));
  }

  notes() {
    return this.#notes;
  }

  point() {
    return new this.#goods.Point(1, new this.#goods.Money(2n));
  }

  async *points() {
    yield this.point();
    this.buy("tea");
  }

  buy(item: string): never {
    throw new this.#goods.OutOfStock(item, new this.#goods.Money(5n));
  }

  validate() {
    return this.#goods.Store.prototype.validate(4, {});
  }

  /** Runs the text of a function, with this core's classes, and gives the text of its outcome. */
  async trade(script: string, other: Ref<Clerk>): Promise<string> {
    const run = new Function(`return ${script}`)();
    return this.#show(await run(other, this.#goods));
  }

  untilAbandoned() {
    const { askSignal } = this.ctx;
    this.note("begun");
    return this.ctx.later(
      new Promise<void>((resolve) => {
        const end = () => resolve(this.note(askSignal.reason.message));
        if (askSignal.aborted) end();
        else askSignal.addEventListener("abort", end);
      }),
    );
  }

  quit() {
    this.ctx.stop();
    return this.ctx.later(new Promise(() => {}));
  }

  async passOn(to: Ref<Clerk>) {
    await to.ask.note("passed on");
  }

  handOn(to: Ref<Clerk>) {
    this.ctx.forward(to).note("handed on");
  }

  /** Holds up the whole core. */
  block(flag: Int32Array) {
    Atomics.store(flag, 0, 1);
    Atomics.wait(flag, 0, 1);
  }

  hold(gate: Gate) {
    return opened(gate);
  }

  #show(value: unknown): string {
    return Deno.inspect(value, { breakLength: Infinity, depth: 8 });
  }
}
