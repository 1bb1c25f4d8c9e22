// A shop whose carts and stock are entities. Stop it and start it again, and all is still there.
//
//   deno task shop
//   curl -X POST 'localhost:8000/stock/tea?count=3'
//   curl -X POST 'localhost:8000/carts/ada/items/tea?count=2'
//   curl -X POST 'localhost:8000/carts/bob/items/tea?count=2'    # 409
//   curl -X POST localhost:8000/carts/ada/checkout
//
// With `--nats 127.0.0.1:4222`, any number of processes are one shop, each on a port of its own.

import { Engine } from "@troupe/actors";
import { inspect } from "@troupe/actors/inspector";
import { integer, number, parseFlags, refuse, text, toggle } from "../flags.ts";
import { shopApi } from "./api.ts";
import { importShop, openLocal, openShared } from "./open.ts";

const flags = parseFlags({
  command: "deno task shop",
  about: "Serves GET and POST /stock/ITEM, GET /carts/USER, POST /carts/USER/items/ITEM and\n" +
    "POST /carts/USER/checkout on 127.0.0.1. A POST of an item takes ?count=N.",
}, {
  port: integer("Where to listen; 0 takes a free port", { default: 8000, min: 0, max: 65_535 }),
  store: text("The database", { default: "shop.db", label: "FILE" }),
  nats: text("Share the shop with other processes, and keep it in JetStream", {
    default: undefined,
    label: "URL",
  }),
  import: toggle("Copy the database into JetStream, and end"),
  patience: number("Seconds until a cart counts as abandoned", {
    default: 900,
    min: 0.1,
    max: 1e7,
  }),
  inspect: toggle("Also serve a live page of the engine"),
});
if (flags.import && flags.nats === undefined) refuse("--import needs --nats");

async function serve(engine: Engine): Promise<void> {
  const { nats, store, port } = flags;
  const patience = flags.patience * 1000;
  const { carts, stock } = nats === undefined
    ? await openLocal(engine, store, patience)
    : await openShared(engine, nats, patience);
  const server = Deno.serve(
    { hostname: "127.0.0.1", port, onListen() {} },
    shopApi(carts, stock).fetch,
  );
  engine.beforeStop(() => server.shutdown());
  console.log(`Listening on http://127.0.0.1:${server.addr.port}`);
  if (flags.inspect) console.log(`Inspector on ${(await inspect(engine)).url}`);
  await engine.closed;
}

try {
  await using engine = await Engine.start({ modules: [], signals: ["SIGINT", "SIGTERM"] });
  if (flags.import) console.log(await importShop(engine, flags.nats!, flags.store));
  else await serve(engine);
} catch (error) {
  console.error("%s", `error: ${(error as Error).message}`);
  Deno.exit(1);
}
