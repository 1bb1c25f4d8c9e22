import { assert, assertEquals, assertRejects } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { postgres } from "@troupe/actors/postgres";
import { randomBytes } from "node:crypto";
import { agreesWithModel } from "../entities/collection_model.ts";
import { Shelf, TransactionalShelf } from "../entities/shelf.ts";
import { assertKeyReused } from "../entities/support.ts";
import { startEngine } from "../support/engine.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";
import { range } from "../support/values.ts";
import { audit, book, Booking, NAMES, Register } from "../workflows/bookings/bookings.ts";
import { lacksPgBouncer, startPgBouncer } from "./pgbouncer.ts";
import { openTallies } from "./tally.ts";

postgresTest("entities on PostgreSQL", async (t) => {
  await using server = await startPostgres();
  await using engine = await startEngine();
  const store = postgres(server.url);

  await t.step("collections and indexes agree with a model", async () => {
    await agreesWithModel(await entities(engine, Shelf, { name: "plain", store }), false, 1);
    await agreesWithModel(
      await entities(engine, TransactionalShelf, { name: "t", store }),
      true,
      2,
    );
  });

  await t.step(
    "names, keys and values of the greatest length fit, also incompressible",
    async () => {
      const text = (length: number) =>
        String.fromCharCode(
          ...range(length).map(() => 0x1000 + randomBytes(2).readUint16BE() % 0xc000),
        );
      const [name, start, part, row, value] = [42, 511, 128, 512, 256].map(text);
      const keys = [`${start}a`, `${start}b`];
      const shelves = await entities(engine, TransactionalShelf, { name, store });
      for (const key of keys) {
        await shelves.get(key).with({ idempotencyKey: text(256) }).ask
          .send(name, key, ["set", part, row, key], ["index", part, value], ["set", "c", 1, 1]);
        await shelves.get(key).with({ id: text(256), at: Date.now() + 1e9 }).enqueue.run();
        for await (const _ of shelves.get(key).ask.feed({})) break;
        assertEquals(await shelves.get(key).ask.run(["get", part, row]), [key]);
      }
      assertEquals(await Array.fromAsync(shelves.find(part)), keys.map((key) => ({ key, value })));
      assertEquals((await Array.fromAsync(shelves.keys())).sort(), keys);
    },
  );

  await t.step("workflows end rightly", async () => {
    await using registers = await entities(engine, Register, { name: NAMES.registers, store });
    await using bookings = await entities(engine, Booking, {
      name: NAMES.bookings,
      store,
      maxActive: 8,
    });
    await Promise.all(range(40).map((n) => book(engine, { bookings, registers }, n)));
    await audit(engine, { bookings, registers }, range(40));
    engine.logs.entries.length = 0;
  });

  await t.step("commits of many keys share transactions", async () => {
    await using tallies = await openTallies(engine, server.url, { schema: "shared" });
    await Promise.all(range(1000).map((n) => tallies.get(`${n}`).ask.add(1)));
    const [count] = await server.sql("SELECT count(DISTINCT xmin::text) FROM shared.entities");
    assert(+count < 250, count);
  });

  await t.step("an idempotency key holds across a restart", async () => {
    for (const _ of range(2)) {
      await using tallies = await openTallies(engine, server.url);
      const once = tallies.get("once").with({ idempotencyKey: "k" });
      assertEquals(await once.ask.add(1), 1);
      await assertKeyReused(() => once.ask.add(2));
    }
  });

  await t.step("a message reaches a name that another process has", async () => {
    await using other = await startEngine({ cores: 1 });
    await using theirs = await openTallies(other, server.url, { name: "theirs" });
    await using ours = await openTallies(engine, server.url);
    await ours.get("a").ask.give("b", 3, "theirs");
    await theirs.get("b").ask.reach(3);
  });

  await t.step("a message that has slipped past one that was put off waits for it", async () => {
    const first = await entities(engine, TransactionalShelf, { name: "first", store });
    for (const n of [1, 2]) {
      await first.get("a").ask.send("late", "b", ["set", "c", n, 0], ["save", n]);
    }
    await server.sql(`UPDATE troupe.messages SET due = ${Date.now() + 1500}
      WHERE serial = (SELECT min(serial) FROM troupe.messages WHERE name = 'late')`);
    const late = await entities(engine, TransactionalShelf, { name: "late", store });
    for await (const [n] of late.get("b").ask.feed({})) {
      assertEquals(n, 1);
      break;
    }
    for await (const _ of late.get("b").ask.feed({ after: 1 })) break;
    assertEquals(await late.peek("b"), 2);
  });
  assertEquals(engine.logs.entries, []);
});

Deno.test("PgBouncer in transaction mode will do", { ignore: lacksPgBouncer() }, async () => {
  await using server = await startPostgres();
  await using pooler = await startPgBouncer(server);
  await using engine = await startEngine();
  await using other = await startEngine({ cores: 1 });
  const store = postgres(pooler.url);
  await agreesWithModel(await entities(engine, TransactionalShelf, { name: "t", store }), true, 3);
  const tallies = await openTallies(engine, pooler.url);
  await assertRejects(() => openTallies(other, pooler.url), Deno.errors.Busy);
  await server.kill();
  const giving = Promise.all(range(100).map((n) => tallies.get(`${n}`).ask.give("sum", 1)));
  await server.revive();
  await giving;
  await tallies.get("sum").ask.reach(100);
  await tallies.close();
  assertEquals(await (await openTallies(other, pooler.url)).peek("sum"), 100);
});
