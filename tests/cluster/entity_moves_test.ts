// What a move of partitions must not depend on: the order of its steps, or its slowest key.

import { assertEquals } from "@std/assert";
import type { PartitionMap } from "../../core/cluster/entities/placement/partition_map.ts";
import { partitionOf } from "../../core/entities/keys.ts";
import { Gate } from "./entity_actors.ts";
import { blockCore, keysOn, keysUpTo, startHost, STREAM, whereAre } from "./entity_nodes.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, operate } from "./nodes.ts";

const CALLER = { entities: { host: false } };
const MAP = "troupe.default.entities.items.map";

async function countLeaving({ streams }: Awaited<ReturnType<typeof operate>>) {
  const map = await streams.getMessage(STREAM, { last_by_subj: MAP });
  return map!.json<PartitionMap>().hosts.filter(({ leaving }) => leaving).length;
}

natsTest("an alarm fires for a key that mail has started before its marker was found", async () => {
  await using nats = await startNats();
  await using caller = await startHost(nats, "caller", CALLER);
  const item = caller.items.get("sleeper");
  {
    await using _a = await startHost(nats, "a");
    await item.ask.wakeOnStop();
    // These come first, and keep the next host reading.
    await using operator = await operate(nats);
    const marker = (n: number) => `troupe.default.entities.items.alarm.0.YQ.43${n}0000000000`;
    for (let n = 1000; n < 5000; n++) operator.client.publish(marker(n));
    await operator.client.request(marker(5000), "", { timeout: 10_000 });
  }
  const waiting = item.ask.where();
  await using _b = await startHost(nats, "b");
  assertEquals(await waiting, "b");
  await eventually(async () => await item.ask.get() === "woken on b", 5000);
});

natsTest(
  "a blocked core finishes its mail, though a join and a close both wait for it",
  async () => {
    await using nats = await startNats();
    await using operator = await operate(nats);
    await using a = await startHost(nats, "a");
    const keys = keysUpTo(24);
    await whereAre(a.items, keys);
    using block = await blockCore(a.engine);
    const add = (key: string) => a.items.get(key).ask.add(1).catch(String);
    const totals = Promise.all(keys.map((key) => Promise.all([key, key, key, key].map(add))));
    await using _b = await startHost(nats, "b");
    const closing = a.items.close();
    await eventually(async () => {
      const stored = await operator.streams.getMessage(STREAM, { last_by_subj: MAP });
      return stored!.string().includes('"leaving":true');
    });
    block[Symbol.dispose]();
    assertEquals(await totals, keys.map(() => [1, 2, 3, 4]));
    await closing;
  },
);

natsTest("partitions move from a node that is past its spillLimit", async () => {
  await using nats = await startNats();
  await using a = await startHost(nats, "a", { spillLimit: 100_000 });
  await using caller = await startHost(nats, "caller", CALLER);
  await caller.items.get("k").ask.where();
  using block = await blockCore(a.engine);
  for (let n = 0; n < 400; n++) caller.items.get("k").tell.put(new Uint8Array(10_000));
  await a.engine.deadLetters.find(({ reason }) => reason === "mailbox-full");
  await using b = await startHost(nats, "b");
  let closed = false;
  void a.items.close().then(() => closed = true);
  await b.engine.sleep(50);
  block[Symbol.dispose]();
  await eventually(() => closed);
  assertEquals(new Set(await whereAre(caller.items, keysUpTo(20))), new Set(["b"]));
});

natsTest("a busy key keeps no other partition from moving again", async () => {
  await using nats = await startNats();
  await using a = await startHost(nats, "a");
  const gate = await a.engine.spawn(Gate);
  a.cluster.allow(Gate, ["pass"]);
  const [busy, ...others] = keysUpTo(20).filter((key) => partitionOf(key) >= 512);
  const gift = a.items.get(busy).ask.give(a.items.get(others[0]), 1, gate).catch(String);
  await eventually(async () => await gate.ask.waiting() === 1);
  await using b = await startHost(nats, "b");
  assertEquals(await whereAre(b.items, others), others.map(() => "b"));
  const closing = b.items.close();
  try {
    await eventually(async () => !(await whereAre(a.items, others)).includes("b"), 5000);
  } finally {
    gate.tell.open();
  }
  assertEquals(await gift, 1);
  await closing;
});

natsTest("hosts that close together serve each other, and other mail waits", async () => {
  await using nats = await startNats();
  await using operator = await operate(nats);
  await using a = await startHost(nats, "a");
  await using b = await startHost(nats, "b");
  await using caller = await startHost(nats, "caller", CALLER);
  const gate = await caller.engine.spawn(Gate);
  caller.cluster.allow(Gate, ["pass"]);
  const onA = (await keysOn(b.items, "a", 1)).map((key) => caller.items.get(key));
  const [slow, other] = (await keysOn(b.items, "b", 2)).map((key) => caller.items.get(key));
  const gifts = Promise.all([...onA, slow].map((item) => item.ask.give(other, 1, gate)));
  await eventually(async () => await gate.ask.waiting() === 2);
  const closing = [a.items.close()];
  await eventually(async () => await countLeaving(operator) === 1);
  closing.push(b.items.close());
  await eventually(async () => await countLeaving(operator) === 2);
  const late = slow.ask.where();
  gate.tell.open();
  await Promise.all(closing);
  await using _c = await startHost(nats, "c");
  assertEquals([(await gifts).sort(), await late], [[1, 2], "c"]);
});

natsTest("a host that cannot change the map still closes, after its mail", async () => {
  await using nats = await startNats();
  await using operator = await operate(nats);
  await using a = await startHost(nats, "a");
  await a.items.get("k").ask.put(0);
  // The map is larger than this, and an entry smaller.
  await operator.streams.update(STREAM, { max_msg_size: 1000 });
  const totals = [1, 2, 3].map(() => a.items.get("k").ask.add(1));
  let closed = false;
  void a.cluster.close().then(() => closed = true);
  await eventually(() => closed, 5000);
  assertEquals(await Promise.all(totals), [1, 2, 3]);
});

natsTest("a stream that is made anew is told from the old one, whatever its numbers", async (t) => {
  await using nats = await startNats();
  await using operator = await operate(nats);
  await using a = await startHost(nats, "a");
  const { config } = await operator.streams.info(STREAM);
  const wipe = async () => {
    await operator.streams.delete(STREAM);
    await operator.streams.add(config);
  };

  await t.step("its map has the revision that the old one had", async () => {
    await wipe();
    const map = JSON.stringify({ version: 1, fence: 0, hosts: [] });
    await operator.client.request(MAP, map);
    await using late = await startHost(nats, "late", CALLER);
    assertEquals(await late.items.get("first").with({ timeout: 5000 }).ask.add(1), 1);
  });

  await t.step("a save with a term of the old one is in it", async () => {
    for (let n = 0; n < 50; n++) await a.items.get("first").ask.add(1);
    await (await startHost(nats, "b")).engine.stop();
    await wipe();
    // Unless a has just looked at the map, it is still in its old term.
    await eventually(() => a.items.get("second").ask.put(1).then(() => true, () => false));
    await a.items.close();
    await using c = await startHost(nats, "c");
    assertEquals(await c.items.get("second").ask.get(), 1);
  });
});
