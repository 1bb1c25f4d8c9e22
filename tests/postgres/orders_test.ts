import { assertEquals, assertMatch } from "@std/assert";
import { natsTest, startNats } from "../cluster/nats_server.ts";
import { taskArgs } from "../examples/io_examples.ts";
import { rush, startOrders } from "../examples/orders_server.ts";
import { lacksPostgres, postgresTest, startPostgres } from "../support/postgres.ts";
import { runDeno } from "../support/process.ts";

postgresTest("the orders example's books balance on PostgreSQL, which it then serves", async () => {
  await using server = await startPostgres();
  const store = ["--store", server.url];
  const { code, stdout, stderr } = await runDeno(
    taskArgs("orders", "--chaos", "--kills", "1", ...store),
  );
  assertEquals([code, stderr], [0, ""]);
  assertMatch(stdout, / [1-9]\d* paid.*The books balance\.\n$/s);

  await using orders = await startOrders(...store);
  assertEquals((await orders.get("/customers/ada/orders?limit=1")).orders[0].customer, "ada");
  assertEquals((await orders.call("/ready")).status, 200);
  await server.stop();
  assertEquals(await orders.call("/ready"), { status: 503, body: { ready: false } });
});

const clusterTest = lacksPostgres() ? postgresTest : natsTest;

clusterTest("the orders example is one shop in two processes", async () => {
  await using server = await startPostgres();
  await using nats = await startNats();
  const flags = ["--store", server.url, "--nats", nats.url];
  await using one = await startOrders(...flags);
  await using two = await startOrders(...flags);
  await rush(one, two);

  await one.post("/stock/jam", { count: 1 });
  const placed = await one.post("/customers/ada/orders", { item: "jam", count: 1 }, "k");
  one.child.kill("SIGTERM");
  assertEquals([(await one.ended).code, one.stderr.entries], [0, []]);
  assertEquals(await two.post("/customers/ada/orders", { item: "jam", count: 1 }, "k"), placed);
  assertEquals(await two.outcome(placed.body.id), "paid");
  assertEquals((await two.call("/ready")).status, 200);
});
