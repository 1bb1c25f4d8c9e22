// A shop whose carts and stock are entities. Stop it and start it again, and all is still there.
//
//   deno task shop
//   curl -X POST 'localhost:8000/stock/tea?count=3'
//   curl -X POST 'localhost:8000/carts/ada/items/tea?count=2'
//   curl -X POST 'localhost:8000/carts/bob/items/tea?count=2'    # 409
//   curl -X POST localhost:8000/carts/ada/checkout

import { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { inspect } from "@troupe/actors/inspector";
import { integer, number, parseFlags, text, toggle } from "../flags.ts";
import { shopApi } from "./api.ts";
import { Cart } from "./cart.ts";
import { Stock } from "./stock.ts";

const flags = parseFlags({
  command: "deno task shop",
  about: "Serves GET and POST /stock/ITEM, GET /carts/USER, POST /carts/USER/items/ITEM and\n" +
    "POST /carts/USER/checkout on 127.0.0.1. A POST of an item takes ?count=N.",
}, {
  port: integer("Where to listen; 0 takes a free port", { default: 8000, min: 0, max: 65_535 }),
  store: text("The database", { default: "shop.db", label: "FILE" }),
  patience: number("Seconds until a cart counts as abandoned", {
    default: 900,
    min: 0.1,
    max: 1e7,
  }),
  inspect: toggle("Also serve a live page of the engine"),
});

try {
  await using engine = await Engine.start({ modules: [], signals: ["SIGINT", "SIGTERM"] });
  const { store, port, patience } = flags;
  const stock = await entities(engine, Stock, { name: "stock", store });
  const carts = await entities(engine, Cart, {
    name: "carts",
    store,
    args: [stock, patience * 1000],
  });

  const server = Deno.serve(
    { hostname: "127.0.0.1", port, onListen() {} },
    shopApi(carts, stock).fetch,
  );
  engine.beforeStop(() => server.shutdown());
  console.log(`Listening on http://127.0.0.1:${server.addr.port}`);
  if (flags.inspect) console.log(`Inspector on ${(await inspect(engine)).url}`);
  await engine.closed;
} catch (error) {
  console.error("%s", `error: ${(error as Error).message}`);
  Deno.exit(1);
}
