// CHAOS_SCALE=25 tries that many times the seeds.

import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { agreesWithModel } from "./collection_model.ts";
import { beforeCommits, events, type Hand, test, TransactionalHand } from "./hands.ts";
import { Shelf, type Step, TransactionalShelf } from "./shelf.ts";
import { tempStore } from "./support.ts";

const SEEDS = Number(Deno.env.get("CHAOS_SCALE") ?? 1);

for (const kind of ["memory", "SQLite"]) {
  Deno.test(`on real cores and in ${kind}`, async (t) => {
    using file = tempStore();
    await using engine = await startEngine();
    const store = kind === "memory" ? undefined : file.path;
    const open = (name: string) => entities(engine, TransactionalShelf, { name, store });

    await t.step("collections and indexes agree with a plain model", async () => {
      for (const seed of range(2 * SEEDS)) {
        const Class = seed % 2 ? TransactionalShelf : Shelf;
        await using shelves = await entities(engine, Class, {
          name: `${seed}`,
          store,
          maxActive: 2,
        });
        await agreesWithModel(shelves, Class === TransactionalShelf, seed);
      }
    });

    await t.step("find reads page after page, over all cores", async () => {
      await using shelves = await open("many");
      const all = range(600).map((n) => ({ key: `${1000 + n}`, value: n >> 2 }));
      await Promise.all(
        all.map(({ key, value }) => shelves.get(key).ask.run(["index", "i", value])),
      );
      assertEquals(await Array.fromAsync(shelves.find("i")), all);
      const options = { reverse: true, limit: 513, after: all[598] };
      assertEquals(await Array.fromAsync(shelves.find("i", options)), all.slice(85, 598).reverse());
    });

    await t.step(
      "queued messages reach another name on every core, and a feed follows them",
      async () => {
        await using senders = await open("senders");
        await using shelves = await open("shelves");
        const keys = range(6).map(String);
        const feeds = keys.map((key) => Array.fromAsync(shelves.get(key).ask.feed({ limit: 50 })));
        for (const n of range(50)) {
          for (const key of keys) senders.get("a").tell.send("shelves", key, ["set", "c", n, key]);
        }
        assertEquals(await Promise.all(feeds), keys.map((key) => range(50).map((n) => [n, key])));
      },
    );

    await t.step("an answer that waits for its commit may hold what moves", async () => {
      await using shelves = await open("moving");
      const { response, port } = await shelves.get("a").ask.movables();
      port.postMessage("by port");
      const { data } = await new Promise<MessageEvent>((resolve) => port.onmessage = resolve);
      port.close();
      assertEquals([await response.text(), data], ["body", "by port"]);
    });
  });
}

Deno.test("no commit spans two stores, and a damaged row fails the read that meets it", async () => {
  using store = tempStore();
  await using engine = await startEngine({ cores: 1 });
  const shelves = await entities(engine, Shelf, {
    name: "shelves",
    store: store.path,
    maxAttempts: 1,
  });
  await entities(engine, Shelf, { name: "in memory" });
  const { ask } = shelves.get("a");
  await assertRejects(() => ask.send("in memory", "a"), TypeError, "another store");

  const once = shelves.get("a").with({ idempotencyKey: "k" }).ask;
  const steps: Step[] = [["set", "c", 1, 1], ["set", "c", 2, 2], ["index", "i", 1]];
  await once.run(...steps);
  await ask.send("closed", "a", ["set", "c", 1, "damaged"]);
  await ask.send("closed", "a", ["set", "c", 2, "sound"]);
  store.sql("UPDATE collections SET value = x'920107' WHERE value = x'920102'");
  store.sql("UPDATE index_entries SET position = CAST(position || x'00' AS BLOB)");
  store.sql("UPDATE receipts SET result = NULL");
  store.sql("UPDATE messages SET body = 'text' WHERE serial = 1");
  assertEquals(await ask.run(["get", "c", 1], ["list", "c", { limit: 1 }]), [1, [[1, 1]]]);
  const message = 'Cannot read the collection "c" of "a" of "shelves": a row is damaged';
  await assertRejects(() => ask.run(["get", "c", 2]), Error, message);
  await assertRejects(() => ask.run(["list", "c", {}]), Error, message);
  await assertRejects(() => Array.fromAsync(shelves.find("i")), Error, "damaged");
  await assertRejects(() => once.run(...steps), Error, "damaged");

  const closed = await entities(engine, Shelf, {
    name: "closed",
    store: store.path,
    maxAttempts: 1,
  });
  assertEquals(await Array.fromAsync(closed.get("a").ask.feed({ limit: 1 })), [[2, "sound"]]);
  assertEquals(store.sql("SELECT attempts, error FROM messages WHERE due IS NULL"), [
    { attempts: 1, error: "Error: its row is damaged: the checksum does not match" },
  ]);
});

test("a feed gives only what is committed, and lets its entity go when it is left", {
  Class: TransactionalHand,
}, async (scene) => {
  const { ask, engine, hands, number } = scene;
  const put = (key: number) => ({ entity }: Hand["own"]) => entity.collection("c").set(key, "x");
  await Promise.all([1, 2].map((key) => ask("a", put(key))));
  const seen: unknown[] = [];
  const feed = number(async function* ({ entity }) {
    for await (const [key] of entity.collection("c").list({ after: 1, follow: true })) yield key;
  });
  const reading = (async () => {
    for await (
      const key of hands.get("a").with({ timeout: Infinity }).ask.do(
        feed,
      ) as never as AsyncIterable<number>
    ) {
      if (seen.push(key) === 3) break;
    }
  })();
  await assertRejects(() => ask("a", (own) => (put(3)(own), Promise.reject(new Error("no")))));
  {
    using _ = beforeCommits(() => engine.sleep(100));
    const answer = ask("a", put(4));
    await engine.sleep(50);
    assertEquals(seen, [2]);
    await answer;
  }
  await engine.sleep(3_600_000);
  await Promise.all([0, 5].map((key) => ask("a", put(key))));
  await reading;
  assertEquals([seen, events], [[2, 4, 5], ["start a"]]);
  await engine.sleep(3_600_000);
  assertEquals([events, scene.logs.entries], [["start a", "stop a"], []]);
});

test(
  "input past a limit is refused at once, with what was to be stored with it",
  {},
  async (scene) => {
    const { ask, hands } = scene;
    const long = (length: number) => "x".repeat(length + 1);
    const refusals: [(own: Hand["own"]) => Promise<unknown>, string][] = [
      [({ entity }) => entity.collection("c").set(long(512), 1), "limit is 512"],
      [({ entity }) => entity.collection("c").delete(null as never), "a number or a string"],
      [({ entity }) => entity.collection("c").set(1, long(2 ** 24)), "limit of 16777216 bytes"],
      [({ entity }) => entity.collection("c").set(1, { f() {} }), "value.f is a function"],
      [({ entity }) => entity.index(long(128), 1), "limit is 128"],
      [({ entity }) => entity.index("i", long(256)), "limit is 256"],
      [({ entity }) => entity.index("i", new Date(NaN)), "a valid Date"],
    ];
    for (const [refused, cause] of refusals) {
      await assertRejects(() => ask("a", refused), Error, cause);
      await assertRejects(
        () => ask("b", (own) => Promise.all([own.entity.save(1), refused(own)])),
        Error,
        cause,
      );
      await assertRejects(
        () => ask("c", (own) => Promise.all([refused(own), own.entity.save(1)])),
        Error,
        cause,
      );
    }
    assertEquals([await Array.fromAsync(hands.keys()), events.includes("stop a")], [[], false]);
    await ask("a", ({ entity }) => {
      assertThrows(() => entity.collection(""), TypeError, "its name");
      for (
        const options of [{ limit: -1 }, { prefix: 1 }, { follow: true, reverse: true }, {
          from: 1,
        }]
      ) {
        assertThrows(() => entity.collection("c").list(options as never), Error, "Cannot list");
      }
    });
    for (const options of [{ equals: null }, { after: "a" }, { reverse: 1 }, { prefix: "a" }]) {
      assertThrows(() => hands.find("i", options as never), Error, "Cannot find");
    }
  },
);

Deno.test("an index entry is replaced even if it, or its key's list of them, is damaged", async () => {
  using store = tempStore();
  await using engine = await startEngine({ cores: 1 });
  const shelves = await entities(engine, Shelf, { name: "shelves", store: store.path });
  const [a, b] = [shelves.get("a").ask, shelves.get("b").ask];
  const listed = () => Promise.all(["i", "j"].map((name) => Array.fromAsync(shelves.find(name))));
  await b.run(["index", "i", -1]);
  const damages = [
    ...["NULL", "7", "'['", "replace(indexed, 'i', 'k')"]
      .map((list) => `UPDATE entities SET indexed = ${list}`),
    "UPDATE index_entries SET position = CAST(position || x'00' AS BLOB)",
    "UPDATE index_entries SET checksum = 0",
    "DELETE FROM index_entries",
  ];
  for (const damage of damages) {
    for (const value of ["old", "new"]) {
      await a.run(["index", "i", "old"], ["index", "j", "old"]);
      store.sql(`${damage} WHERE key = CAST('a' AS BLOB)`);
      await a.run(["save", 1]);
      await a.run(["index", "i", value]);
      await a.run(["index", "j", undefined]);
      assertEquals(await listed(), [[{ key: "b", value: -1 }, { key: "a", value }], []], damage);
    }
  }
  await b.run(["index", "i", undefined]);
  assertEquals(await Array.fromAsync(shelves.keys()), ["a"]);
  store.sql("UPDATE entities SET state = NULL");
  await a.run(["index", "i", undefined]);
  await assertRejects(() => shelves.peek("a"), Error, "damaged");
});
