// Orders that are paid for once, whatever is killed. Start with order.ts.
//
//   deno task orders
//   curl localhost:8000/stock/tea -d '{"count":3}'
//   curl localhost:8000/customers/ada/orders -d '{"item":"tea","count":2}' -H 'Idempotency-Key: 1'
//   curl localhost:8000/customers/bob/orders -d '{"item":"tea","count":1,"card":"declined"}'
//   curl localhost:8000/customers/ada/orders
//   curl localhost:8000/orders/unpaid
//
// `deno task orders --chaos` kills the server again and again under load, and checks the books.

import { Engine } from "@troupe/actors";
import { inspect } from "@troupe/actors/inspector";
import { integer, parseFlags, refuse, text, toggle } from "../flags.ts";
import { ordersApi } from "./api.ts";
import { chaos } from "./chaos.ts";
import { isPostgres, openShop } from "./open.ts";

const flags = parseFlags({
  command: "deno task orders",
  about: `Takes orders on 127.0.0.1. A POST may have an Idempotency-Key header.

  POST /stock/ITEM             {"count": 3}
  GET  /stock/ITEM
  POST /customers/NAME/orders  {"item": "tea", "count": 2}, and "card": "declined" to fail
  GET  /customers/NAME/orders  ?limit=N&after=ID, where ID is the page before's "next"
  GET  /orders/unpaid          Pending, declined or out of stock; paged likewise
  GET  /orders/ID
  GET  /ready, /metrics`,
}, {
  port: integer("Where to listen; 0 takes a free port", { default: 8000, min: 0, max: 65_535 }),
  store: text("A file or postgres:// URL (default orders.db, or a temporary file for --chaos)", {
    default: undefined,
    label: "STORE",
  }),
  nats: text("Be one of several processes on that PostgreSQL", {
    default: undefined,
    label: "URL",
  }),
  inspect: toggle("Also serve a live page of the engine"),
  chaos: toggle("Place orders at a server that keeps being killed, then check the books"),
  kills: integer("How often --chaos kills it", { default: 10, min: 1, max: 1000 }),
});
const { store = "orders.db", nats, port } = flags;
if (nats !== undefined && !isPostgres(store)) refuse("--nats needs --store postgres://...");
if (flags.chaos && (nats !== undefined || flags.inspect)) {
  refuse("--chaos does not go with --nats or --inspect");
}

async function serve(engine: Engine): Promise<void> {
  const shop = await openShop(engine, store, nats);
  const { fetch } = ordersApi(engine, shop);
  const server = Deno.serve({ hostname: "127.0.0.1", port, onListen() {} }, fetch);
  engine.beforeStop(() => server.shutdown());
  console.log(`Listening on http://127.0.0.1:${server.addr.port}`);
  if (flags.inspect) console.log(`Inspector on ${(await inspect(engine)).url}`);
  // On PostgreSQL, another process may take the names over. This one then has nothing to serve.
  await Promise.race(Object.values(shop).map((each) => each.closed));
  if (!engine.signal.aborted) throw new Error("The store has been closed");
  await engine.closed;
}

try {
  await using engine = await Engine.start({ modules: [], signals: ["SIGINT", "SIGTERM"] });
  if (flags.chaos) await chaos(engine, flags.kills, flags.store);
  else await serve(engine);
} catch (error) {
  console.error("%s", `error: ${(error as Error).message}`);
  Deno.exit(1);
}
