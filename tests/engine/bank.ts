import { Actor, type Ref } from "@troupe/actors";

export class Bank extends Actor {
  static module = import.meta.url;
  pay(): void {
    throw new RangeError("No funds");
  }
  async *statements(): AsyncGenerator<number> {
    yield 1;
    throw new Error("No more");
  }
  hang(): Promise<void> {
    return this.ctx.later(new Promise(() => {}));
  }
  toss(value: unknown): void {
    throw value;
  }
}

export class Shop extends Actor {
  static module = import.meta.url;
  async buy(bank: Ref<Bank>): Promise<void> {
    await bank.ask.pay();
  }
  show(ref: Ref): string {
    return Deno.inspect(ref);
  }
}
