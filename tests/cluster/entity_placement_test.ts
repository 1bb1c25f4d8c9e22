// What a host must not depend on, and the mistakes that it points out.

import { assert, assertEquals, assertLess, assertMatch, assertRejects } from "@std/assert";
import { AskError } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { partitionOf } from "../../core/entities/keys.ts";
import { startEngine } from "../support/engine.ts";
import { tempDir } from "../support/temp_dir.ts";
import { Item } from "./entity_actors.ts";
import { blockCore, keysUpTo, startHost, STREAM, warningsOf, whereAre } from "./entity_nodes.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, operate, startNode } from "./nodes.ts";
import {
  BEGUN,
  Giver,
  INTERRUPTED,
  ReentrantReporter,
  Reporter,
  RUNS,
  TransactionalGiver,
} from "./placement_actors.ts";

const failureTimeout = 1000;
const newWords = () => new Int32Array(new SharedArrayBuffer(12));
/** The second host gets the upper half of the partitions. */
const MOVING = keysUpTo(60).filter((key) => partitionOf(key) >= 512);

natsTest("a blocked core holds up no key of another core, in a join or a close", async () => {
  await using nats = await startNats();
  await using a = await startHost(nats, "a", { cores: 2 });
  const [blocked, free] = [0, 1].map((core) => MOVING.filter((k) => partitionOf(k) % 2 === core));
  await whereAre(a.items, MOVING);
  using block = await blockCore(a.engine);
  const early = blocked.map((key) => a.items.get(key).ask.add(1));
  await using b = await startHost(nats, "b");
  const late = blocked.map((key) => b.items.get(key).ask.add(1));
  const where = (key: string) => b.items.get(key).with({ timeout: 5000 }).ask.where();
  assertEquals(await Promise.all(free.map(where)), free.map(() => "b"));
  const closing = a.items.close();
  const rest = keysUpTo(60).filter((key) => partitionOf(key) % 2 === 1);
  await eventually(async () => !(await Promise.all(rest.map(where))).includes("a"), 5000);
  block[Symbol.dispose]();
  assertEquals(await Promise.all([...early, ...late]), [1, 2].flatMap((n) => blocked.map(() => n)));
  await closing;
});

for (const Class of [Reporter, ReentrantReporter]) {
  natsTest(
    `a ${Class.name} is interrupted in time, though the main thread is blocked`,
    async () => {
      await using nats = await startNats();
      await using node = await startNode(nats, { failureTimeout });
      const words = newWords();
      node.cluster.allow(Reporter, ["work", "run"]);
      const reporters = await node.cluster.entities(Class, { name: "reporters", args: [words] });
      reporters.get("k").tell.work();
      await eventually(() => Atomics.load(words, BEGUN));
      // Before another host could have the key.
      assertEquals(Atomics.wait(words, INTERRUPTED, 0, 1.5 * failureTimeout), "ok");
      await node.engine.logs.find(({ message }) => message.includes("its lease has lapsed"));
      assertEquals(await reporters.get("k").ask.run(), 0);
    },
  );
}

natsTest(
  "a core that was blocked keeps a renewed lease, and runs no mail without one",
  async () => {
    await using nats = await startNats();
    await using node = await startNode(nats, { failureTimeout });
    const words = newWords();
    node.cluster.allow(Reporter, ["run"]);
    const reporters = await node.cluster.entities(Reporter, { name: "reporters", args: [words] });
    const { ask } = reporters.get("k");
    await ask.run();
    for (const lapses of [false, true]) {
      using block = await blockCore(node.engine);
      const outcome = ask.run().catch((error) => error);
      await node.engine.sleep(lapses ? 50 : 1.2 * failureTimeout);
      if (lapses) Atomics.wait(words, BEGUN, 0, failureTimeout);
      block[Symbol.dispose]();
      const result = await outcome;
      const lost = warningsOf(node.engine).filter((warning) => warning.includes("has lost"));
      if (!lapses) assertEquals([result, lost], [0, []]);
      else assert(result instanceof AskError && result.reason === "unreachable", result);
    }
    assertEquals(Atomics.load(words, RUNS), 2);
  },
);

for (const Class of [Giver, TransactionalGiver]) {
  natsTest(`a ${Class.name}'s result that cannot cross nodes arrives, with a warning`, async () => {
    await using nats = await startNats();
    await using a = await startHost(nats, "a", { cores: 2 });
    a.cluster.allow(Giver, ["text", "response", "items", "fine"]);
    const givers = await a.cluster.entities(Class, { name: "givers" });
    const local = await entities(a.engine, Class, { name: "local" });
    await local.get("k").ask.text(2e6);
    await givers.get("k").ask.text(1e6);
    await givers.get("k").ask.fine();
    assertEquals(warningsOf(a.engine), []);
    for (const key of keysUpTo(6)) {
      const { ask } = givers.get(key);
      assertEquals((await ask.text(2e6)).length, 2e6);
      assertEquals(await (await ask.response()).text(), "body");
      assertEquals((await Array.fromAsync(ask.items())).length, 2);
    }
    const [text, response, items, ...more] = warningsOf(a.engine);
    assertMatch(text, /"text" of the entities "givers" .* larger than the \d+ bytes/);
    assertMatch(response, /"response" .* result is a Response/);
    assertMatch(items, /"items" .* result.blob is a Blob/);
    assertEquals(more, []);
  });
}

natsTest("results that are costly to check are sampled, and other methods' are not", async () => {
  await using nats = await startNats();
  await using a = await startNode(nats);
  a.cluster.allow(Giver, ["costly", "response"]);
  const { ask } = (await a.cluster.entities(Giver, { name: "givers" })).get("k");
  const results = await Promise.all(Array.from({ length: 20 }, () => ask.costly()));
  // Each is read once to send it, and once more if it is checked.
  assertLess(results.at(-1)!.reads, 2 * results.length);
  await (await ask.response()).text();
  await a.engine.logs.find(({ message }) => message.includes("result is a Response"));
});

natsTest("moveTimeout is how long work behind later gets when its key moves", async () => {
  await using nats = await startNats();
  await using a = await startNode(nats);
  await using b = await startNode(nats);
  a.cluster.allow(Giver, ["slowly"]);
  const open = (moveTimeout: number, { cluster } = a) =>
    cluster.entities(Giver, { name: `within ${moveTimeout}`, moveTimeout });
  await assertRejects(() => open(-1), RangeError, "moveTimeout");
  const outcomes = [
    (await open(0)).get(MOVING[0]).ask.slowly(1500).catch((error) => error.reason),
    (await open(Infinity)).get(MOVING[0]).ask.slowly(2800),
  ];
  await a.engine.logs.reach(2);
  await Promise.all([open(0, b), open(Infinity, b)]);
  assertEquals(await Promise.all(outcomes), ["stopped", "done"]);
});

natsTest("mistakes that would lose or mix states are pointed out", async (t) => {
  await using nats = await startNats();
  await using operator = await operate(nats);
  await using a = await startHost(nats, "a");
  await using b = await startHost(nats, "b");
  await using other = await startNode(nats);
  async function warned(pattern: RegExp) {
    await other.engine.logs.find(({ message }) => pattern.test(message));
    assertMatch(warningsOf(other.engine).at(-1)!, pattern);
  }

  await t.step("another class under the same name", async () => {
    assertEquals([...warningsOf(a.engine), ...warningsOf(b.engine)], []);
    await using _givers = await other.cluster.entities(Giver, { name: "items" });
    await warned(/"items" with the class "Giver", and another node with "Item"/);
    assertEquals(warningsOf(other.engine).length, 1);
    await a.engine.logs.find(({ message }) => message.includes('another node with "Giver"'));
  });

  await t.step("a stream in memory", async () => {
    await operator.streams.add({
      name: "TROUPE_default_ENTITIES_brief",
      subjects: ["troupe.default.entities.brief.>"],
      max_msgs_per_subject: 1,
      storage: "memory",
    });
    await other.cluster.entities(Giver, { name: "brief" });
    await warned(/TROUPE_default_ENTITIES_brief is in memory/);
  });

  await t.step("a stream that is lost", async () => {
    await b.engine.stop();
    await operator.streams.delete(STREAM);
    await a.engine.logs.find(({ message }) => message.includes('"items" has been lost'));
  });

  await t.step("an import of a name that the store lacks", async () => {
    using folder = tempDir("troupe-import-");
    const store = `${folder.path}/shop.db`;
    {
      await using engine = await startEngine({ cores: 1 });
      for (const name of ["carts", "shard 1"]) {
        await (await entities(engine, Item, { name, store, args: [""] })).get("k").ask.put(1);
      }
    }
    const copy = (name: string) => other.cluster.importEntities({ name, store });
    for (const name of ["cart", "Carts", "crats", "carts ", "darts"]) {
      await assertRejects(() => copy(name), Deno.errors.NotFound, 'Did you mean "carts"?');
    }
    await assertRejects(() => operator.streams.info("TROUPE_default_ENTITIES_cart"));
    // These may be names that have nothing stored.
    for (const name of ["stock", "shard 2"]) {
      assertEquals(await copy(name), { copied: 0, skipped: 0 });
      await warned(RegExp(`no key to import for "${name}".* "carts", "shard 1"`));
    }
  });
});
