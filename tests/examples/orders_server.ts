import { assertEquals } from "@std/assert";
import { setTimeout as sleep } from "node:timers/promises";
import { startDeno } from "../support/process.ts";
import { range } from "../support/values.ts";
import { taskArgs } from "./io_examples.ts";

type Server = Awaited<ReturnType<typeof startOrders>>;

export async function startOrders(...flags: string[]) {
  const process = startDeno(taskArgs("orders", "--port", "0", ...flags));
  const line = await Promise.race([
    process.stdout.find((line) => line.startsWith("Listening on ")),
    process.ended.then(() => Promise.reject(new Error(process.stderr.entries.join("\n")))),
  ]);
  const url = line.replace("Listening on ", "");

  async function call(path: string, request?: RequestInit) {
    const response = await fetch(url + path, request);
    return { status: response.status, body: await response.json() };
  }
  const get = async (path: string) => (await call(path)).body;
  const post = (path: string, body: unknown, key?: string) =>
    call(path, {
      method: "POST",
      body: typeof body === "string" ? body : JSON.stringify(body),
      headers: key === undefined ? {} : { "Idempotency-Key": key },
    });
  /** The status that an order ends with. */
  async function outcome(id: string): Promise<string> {
    for (const deadline = Date.now() + 30_000;; await sleep(20)) {
      const { status } = await get(`/orders/${id}`);
      if (status !== "pending" || Date.now() > deadline) return status;
    }
  }
  return Object.assign(process, { url, call, get, post, outcome });
}

/** Twenty customers want eight teas. Each request is sent to both servers at once. */
export async function rush(one: Server, two: Server) {
  const both = (path: string, body: unknown) =>
    Promise.all([one, two].map((server) => server.post(path, body, "rush")));
  await both("/stock/tea", { count: 8 });
  const outcomes = await Promise.all(
    range(20).map(async (n) => {
      const [first, second] = await both(`/customers/${n}/orders`, { item: "tea", count: 1 });
      assertEquals([first.status, second], [201, first]);
      const others = await both(`/customers/${n}/orders`, { item: "tea", count: 2 });
      assertEquals(others.map(({ status }) => status), [422, 422]);
      return await two.outcome(first.body.id);
    }),
  );
  assertEquals(outcomes.sort(), range(20).map((n) => n < 12 ? "out of stock" : "paid"));
  assertEquals(await one.get("/stock/tea"), { available: 0 });
  assertEquals((await one.get("/orders/unpaid")).orders.length, 12);
}
