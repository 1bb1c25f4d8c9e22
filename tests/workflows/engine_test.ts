import { assertEquals, assertGreater, assertRejects } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { tempStore } from "../entities/support.ts";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Brief, Doomed, Endless, Held, Log, Racing } from "./actors.ts";
import { DAY } from "./support.ts";

const WAYS = ["signal", "sleep", "ask"];

async function openHeld(store: string, held: boolean) {
  const engine = await startEngine();
  const log = await engine.spawn(Log);
  const runs = await entities(engine, Held, { name: "held", store, args: [log, held] });
  return Object.assign(engine, { log, runs });
}

Deno.test("a stop of the engine fails no step, and the next engine runs it under its id", async () => {
  using store = tempStore();
  let ids: string[];
  {
    await using engine = await openHeld(store.path, true);
    for (const way of WAYS) await engine.runs.get(way).ask.start(way);
    ids = (await engine.log.ask.reach(6)).filter((line) => !line.startsWith("first")).sort();
  }
  await using engine = await openHeld(store.path, false);
  const results = await Promise.all(WAYS.map((way) => engine.runs.get(way).ask.result()));
  assertEquals([results.sort(), (await engine.log.ask.reach(3)).sort()], [ids, ids]);
  assertEquals(engine.logs.entries, []);
});

Deno.test("a damaged journal is reported, and no step runs again for it", async () => {
  using store = tempStore();
  {
    await using engine = await openHeld(store.path, true);
    await engine.runs.get("a").ask.start("signal");
    await engine.log.ask.reach(2);
  }
  store.sql("UPDATE collections SET checksum = checksum + 1");
  await using engine = await openHeld(store.path, false);
  const { ask } = engine.runs.get("a");
  await assertRejects(() => ask.result(), Error, "damaged");
  await engine.logs.find(({ message }) => message.includes("Cannot go on with the run"));
  assertEquals(await engine.log.ask.reach(0), []);
  store.sql("UPDATE collections SET checksum = checksum - 1");
  assertEquals([await ask.result()], await engine.log.ask.reach(1));
});

Deno.test("on busy cores too, a replay gives outcomes in their first order", async () => {
  await using engine = await startEngine();
  const open = () => entities(engine, Racing, { name: "racing" });
  const keys = range(30).map(String);
  let runs = await open();
  for (const key of keys) runs.get(key).tell.start();
  await runs.close();
  runs = await open();
  await Promise.all(keys.map(async (key) => {
    await runs.get(key).ask.signal("again");
    const [first, replayed] = await runs.get(key).ask.result();
    assertEquals([replayed, first.length], [first, 20]);
  }));
});

Deno.test("a close that cuts off runs has lost no save", async () => {
  using store = tempStore();
  await using engine = await startEngine();
  const runs = await entities(engine, Endless, { name: "endless", store: store.path });
  await Promise.all(range(8).map((n) => runs.get(`${n}`).ask.start(n % 2 === 0)));
  await runs.close();
  assertEquals(engine.logs.entries, []);
});

Deno.test("a run that fails as its lease is renewed is kept for keepFor", async () => {
  await using engine = await startEngine();
  const runs = await entities(engine, Doomed, { name: "doomed" });
  await Promise.all(
    range(100).map(async (n) => {
      const { ask } = runs.get(`${n}`);
      await ask.start();
      await ask.hold();
      await assertRejects(() => ask.result(), Error, "doomed");
      assertGreater(await ask.timeLeft(), 29 * DAY);
    }),
  );
});

Deno.test("result gives the run's error, also if retry comes right behind it", async () => {
  await using engine = await startEngine();
  const runs = await entities(engine, Brief, { name: "brief" });
  await Promise.all(
    range(100).map(async (n) => {
      const { ask } = runs.get(`${n}`);
      const fails = () => assertRejects(() => ask.result(), Error, "no");
      await ask.start();
      await fails();
      await Promise.all([fails(), ask.retry()]);
    }),
  );
});
