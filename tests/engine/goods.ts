import { Actor, sendable } from "@troupe/actors";
import { Decimal } from "decimal.js";
import { z, ZodError, ZodRealError } from "zod";
import { z as z3, ZodError as ZodError3 } from "zod/v3";

export class OutOfStock extends RangeError {
  constructor(readonly item: string, readonly price?: Money) {
    super(`No ${item} left`);
  }
  get status(): number {
    return 409;
  }
}

export class Money {
  readonly #cents: bigint;
  constructor(cents: bigint) {
    if (cents < 0n) throw new RangeError("It is negative");
    this.#cents = cents;
  }
  get cents(): bigint {
    return this.#cents;
  }
}

export class Point {
  static made = 0;
  constructor(public x: unknown, public y: unknown) {
    Point.made++;
  }
  sum(): number {
    return Number(this.x) + Number(this.y);
  }
}

export class Label {
  text = "no methods";
}

sendable(OutOfStock);
sendable(Point);
sendable(Label, { name: "shop.Label" });
sendable(Money, { encode: (money) => money.cents, decode: (cents) => new Money(cents) });
sendable(Decimal, { encode: (d) => d.toString(), decode: (text) => new Decimal(text) });
sendable(ZodError, {
  encode: (error) => error.issues,
  decode: (issues) => new ZodRealError(issues), // zod's own ZodError is no Error
});
sendable(ZodError3, { name: "ZodError3" });

export class Store extends Actor {
  static module = import.meta.url;
  readonly #kept: unknown;

  constructor(kept?: unknown) {
    super();
    this.#kept = kept;
  }
  kept(): [unknown, boolean] {
    return [this.#kept, this.#kept instanceof Point];
  }
  echo<T>(value: T): T {
    return value;
  }
  buy(item: string): void {
    throw new (class Sale extends OutOfStock {})(item, new Money(5n));
  }
  validate(version: 3 | 4, input: unknown): unknown {
    return version === 3
      ? z3.object({ n: z3.number() }).parse(input)
      : z.object({ n: z.number() }).parse(input);
  }
  total(prices: Decimal[]): Decimal {
    return Decimal.sum(...prices);
  }
}
