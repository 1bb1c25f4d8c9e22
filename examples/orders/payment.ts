// A stand-in for a payment service. It shares the store, but no commit, with the orders.

import { Entity, type EntityRef } from "@troupe/actors/entities";

/** The cents that have been charged for one order. A second charge would add to them. */
export class Payment extends Entity<number> {
  static module = import.meta.url;
  static transactional = true;

  charge(card: string, cents: number): boolean {
    if (card === "declined") return false;
    this.entity.save((this.entity.state ?? 0) + cents);
    return true;
  }
}

/** Says whether the card was accepted. One call in five fails, some after taking the money. */
export async function charge(
  payment: EntityRef<Payment>,
  card: string,
  cents: number,
  idempotencyKey: string,
): Promise<boolean> {
  if (Math.random() < 0.1) throw new Error("The payment service is unavailable");
  const accepted = await payment.with({ idempotencyKey }).ask.charge(card, cents);
  if (Math.random() < 0.1) throw new Error("The payment service's answer was lost");
  return accepted;
}
