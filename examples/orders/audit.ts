import type { Entities, Entity } from "@troupe/actors/entities";
import { isDeepStrictEqual } from "node:util";
import type { Shop } from "./open.ts";
import type { Placed } from "./order.ts";

/** What the clients were told, which they keep outside the store. */
export interface Receipts {
  readonly orders: Map<string, Placed>;
  /** How many of each item the shop has been sent. */
  readonly delivered: Map<string, number>;
}

/** Compares all that is stored with the receipts. Gives a line for each difference. */
export async function audit(shop: Shop, receipts: Receipts): Promise<string[]> {
  const orders = [...receipts.orders.values()];
  const paid = orders.filter(({ status }) => status === "paid");
  const unpaid = orders.filter(({ status }) => status !== "paid");
  const left = new Map(receipts.delivered);
  for (const { item, count } of paid) left.set(item, (left.get(item) ?? 0) - count);
  const listed = await Array.fromAsync(shop.orders.find("unpaid"));

  return [
    ...unpaid.filter(({ status }) => status === "pending").map(({ id }) => `Order ${id} is stuck`),
    ...[...left].filter(([, count]) => count < 0).map(([item]) => `Too much ${item} was sold`),
    ...compare("Order", await statesOf(shop.orders), receipts.orders),
    ...compare("The stock of", await statesOf(shop.stock), left),
    ...compare(
      "The charge for",
      await statesOf(shop.payments),
      new Map(paid.map(({ id, cents }) => [id, cents])),
    ),
    ...compare(
      "The unpaid list's entry for",
      new Map(listed.map(({ key, value }) => [key, value])),
      new Map(unpaid.map(({ id, placedAt }) => [id, placedAt])),
    ),
  ];
}

async function statesOf<T extends Entity>(all: Entities<T>): Promise<Map<string, unknown>> {
  const states = new Map<string, unknown>();
  for await (const key of all.keys()) states.set(key, await all.peek(key));
  return states;
}

function compare(what: string, found: Map<string, unknown>, due: Map<string, unknown>): string[] {
  const show = (value: unknown) => JSON.stringify(value) ?? "absent";
  return [...new Set([...found.keys(), ...due.keys()])]
    .filter((key) => !isDeepStrictEqual(found.get(key), due.get(key)))
    .map((key) => `${what} ${key} is ${show(found.get(key))}, but should be ${show(due.get(key))}`);
}
