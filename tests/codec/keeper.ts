import { Actor, type Ref, transfer } from "@troupe/actors";

export type Echo = Ref<{ echo(value: unknown): unknown }>;

/** Marks its bytes for sends that cannot move them. */
export class Keeper extends Actor {
  static module = import.meta.url;
  readonly #bytes = new Uint8Array([7]);

  badResult() {
    return [() => {}, transfer(this.#bytes)];
  }
  async *badItem() {
    yield [() => {}, transfer(this.#bytes)];
  }
  badForward(to: Echo) {
    this.ctx.forward(to).echo([() => {}, transfer(this.#bytes)]);
  }
  async lateForward(to: Echo) {
    await this.ctx.later(Promise.resolve());
    this.ctx.forward(to).echo(transfer(this.#bytes));
  }
  raise() {
    throw Object.assign(new Error("with bytes"), { bytes: transfer(this.#bytes) });
  }
  async lengthAfterSending(to: Echo) {
    await to.ask.echo(this.#bytes);
    return this.#bytes.length;
  }
}
