import type { Engine } from "@troupe/actors";
import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { audit, type Receipts } from "./audit.ts";
import { openShop, type Shop } from "./open.ts";
import type { Placed } from "./order.ts";
import { ServerProcess } from "./server_process.ts";

const ITEMS = ["tea", "jam", "oats"];
const CUSTOMERS = ["ada", "bob", "cy", "dee", "eve", "flo", "gus", "hal"];
const SETTLE_TIMEOUT = 60_000;

/** Shops at a server while it is killed `kills` times. Throws unless the books then balance. */
export async function chaos(engine: Engine, kills: number, given?: string): Promise<void> {
  await using held = new AsyncDisposableStack();
  const store = given ?? `${held.adopt(await Deno.makeTempDir(), removeFolder)}/orders.db`;
  if (!await withShop(engine, store, isEmpty)) throw new Error("--chaos needs an empty store");

  const receipts = await shopUnderFire(store, kills, engine.signal);
  const faults = await withShop(engine, store, (shop) => audit(shop, receipts));
  if (faults.length > 0) throw new Error(["The books do not balance", ...faults].join("\n"));

  const orders = [...receipts.orders.values()];
  const byStatus = Map.groupBy(orders, ({ status }) => status);
  const paid = byStatus.get("paid") ?? [];
  const [delivered, sold] = [sum(receipts.delivered.values()), sum(paid.map(({ count }) => count))];
  const outcomes = [...byStatus].map(([status, { length }]) => `${length} ${status}`);
  console.log(`Orders:  ${orders.length} placed and stored: ${outcomes.join(", ")}`);
  console.log(`Stock:   ${delivered} delivered: ${sold} sold, ${delivered - sold} on the shelves`);
  console.log(`Charges: ${sum(paid.map(({ cents }) => cents))} cents, once for each paid order`);
  console.log("The books balance.");
}

async function shopUnderFire(store: string, kills: number, signal: AbortSignal): Promise<Receipts> {
  const receipts: Receipts = { orders: new Map(), delivered: new Map() };
  await using server = new ServerProcess(store, signal);
  let killed = 0;

  async function keepKilling(): Promise<void> {
    while (killed < kills) {
      await server.killAfter(randomInt(200, 800));
      console.log(`kill -9 number ${++killed} of ${kills}, after ${receipts.orders.size} orders`);
    }
  }

  async function keepBuying(customer: string): Promise<void> {
    for (let turn = 0; killed < kills; turn++) {
      const item = ITEMS[randomInt(ITEMS.length)];
      if (turn % 10 === 0) {
        await server.call(`/stock/${item}`, { count: 15 });
        receipts.delivered.set(item, (receipts.delivered.get(item) ?? 0) + 15);
      }
      const purchase = { item, count: randomInt(1, 4), card: randomInt(5) ? "visa" : "declined" };
      note(await server.call(`/customers/${customer}/orders`, purchase));
    }
  }

  function note(order: Placed): Placed {
    receipts.orders.set(order.id, { ...order, placedAt: new Date(order.placedAt) });
    return order;
  }

  await Promise.all([keepKilling(), ...CUSTOMERS.map(keepBuying)]);
  console.log("Waiting for the last checkouts");
  const deadline = Date.now() + SETTLE_TIMEOUT;
  for (const id of receipts.orders.keys()) {
    while (note(await server.call(`/orders/${id}`)).status === "pending" && Date.now() < deadline) {
      await sleep(50);
    }
  }
  return receipts;
}

async function withShop<T>(engine: Engine, store: string, read: (shop: Shop) => Promise<T>) {
  const shop = await openShop(engine, store);
  try {
    return await read(shop);
  } finally {
    for (const each of Object.values(shop).reverse()) await each.close();
  }
}

async function isEmpty(shop: Shop): Promise<boolean> {
  for (const each of Object.values(shop)) for await (const _ of each.keys()) return false;
  return true;
}

function removeFolder(path: string): Promise<void> {
  return Deno.remove(path, { recursive: true });
}

function sum(numbers: Iterable<number>): number {
  return [...numbers].reduce((total, each) => total + each, 0);
}
