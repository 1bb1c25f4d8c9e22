// The same classes on SQLite, on PostgreSQL or over a cluster. Only what is used is imported.

import type { ActorClass, Engine } from "@troupe/actors";
import { type Entities, entities, type Entity } from "@troupe/actors/entities";
import { Checkout, Order } from "./order.ts";
import { Payment } from "./payment.ts";
import { Stock } from "./stock.ts";

export interface Shop {
  readonly stock: Entities<Stock>;
  readonly payments: Entities<Payment>;
  readonly orders: Entities<Order>;
  readonly checkouts: Entities<Checkout>;
}

export function isPostgres(store: string): boolean {
  return /^postgres(ql)?:\/\//.test(store);
}

export async function openShop(engine: Engine, store: string, nats?: string): Promise<Shop> {
  const url = isPostgres(store)
    ? (await import("@troupe/actors/postgres")).postgres(store)
    : undefined;
  const cluster = nats === undefined ? undefined : await join(engine, nats);
  const open = <T extends Entity>(Class: ActorClass<T, []>, name: string) =>
    cluster
      ? cluster.entities(Class, { name, store: url })
      : entities(engine, Class, { name, store: url ?? store });
  // All at once, since after a kill PostgreSQL makes each name wait a moment.
  const [stock, payments, orders, checkouts] = await Promise.all([
    open(Stock, "stock"),
    open(Payment, "payments"),
    open(Order, "orders"),
    open(Checkout, "checkouts"),
  ]);
  return { stock, payments, orders, checkouts };
}

async function join(engine: Engine, servers: string) {
  const { joinCluster } = await import("@troupe/actors/cluster");
  const name = `orders ${crypto.randomUUID().slice(0, 8)}`;
  const cluster = await joinCluster(engine, { servers, name });
  cluster.allow(Stock, ["add", "take"]);
  cluster.allow(Payment, ["charge"]);
  cluster.allow(Order, ["place", "settle"]);
  cluster.allow(Checkout, ["start"]);
  return cluster;
}
