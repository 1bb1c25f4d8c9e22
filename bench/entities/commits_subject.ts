// saves.ts, with the workloads that need transactions.

import type { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { IN_FLIGHT, KEYS, rateOf, serveWorkloads, type Workload } from "./saves.ts";
import { Account, HotCounter, Log } from "./transactional.ts";

const PAGE = 50;
const ROWS_AT_ONCE = 10_000;
/** Appends between two truncations, which keep a collection near its size. */
const APPENDS = 1024;

async function payments(engine: Engine, store: string): Promise<Workload> {
  const accounts = await entities(engine, Account, { name: "accounts", store });
  const keys = Array.from({ length: KEYS }, (_, key) => `${key}`);
  const pay = (lane: number): Promise<void> =>
    accounts.get(keys[lane]).with({ idempotencyKey: crypto.randomUUID() })
      .ask.pay(keys[Math.floor(Math.random() * KEYS)], 1);
  const deposited = async (): Promise<void> => {
    for (let total = -1; total !== 0;) {
      const balances = await Promise.all(keys.map((key) => accounts.peek(key)));
      total = balances.reduce((sum: number, balance) => sum + (balance ?? 0), 0);
      if (total > 0) throw new Error(`The bank has made ${total} cents`);
    }
  };
  return (ms) => rateOf(ms, KEYS, pay, deposited);
}

/** A collection in a store of its own. It is filled at its first use. */
async function logOf(engine: Engine, store: string, rows: number): Promise<[Workload, Workload]> {
  const { ask } = (await entities(engine, Log, { name: "logs", store })).get("log");
  const fill = async (): Promise<void> => {
    for (let length = await ask.length(); length < rows;) {
      length = await ask.append(Math.min(ROWS_AT_ONCE, rows - length));
    }
  };
  const append: Workload = async (ms) => {
    await fill();
    let [appends, spent] = [0, 0];
    for (; spent < ms; appends += APPENDS) {
      const start = performance.now();
      await Promise.all(Array.from({ length: IN_FLIGHT }, async () => {
        for (let count = 0; count < APPENDS / IN_FLIGHT; count++) await ask.append();
      }));
      spent += performance.now() - start;
      await ask.truncate(rows);
    }
    return appends / spent * 1000;
  };
  const read = async (): Promise<void> => {
    const { length } = await ask.page(Math.floor(Math.random() * (rows - PAGE)), PAGE);
    if (length !== PAGE) throw new Error(`A page has ${length} rows`);
  };
  return [append, (ms) => fill().then(() => rateOf(ms, IN_FLIGHT, read))];
}

await serveWorkloads(async (engine, store) => {
  const hot = (await entities(engine, HotCounter, { name: "hot", store })).get("hot");
  const [appendFew, readFew] = await logOf(engine, `${store}.few`, 1000);
  const [appendMany, readMany] = await logOf(engine, `${store}.many`, Number(Deno.args[2]));
  return {
    "hot-key": (ms) => rateOf(ms, IN_FLIGHT, () => hot.ask.increment()),
    "payments": await payments(engine, store),
    "append-few": appendFew,
    "append-many": appendMany,
    "read-few": readFew,
    "read-many": readMany,
  };
});
