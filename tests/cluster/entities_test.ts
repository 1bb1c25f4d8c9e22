import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { AskError } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { partitionOf } from "../../core/entities/keys.ts";
import { startEngine } from "../support/engine.ts";
import { tempDir } from "../support/temp_dir.ts";
import { Client, Gate, Item } from "./entity_actors.ts";
import { keysOn, keysUpTo, startHost, STREAM, whereAre } from "./entity_nodes.ts";
import { natsTest, startCable, startNats } from "./nats_server.ts";
import { eventually, operate, startNode } from "./nodes.ts";

const CALLER = { entities: { host: false } };

natsTest("entities on two nodes, called from a third", async (t) => {
  await using nats = await startNats();
  await using operator = await operate(nats);
  await using a = await startHost(nats, "a", { cores: 2, entities: { idleTimeout: 40 } });
  await using b = await startHost(nats, "b", { entities: { idleTimeout: 40 } });
  await using caller = await startHost(nats, "caller", CALLER);
  const subjects = async (pattern: string) => {
    const subjects_filter = `troupe.default.entities.items.${pattern}`;
    return Object.keys(
      (await operator.streams.info(STREAM, { subjects_filter })).state.subjects ?? {},
    );
  };

  await t.step("each key is one entity, whoever calls", async () => {
    const keys = keysUpTo(40);
    const nodes = [a, b, caller];
    await Promise.all(nodes.flatMap(({ items }) => keys.map((key) => items.get(key).ask.add(1))));
    assertEquals(
      await Promise.all(keys.map((key) => b.items.get(key).ask.get())),
      keys.map(() => 3),
    );
    assertEquals(new Set(await whereAre(caller.items, keys)), new Set(["a", "b"]));
    assertEquals(await Array.fromAsync(caller.items.get("x").ask.count(3)), [1, 2, 3]);
    await Promise.all(keys.map((key) => a.items.get(key).ask.remove()));
  });

  await t.step("keys are data, and a deleted one leaves nothing behind", async () => {
    const keys = ["a.b", "A.b", ">", "*", " \r\n", "\0", "é", "\ud800", "\ufeff", "€".repeat(512)];
    await Promise.all(keys.map((key) => caller.items.get(key).ask.put(key)));
    assertEquals((await Array.fromAsync(caller.items.keys())).sort(), keys.toSorted());
    assertEquals(await Promise.all(keys.map((key) => a.items.get(key).ask.get())), keys);
    await Promise.all(keys.map((key) => caller.items.get(key).ask.remove()));
    assertEquals(await Array.fromAsync(b.items.keys()), []);
    await eventually(async () => (await subjects("key.>")).length === 0);
  });

  await t.step("a method that is not listed is refused, also on the key's own node", async () => {
    const [key] = await keysOn(a.items, "a", 1);
    for (const { items } of [a, b]) {
      await assertRejects(() => items.get(key).ask.secret(), TypeError, "cluster.allow");
    }
    assertEquals(await a.items.get(key).ask.get(), undefined);
  });

  await t.step("the largest state is stored, and a larger one refused", async () => {
    const item = caller.items.get("€".repeat(512));
    await item.ask.put(new Uint8Array(1_044_400));
    await assertRejects(() => item.ask.append(new Uint8Array(100)), RangeError, "limit of 1044480");
    assertEquals((await item.ask.get() as Uint8Array).length, 1_044_400);
  });

  await t.step("an alarm wakes its key, and only the latest keeps a marker", async () => {
    const [key] = await keysOn(a.items, "b", 1);
    const item = caller.items.get(key);
    for (const hours of [1, 2]) await item.ask.wakeAt(Date.now() + hours * 3_600_000);
    await eventually(async () => (await subjects("alarm.>")).length === 1);
    await item.ask.wakeAt(Date.now() + 150);
    await b.engine.logs.find(({ message }) => message.includes(`woken ${key}`));
    await eventually(async () => (await subjects("alarm.>")).length === 0);
  });

  await t.step("an entry that cannot be read fails its key alone, and is not empty", async () => {
    await caller.items.get("bad").ask.put(1);
    const subject = (await subjects("key.*.YmFk"))[0];
    await operator.client.request(subject, Uint8Array.of(0x93, 2, 0xc0, 0xc0));
    await assertRejects(() => caller.items.get("bad").ask.put(2), Error, "Cannot ");
    await assertRejects(() => caller.items.get("bad").ask.get(), Error, "version 1, and found 2");
    assertEquals(await caller.items.get("good").ask.add(1), 1);
  });

  await t.step("a handle that is sent to another node outlives its sender", async () => {
    await using other = await startNode(nats);
    other.cluster.allow(Client, ["keep"]);
    const client = await other.engine.spawn(Client);
    await other.cluster.expose("client", client);
    await (await caller.cluster.lookup(Client, "client"))!.ask.keep(caller.items);
    await caller.cluster.close();
    await caller.items.closed;
    assertEquals(await client.ask.add("good"), 2);
  });

  await t.step("bad options are refused, and a closed name can be opened again", async () => {
    const open = (options: object) =>
      a.cluster.entities(Item, { name: "items", args: ["a"], ...options });
    await assertRejects(() => open({}), Deno.errors.AlreadyExists);
    await assertRejects(() => open({ store: "a.db" }), TypeError, "store");
    await assertRejects(() => open({ host: "no" }), TypeError, "host");
    await assertRejects(() => open({ name: "f", args: [() => {}] }), TypeError, "function");
    await operator.streams.add({ name: "TROUPE_default_ENTITIES_aged", max_age: 1e12 });
    await assertRejects(() => open({ name: "aged" }), Error, "would drop old states");
    await operator.streams.add({ name: "TROUPE_default_ENTITIES_unread", retention: "interest" });
    await assertRejects(() => open({ name: "unread" }), Error, "would drop old states");
    await operator.streams.add({ name: "TROUPE_default_ENTITIES_kept", max_msgs_per_subject: 5 });
    await assertRejects(() => open({ name: "kept" }), Error, "would bring deleted states back");
    await a.items.close();
    await Promise.all([a.items.close(), a.items.closed]);
    assertEquals(a.engine.deadLetters.entries.filter(({ method }) => method.startsWith("(")), []);
    assertEquals(new Set(await whereAre(b.items, keysUpTo(20))), new Set(["b"]));
    assertEquals(await (await open({})).get("good").ask.get(), 2);
  });
});

natsTest("joins and stops move a fair share, and lose, refuse or reorder nothing", async () => {
  await using nats = await startNats();
  await using a = await startHost(nats, "a");
  await using caller = await startHost(nats, "caller", CALLER);
  const [keys, sample] = [keysUpTo(12), keysUpTo(212).slice(12)];
  let [sent, done] = [0, false];
  const telling = (async () => {
    for (; !done; sent++) {
      for (const key of keys) caller.items.get(key).tell.append(sent);
      if (sent % 4 === 0) {
        // One of them paces the tells, and the others get ahead of it or fall behind.
        await caller.items.get(keys[sent % 11]).ask.where();
        await Promise.all(keys.map((key) => caller.items.get(`${key}!`).ask.add(1)));
      }
    }
  })();
  await using b = await startHost(nats, "b");
  const before = await whereAre(b.items, sample);
  await using c = await startHost(nats, "c");
  const after = await eventually(async () => {
    const found = await whereAre(c.items, sample);
    return found.filter((node) => node === "c").length > 45 && found;
  }) as string[];
  assert(after.filter((node) => node === "c").length < 90);
  assertEquals(after.filter((node, at) => node !== "c" && node !== before[at]), []);
  await a.engine.stop();
  await b.cluster.close();
  // The last host.
  await c.engine.stop();
  await using d = await startHost(nats, "d");
  done = true;
  await telling;
  const all = Array.from({ length: sent }, (_, n) => n);
  for (const key of keys) {
    assertEquals(await caller.items.get(key).ask.get(), all);
    assertEquals(await caller.items.get(`${key}!`).ask.get(), Math.ceil(sent / 4));
  }
  for (const { engine } of [a, b, c, d, caller]) {
    assertEquals(engine.deadLetters.entries, []);
    assertEquals(engine.logs.entries.filter(({ level }) => level !== "info"), []);
  }
});

natsTest("a busy key moves after its handler, which can call keys that have moved", async () => {
  await using nats = await startNats();
  await using a = await startHost(nats, "a");
  const gate = await a.engine.spawn(Gate);
  a.cluster.allow(Gate, ["pass"]);
  const keys = keysUpTo(16);
  const gifts = keys.map((key) => a.items.get(key).ask.give(a.items.get(`to ${key}`), 1, gate));
  for (const key of keys) a.items.get(key).tell.wakeOnStop();
  await eventually(async () => await gate.ask.waiting() === keys.length);
  await using b = await startHost(nats, "b");
  assert((await whereAre(b.items, keys.map((key) => `to ${key}`))).includes("b"));
  const states = keys.slice(0, 6).map((key) => b.items.get(key).ask.get());
  gate.tell.open();
  assertEquals(await Promise.all(gifts), keys.map(() => 1));
  assertEquals(await Promise.all(states), states.map(() => -1));
  // Their alarms were set after the new host had looked for those of their partitions.
  const moved = keys.filter((key) => partitionOf(key) >= 512);
  assert(moved.length > states.length);
  for (const key of moved) {
    await b.engine.logs.find(({ message }) => message.endsWith(`woken ${key}`));
  }
});

natsTest("mail waits for a host, within bufferLimit, and alarms outlast every node", async () => {
  await using nats = await startNats();
  const keys = keysUpTo(8);
  {
    await using a = await startHost(nats, "a");
    await Promise.all(keys.map((key) => a.items.get(key).ask.wakeAt(Date.now() + 3_600_000)));
    await a.items.get("soon").ask.wakeOnStop();
  }
  await using caller = await startHost(nats, "caller", { ...CALLER, bufferLimit: 2000 });
  const control = new AbortController();
  const aborted = caller.items.get("n").with({ signal: control.signal }).ask.add(1000);
  const asks = Array.from({ length: 40 }, () => caller.items.get("n").ask.add(1).catch((e) => e));
  const refusal = await asks.at(-1);
  assert(refusal instanceof AskError);
  assertEquals([refusal.reason, refusal.mayHaveRun], ["mailbox-full", false]);
  control.abort();
  await assertRejects(() => aborted);
  await using b = await startHost(nats, "b");
  const totals = (await Promise.all(asks)).filter((each) => typeof each === "number");
  assert(totals.length > 5);
  assertEquals(totals, totals.map((_, n) => n + 1));
  await b.engine.logs.find(({ message }) => message.includes("woken soon"));
  assertEquals((await Array.fromAsync(b.items.keys())).length, keys.length + 2);
});

natsTest("a local store moves into a cluster, with its alarms", async () => {
  await using nats = await startNats();
  using folder = tempDir("troupe-import-");
  const store = `${folder.path}/items.db`;
  const keys = [...keysUpTo(300), "\ud800"];
  await using node = await startNode(nats);
  const copy = (from = store) => node.cluster.importEntities({ name: "items", store: from });
  await assertRejects(() => copy(), Deno.errors.NotFound, "items.db");
  {
    await using engine = await startEngine({ cores: 1 });
    const items = await entities(engine, Item, { name: "items", store, args: ["local"] });
    await Promise.all(keys.map((key) => items.get(key).ask.put(new Map([[key, 1n]]))));
    await assertRejects(() => copy(), Deno.errors.Busy, "has it open");
    await items.get("due").ask.wakeOnStop();
  }
  assertEquals(await copy(), { copied: 302, skipped: 0 });
  {
    await using a = await startHost(nats, "a");
    await a.engine.logs.find(({ message }) => message.includes("woken due"));
    const states = await Promise.all(keys.map((key) => a.items.get(key).ask.get()));
    assertEquals(states, keys.map((key) => new Map([[key, 1n]])));
    assertMatch((await assertRejects(() => copy(), Deno.errors.Busy)).message, /a node hosts them/);
  }
  assertEquals(await copy(), { copied: 0, skipped: 302 });
});

natsTest(
  "a close rejects if an onStop cannot save, in a hand-over and on the last host",
  async () => {
    await using nats = await startNats();
    await using a = await startHost(nats, "a", { cores: 2 });
    await using b = await startHost(nats, "b");
    await using caller = await startHost(nats, "caller", CALLER);
    for (const [name, { items }] of Object.entries({ a, b })) {
      const [small, ...large] = await keysOn(caller.items, name, 3);
      await caller.items.get(small).ask.saveOnStop(5);
      for (const key of large) await caller.items.get(key).ask.saveOnStop(2e6);
      const { message } = await assertRejects(() => items.close(), Error, "2 could not save");
      assertMatch(message, /^The entities "items" are closed.*Cannot save "key \d+".*limit/);
      await items.closed;
      assertEquals(await caller.items.peek(small), new Uint8Array(5));
    }
    await caller.items.close();
  },
);

natsTest("an ask that gets no answer from another node names its entity", async () => {
  await using nats = await startNats();
  await using cable = await startCable(nats);
  await using far = await startHost(cable, "far", {
    failureTimeout: 1000,
    entities: { mailboxLimit: 1 },
  });
  await using caller = await startHost(nats, "caller", { ...CALLER, failureTimeout: 1000 });
  const item = caller.items.get("k");
  const unanswered = item.ask.putAfter(500, 1);
  await far.engine.logs.find(({ message }) => message.includes("waiting"));
  item.tell.add(1);
  const { mayHaveRun } = await assertRejects(
    () => item.ask.add(1),
    AskError,
    'from Item "k" of "items": its mailbox is full',
  );
  assertEquals(mayHaveRun, false);
  cable.cut();
  await assertRejects(
    () => unanswered,
    AskError,
    '"putAfter" from Item "k" of "items": node "far"',
  );
  cable.mend();
});
