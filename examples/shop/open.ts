// The same two classes, in one engine or over a cluster.

import type { Engine } from "@troupe/actors";
import type { Cluster } from "@troupe/actors/cluster";
import { type Entities, entities } from "@troupe/actors/entities";
import { Cart } from "./cart.ts";
import { Stock } from "./stock.ts";

interface Shop {
  readonly carts: Entities<Cart>;
  readonly stock: Entities<Stock>;
}

export async function openLocal(engine: Engine, store: string, patience: number): Promise<Shop> {
  const stock = await entities(engine, Stock, { name: "stock", store });
  const carts = await entities(engine, Cart, { name: "carts", store, args: [stock, patience] });
  return { carts, stock };
}

export async function openShared(engine: Engine, servers: string, patience: number): Promise<Shop> {
  const cluster = await join(engine, servers);
  cluster.allow(Stock, ["available", "restock", "hold", "sell"]);
  cluster.allow(Cart, ["items", "add", "checkOut"]);
  const stock = await cluster.entities(Stock, { name: "stock" });
  const carts = await cluster.entities(Cart, { name: "carts", args: [stock, patience] });
  return { carts, stock };
}

/** Says what it has done. */
export async function importShop(engine: Engine, servers: string, store: string): Promise<string> {
  const cluster = await join(engine, servers);
  const lines = [];
  for (const name of ["stock", "carts"]) {
    const { copied, skipped } = await cluster.importEntities({ name, store });
    lines.push(`${name}: ${copied} copied, ${skipped} there already`);
  }
  return lines.join("\n");
}

async function join(engine: Engine, servers: string): Promise<Cluster> {
  const { joinCluster } = await import("@troupe/actors/cluster");
  return await joinCluster(engine, { servers, name: `shop ${Deno.pid}` });
}
