import { AskError } from "@troupe/actors";
import type { Entities } from "@troupe/actors/entities";
import { type Context, Hono } from "hono";
import { HTTPException } from "hono/http-exception";
import type { Cart } from "./cart.ts";
import { OutOfStock, type Stock } from "./stock.ts";

const USER = ":user{[^/]{1,100}}";
const ITEM = ":item{[^/]{1,100}}";

export function shopApi(carts: Entities<Cart>, stock: Entities<Stock>): Hono {
  const cart = (c: Context) => carts.get(c.req.param("user")!).ask;
  const shelf = (c: Context) => stock.get(c.req.param("item")!).ask;
  return new Hono()
    .get(`/stock/${ITEM}`, async (c) => c.json({ available: await shelf(c).available() }))
    .post(`/stock/${ITEM}`, async (c) => c.json({ available: await shelf(c).restock(countOf(c)) }))
    .get(`/carts/${USER}`, async (c) => c.json(await cart(c).items()))
    .post(`/carts/${USER}/checkout`, async (c) => c.json(await cart(c).checkOut()))
    .post(
      `/carts/${USER}/items/${ITEM}`,
      async (c) => c.json(await cart(c).add(c.req.param("item"), countOf(c))),
    )
    .onError((error, c) => {
      if (error instanceof HTTPException) return c.json({ error: error.message }, error.status);
      if (error instanceof OutOfStock) {
        return c.json({ error: error.message, available: error.available }, 409);
      }
      if (error instanceof AskError) {
        return c.json({ error: "No answer", mayHaveRun: error.mayHaveRun }, 503);
      }
      console.error(error);
      return c.json({ error: "Something went wrong" }, 500);
    });
}

function countOf(c: Context): number {
  const count = c.req.query("count") ?? "1";
  if (/^[1-9]\d{0,5}$/.test(count)) return Number(count);
  throw new HTTPException(400, { message: "count must be a whole number from 1 to 999999" });
}
