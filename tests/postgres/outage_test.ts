import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { AskError } from "@troupe/actors";
import { inspected } from "../inspector/inspected.ts";
import { startEngine } from "../support/engine.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";
import { range } from "../support/values.ts";
import { startProxy } from "./proxy.ts";
import { openTallies } from "./tally.ts";

const ENQUEUED = "SELECT last_value FROM troupe.messages_serial_seq";

postgresTest("a commit whose request or answer is lost is applied once", async () => {
  await using server = await startPostgres();
  await using proxy = await startProxy(server);
  await using engine = await startEngine();
  const tallies = await openTallies(engine, proxy.url);
  let given = 0;
  for (const fault of ["lose request", "lose answer", "delay request"] as const) {
    const struck = proxy.strike("giver", fault);
    assertEquals(await tallies.get("giver").ask.give("taker", 1), -++given);
    if (fault === "delay request") await (await struck)();
    await tallies.get("taker").ask.reach(given);
    assertEquals(await server.sql(ENQUEUED), [`${given}`], fault);
  }
  assertEquals([await tallies.peek("giver"), await tallies.peek("taker")], [-3, 3]);
});

postgresTest("a commit that was given up cannot land behind the key's next load", async () => {
  await using server = await startPostgres();
  await using proxy = await startProxy(server);
  await using engine = await startEngine();
  const tallies = await openTallies(engine, proxy.url, { outageTimeout: 1000 });
  const struck = proxy.strike("giver", "delay request").finally(proxy.cut);
  await assertRejects(() => tallies.get("giver").ask.give("taker", 1), Error, "unavailable");
  proxy.reopen();
  let seen;
  while ((seen = await tallies.get("giver").ask.get().catch(() => undefined)) === undefined);
  await (await struck)();
  assertEquals([seen, await server.sql("SELECT count(*) FROM troupe.entities")], [0, ["0"]]);
});

postgresTest("restarts of the server are ridden out, on four connections", async () => {
  await using server = await startPostgres();
  await using engine = await startEngine();
  const tallies = await openTallies(engine, server.url, { maxActive: 8 });
  let going = true;
  const counts = range(32).map(async (n) => {
    let count = 0;
    while (going) assertEquals(await tallies.get(`${n}`).ask.give("sum", 1), -++count);
    return count;
  });
  const progress = async () =>
    tallies.get("sum").ask.reach(await tallies.get("sum").ask.get() + 100);
  for (const end of [server.stop, server.kill, server.kill]) {
    await progress();
    await end();
    await server.revive();
  }
  await progress();
  const [connections] = await server
    .sql("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'troupe'");
  assert(+connections >= 1 && +connections <= 4, connections);
  going = false;
  const total = (await Promise.all(counts)).reduce((sum, count) => sum + count);
  await tallies.get("sum").ask.reach(total);
  await tallies.close();
  assertEquals(await server.sql("SELECT count(*) FROM troupe.messages"), ["0"]);
  assertEquals(await (await openTallies(engine, server.url)).peek("sum"), total);
  assertEquals(engine.logs.entries.filter(({ level }) => level === "error"), []);
});

postgresTest("a long outage is an error that says so, and never an empty state", async (t) => {
  await using server = await startPostgres();
  await using engine = await startEngine();
  const tallies = await openTallies(engine, server.url, { outageTimeout: 1000, idleTimeout: 0 });
  await tallies.get("a").ask.add(5);
  const ways = { stopped: [server.stop, server.revive], frozen: [server.freeze, server.thaw] };
  for (const [name, [begin, end]] of Object.entries(ways)) {
    await t.step(name, async () => {
      await begin();
      const calls = [
        tallies.get("a").ask.get(),
        tallies.peek("a"),
        Array.fromAsync(tallies.keys()),
      ];
      for (const error of await Promise.all(calls.map((call) => assertRejects(() => call)))) {
        assertMatch(String(error), /PostgreSQL has been unavailable for more than 1000 ms/);
      }
      await end();
      assertEquals(await tallies.get("a").ask.get(), 5);
    });
  }
  assert(!Deno.inspect(engine.logs.entries, { depth: 9 }).includes(server.password));
  server.freeze();
  await tallies.close();
});

postgresTest("the inspector shows an outage, and no password", async () => {
  await using server = await startPostgres();
  await using at = await inspected();
  await using tallies = await openTallies(at.engine, server.url, { outageTimeout: 1000 });
  await at.until((view) => JSON.stringify(view).includes("tallies"));
  await server.stop();
  await assertRejects(() => tallies.get("a").ask.get());
  const view = await at.until((view) => JSON.stringify(view).includes("unavailable") && view);
  assert(!JSON.stringify(view).includes(server.password));
  await server.revive();
});

postgresTest("entities close if the server has lost commits that it had confirmed", async () => {
  await using server = await startPostgres();
  await using engine = await startEngine();
  const tallies = await openTallies(engine, server.url);
  await tallies.get("a").ask.add(1);
  await server.sql("UPDATE troupe.hosts SET batch = 0; DELETE FROM troupe.entities");
  await assertRejects(() => tallies.get("a").ask.add(1));
  await tallies.closed;
  await engine.logs.find(({ message }) => message.includes("has lost commits"));
  assertEquals(await (await openTallies(engine, server.url)).get("a").ask.add(1), 1);
});

postgresTest("a replica that is behind is an outage, and nothing is read from it", async () => {
  await using server = await startPostgres();
  await using proxy = await startProxy(server);
  await using engine = await startEngine({ cores: 1 });
  const tallies = await openTallies(engine, proxy.url, { outageTimeout: 2000, idleTimeout: 0 });
  await using replica = await startPostgres({
    replicaOf: server.url,
    settings: { recovery_min_apply_delay: "1h" },
  });
  await tallies.get("a").ask.add(5);
  proxy.redirect(replica);
  await assertRejects(() => tallies.peek("a"), Error, "read-only");
  await assertRejects(() => tallies.get("a").ask.get(), Error, "read-only");
  proxy.redirect(server);
  assertEquals(await tallies.get("a").ask.add(1), 6);
});

postgresTest("entities close if the server has lost their claim to the name", async () => {
  await using server = await startPostgres();
  await using engine = await startEngine({ cores: 1 });
  await (await openTallies(engine, server.url)).close();
  await server.sql(
    `CREATE FUNCTION lose() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END';
    CREATE TRIGGER lose BEFORE INSERT ON troupe.hosts FOR EACH ROW EXECUTE FUNCTION lose()`,
  );
  const tallies = await openTallies(engine, server.url);
  await assertRejects(() => tallies.get("a").ask.add(1), Error, "has lost commits");
  await tallies.closed;
});

postgresTest(
  "while the server is frozen, the core goes on, and what waits is limited",
  async () => {
    await using server = await startPostgres();
    await using engine = await startEngine({ cores: 1 });
    const tallies = await openTallies(engine, server.url, { mailboxLimit: 20 });
    await tallies.get("idle").ask.add(1);
    server.freeze();
    const sent = range(100).map((n) => tallies.get(`${n}`).enqueue.add(1));
    assertEquals((await assertRejects(() => Promise.all(sent), AskError)).reason, "mailbox-full");
    assertEquals(await tallies.get("idle").ask.get(), 1);
    server.thaw();
    const taken = (await Promise.allSettled(sent)).flatMap(({ status }, n) =>
      status === "fulfilled" ? [n] : []
    );
    assertEquals(taken.length, 20);
    await Promise.all(taken.map((n) => tallies.get(`${n}`).ask.reach(1)));
  },
);
