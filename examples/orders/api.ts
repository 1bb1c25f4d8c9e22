import { AskError, type Engine, toPrometheus } from "@troupe/actors";
import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { HTTPException } from "hono/http-exception";
import { createHash } from "node:crypto";
import { z } from "zod";
import type { Shop } from "./open.ts";

const name = z.string().min(1).max(60);
const count = z.int().min(1).max(1_000_000);
const PATH = z.record(z.string(), name);
const HEADERS = z.object({ "idempotency-key": z.string().min(1).max(255).optional() });
const DELIVERY = z.strictObject({ count });
const PURCHASE = z.strictObject({ item: name, count, card: name.default("visa") });
const PAGE = z.object({
  after: name.optional(),
  limit: z.coerce.number().int().min(1).max(100).default(20),
});

export function ordersApi(engine: Engine, shop: Shop): Hono {
  const { stock, orders } = shop;

  /** A page of an index, oldest first. `next` is the `after` of the next page, or null. */
  async function page(c: Context, index: string): Promise<Response> {
    const { after, limit } = check(PAGE, c.req.query());
    const last = after && (await orders.peek(after) ?? fail(400, "after: No such order"));
    const found = await Array.fromAsync(orders.find(index, {
      after: last ? { key: last.id, value: last.placedAt } : undefined,
      limit: limit + 1,
    }));
    return c.json({
      orders: await Promise.all(found.slice(0, limit).map(({ key }) => orders.peek(key))),
      next: found.length > limit ? found[limit - 1].key : null,
    });
  }

  return new Hono()
    .use(bodyLimit({ maxSize: 4096, onError: () => fail(413, "The body is over 4096 bytes") }))
    .get("/stock/:item", async (c) => c.json({ available: await stock.peek(path(c).item) ?? 0 }))
    .post("/stock/:item", async (c) => {
      const { count } = await body(c, DELIVERY);
      const shelf = stock.get(path(c).item).with({ idempotencyKey: keyOf(c) });
      return c.json({ available: await shelf.ask.add(count).catch(refuseReuse) });
    })
    .post("/customers/:customer/orders", async (c) => {
      const { customer } = path(c);
      const purchase = { customer, ...await body(c, PURCHASE) };
      const idempotencyKey = keyOf(c);
      // A repeat must reach the same entity, and another customer's key must not.
      const id = createHash("sha256").update(JSON.stringify([customer, idempotencyKey]))
        .digest("hex").slice(0, 24);
      const order = orders.get(id).with({ idempotencyKey }).ask.place(purchase);
      return c.json(await order.catch(refuseReuse), 201, { location: `/orders/${id}` });
    })
    .get("/customers/:customer/orders", (c) => page(c, `by ${path(c).customer}`))
    .get("/orders/unpaid", (c) => page(c, "unpaid"))
    .get(
      "/orders/:id",
      async (c) => c.json(await orders.peek(path(c).id) ?? fail(404, "No such order")),
    )
    .get("/ready", async (c) => {
      const all = await Promise.all(Object.values(shop).map((each) => each.stats()));
      const ready = all.every((stats) => stats.ready);
      return c.json({ ready }, ready ? 200 : 503);
    })
    .get("/metrics", async (c) =>
      c.body(toPrometheus(await engine.stats()), 200, {
        "content-type": "text/plain; version=0.0.4; charset=utf-8",
      }))
    .notFound(() => fail(404, "No such route"))
    .onError((error, c) => {
      if (error instanceof HTTPException) return c.json({ error: error.message }, error.status);
      if (error instanceof AskError) {
        return c.json({ error: "No answer. Try again, with the same Idempotency-Key" }, 503);
      }
      console.error(error);
      return c.json({ error: "Something went wrong" }, 500);
    });
}

function path(c: Context): Record<string, string> {
  return check(PATH, c.req.param());
}

async function body<T>(c: Context, schema: z.ZodType<T>): Promise<T> {
  return check(schema, await c.req.json().catch(() => fail(400, "The body is not JSON")));
}

/** Without the header, each request is a new one. */
function keyOf(c: Context): string {
  return check(HEADERS, c.req.header())["idempotency-key"] ?? crypto.randomUUID();
}

function refuseReuse(error: unknown): never {
  if ((error as { code?: string }).code !== "IDEMPOTENCY_KEY_REUSED") throw error;
  fail(422, "This Idempotency-Key has been used for another request");
}

function check<T>(schema: z.ZodType<T>, input: unknown): T {
  const { data, error } = schema.safeParse(input);
  if (error) fail(400, [...error.issues[0].path, error.issues[0].message].join(": "));
  return data;
}

function fail(status: HTTPException["status"], message: string): never {
  throw new HTTPException(status, { message });
}
