import { assert, assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { cpSync } from "node:fs";
import { ordersApi } from "../../examples/orders/api.ts";
import { audit, type Receipts } from "../../examples/orders/audit.ts";
import type { Shop } from "../../examples/orders/open.ts";
import { Checkout, Order } from "../../examples/orders/order.ts";
import { Payment } from "../../examples/orders/payment.ts";
import { Stock } from "../../examples/orders/stock.ts";
import { projectPath, runDeno } from "../support/process.ts";
import { tempDir } from "../support/temp_dir.ts";
import { range } from "../support/values.ts";
import { taskArgs } from "./io_examples.ts";
import { rush, startOrders } from "./orders_server.ts";

const TEA = { item: "tea", count: 2 };
const DAY = 86_400_000;

async function openInMemory(engine: Parameters<typeof entities>[0]): Promise<Shop> {
  return {
    stock: await entities(engine, Stock, { name: "stock" }),
    payments: await entities(engine, Payment, { name: "payments" }),
    orders: await entities(engine, Order, { name: "orders" }),
    checkouts: await entities(engine, Checkout, { name: "checkouts" }),
  };
}

Deno.test("the orders example's API", async (t) => {
  using dir = tempDir();
  const store = ["--store", `${dir.path}/orders.db`];
  await using server = await startOrders(...store);
  const { call, get, post, outcome } = server;

  await t.step("sells no more than it has, and each order once", () => rush(server, server));

  await t.step("puts the stock of a declined order back", async () => {
    assertEquals((await post("/stock/tea", { count: 2 })).body, { available: 2 });
    const { body } = await post("/customers/bob/orders", { ...TEA, card: "declined" });
    assertEquals(await outcome(body.id), "declined");
    assertEquals(await get("/stock/tea"), { available: 2 });
  });

  await t.step("takes a repeat however its JSON is written, and none without a key", async () => {
    const path = "/customers/cy/orders";
    const first = await post(path, { item: "jam", count: 1 }, "k");
    assertEquals(await post(path, '{ "count": 1.0, "item": "jam" }', "k"), first);
    for (const key of [undefined, undefined, "K"]) await post(path, { item: "jam", count: 1 }, key);
    assertEquals((await get(path)).orders.length, 4);
    assertEquals((await post("/stock/tea", { count: 9 }, "rush")).status, 422);
  });

  await t.step("refuses bad input, names the cause, and stores nothing", async () => {
    const path = "/customers/dee/orders";
    const bad = async (answer: ReturnType<typeof call>, cause: string, wanted = 400) => {
      const { status, body } = await answer;
      assertEquals(status, wanted);
      assertStringIncludes(body.error, cause);
    };
    for (const count of [0, -1, 1.5, "2", null, undefined, 1e21]) {
      await bad(post(path, { item: "tea", count }, "k"), "count");
      await bad(post("/stock/tea", { count }), "count");
    }
    for (const text of ["", "{"]) await bad(post(path, text), "not JSON");
    for (const text of ["null", "[]"]) await bad(post(path, text), "expected object");
    await bad(post(path, { count: 1 }), "item");
    await bad(post(path, { ...TEA, cents: 1 }), "cents");
    await bad(post(path, TEA, "k".repeat(256)), "idempotency-key");
    await bad(post(`/customers/${"d".repeat(61)}/orders`, TEA), "customer");
    await bad(post(path, " ".repeat(5000)), "4096 bytes", 413);
    for (const limit of ["0", "101", "x"]) await bad(call(`${path}?limit=${limit}`), "limit");
    await bad(call(`${path}?after=none`), "after");
    await bad(call("/orders/none"), "No such order", 404);
    await bad(call("/none"), "No such route", 404);
    assertEquals(await get(path), { orders: [], next: null });
    assertEquals((await post(path, { item: "jam", count: 1 }, "k")).status, 201);
  });

  await t.step("pages both lists", async () => {
    const path = `/customers/${encodeURIComponent(`é/${"😀".repeat(58)}`)}/orders`;
    const placed = await Promise.all(range(9).map(() => post(path, { item: "oats", count: 1 })));
    const pages = async (path: string, limit: number) => {
      const all: string[][] = [];
      for (let after = ""; after !== null;) {
        const page = await get(`${path}?limit=${limit}${after && `&after=${after}`}`);
        all.push(page.orders.map(({ id }: { id: string }) => id));
        after = page.next;
      }
      return all;
    };
    const ids = placed.map(({ body }) => `${body.placedAt} ${body.id}`).sort()
      .map((each) => each.split(" ")[1]);
    assertEquals(await pages(path, 3), [ids.slice(0, 3), ids.slice(3, 6), ids.slice(6)]);
    const [unpaid] = await pages("/orders/unpaid", 100);
    assert(ids.every((id) => unpaid.includes(id)));
    assertEquals((await pages("/orders/unpaid", 4)).flat(), unpaid);
  });

  await t.step("is ready, and has metrics", async () => {
    assertEquals(await call("/ready"), { status: 200, body: { ready: true } });
    const metrics = await (await fetch(`${server.url}/metrics`)).text();
    assertMatch(metrics, /^troupe_entities_commits_total\{name="checkouts"\} [1-9]/m);
  });

  await t.step("remembers a key after a kill, and stops cleanly", async () => {
    const first = await post("/customers/ada/orders", TEA, "k");
    await server[Symbol.asyncDispose]();
    await using next = await startOrders(...store);
    assertEquals(await next.post("/customers/ada/orders", TEA, "k"), first);
    assertEquals(await next.outcome(first.body.id), "paid");
    next.child.kill("SIGTERM");
    assertEquals([(await next.ended).code, next.stderr.entries], [0, []]);
  });

  await t.step("is not touched by --chaos", async () => {
    const { code, stderr } = await runDeno(taskArgs("orders", "--chaos", ...store));
    assertEquals([code, stderr], [1, "error: --chaos needs an empty store\n"]);
  });
});

Deno.test("the orders API keeps an order whose key has expired, and says when it is not ready", async () => {
  await simulate({ seed: 1 }, async (engine) => {
    const shop = await openInMemory(engine);
    const api = ordersApi(engine, shop);
    const request = {
      method: "POST",
      body: JSON.stringify(TEA),
      headers: { "idempotency-key": "k" },
    };
    assertEquals((await api.request("/customers/ada/orders", request)).status, 201);
    await engine.sleep(8 * DAY);
    assertEquals((await api.request("/customers/ada/orders", request)).status, 422);
    await shop.payments.close();
    assertEquals((await api.request("/ready")).status, 503);
  });
});

Deno.test("--nats is refused without PostgreSQL", async () => {
  const { code, stderr } = await runDeno(taskArgs("orders", "--nats", "127.0.0.1:4222"));
  assertEquals([code, stderr], [2, "error: --nats needs --store postgres://... (see --help)\n"]);
});

Deno.test("the books balance after --chaos", async () => {
  const { code, stdout, stderr } = await runDeno(taskArgs("orders", "--chaos", "--kills", "3"));
  assertEquals([code, stderr], [0, ""]);
  assertMatch(stdout, /kill -9 number 3 of 3.* [1-9]\d* paid.*The books balance\.\n$/s);
});

Deno.test("--chaos catches a payment service that ignores idempotency keys", async () => {
  using dir = tempDir();
  for (const each of ["deno.json", "deno.lock", "mod.ts", "core", "io", "protocols", "examples"]) {
    cpSync(projectPath(each), `${dir.path}/${each}`, { recursive: true });
  }
  const file = `${dir.path}/examples/orders/payment.ts`;
  const careless = Deno.readTextFileSync(file).replace(".with({ idempotencyKey })", "")
    .replaceAll("< 0.1", "< 0.2");
  Deno.writeTextFileSync(file, careless);
  const args = taskArgs("orders", "--chaos", "--kills", "2");
  const { code, stdout, stderr } = await runDeno(args, { cwd: dir.path });
  assertEquals([code, stdout.includes("balance")], [1, false]);
  assertMatch(stderr, /^error: The books do not balance\nThe charge for \w+ is \d+, but should be/);
});

Deno.test("the audit names each kind of fault", async () => {
  const purchase = { customer: "ada", card: "visa", ...TEA };
  const faults: [RegExp, (shop: Shop, receipts: Receipts) => unknown][] = [
    [/^$/, () => {}],
    [/^The stock of tea is 1, but should be 3$/, ({ stock }) => stock.get("tea").ask.take(2)],
    [/^The charge for a is 1000, but/, ({ payments }) => payments.get("a").ask.charge("visa", 500)],
    [/^The charge for b is 1, but/, ({ payments }) => payments.get("b").ask.charge("visa", 1)],
    [/^Order c is \{.*should be absent/, ({ orders }) => orders.get("c").ask.place(purchase)],
    [/^Order a is .*"declined"/, ({ orders }) => orders.get("a").ask.settle("declined")],
    [/list's entry for b is absent/, ({ orders }) => orders.get("b").ask.settle("paid")],
    [/^Too much tea was sold/, (_, { delivered }) => delivered.set("tea", 1)],
    [/Order c is absent.*charge for c is absent/s, (_, { orders }) => {
      orders.set("c", { ...orders.get("a")!, id: "c" });
    }],
    [/^Order b is stuck/, (_, { orders }) => {
      orders.set("b", { ...orders.get("b")!, status: "pending" });
    }],
  ];
  for (const [expected, plant] of faults) {
    await simulate({ seed: 1 }, async (engine) => {
      const shop = await openInMemory(engine);
      const receipts: Receipts = { orders: new Map(), delivered: new Map([["tea", 5]]) };
      await shop.stock.get("tea").ask.add(5);
      for (const [id, card] of [["a", "visa"], ["b", "declined"]]) {
        await shop.orders.get(id).ask.place({ ...purchase, card });
        await engine.sleep(DAY);
        receipts.orders.set(id, (await shop.orders.peek(id))!);
      }
      await plant(shop, receipts);
      assertMatch((await audit(shop, receipts)).join("\n"), expected);
    });
  }
});
