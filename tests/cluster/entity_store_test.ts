import { assertEquals, assertLess, assertRejects } from "@std/assert";
import type { NodeParts } from "../../core/cluster/entities/parts.ts";
import { EntityStream } from "../../core/cluster/entities/jetstream/entity_stream.ts";
import { Entries } from "../../core/cluster/entities/jetstream/entries.ts";
import { SharedJetStream } from "../../core/cluster/entities/jetstream/shared_store.ts";
import { Node } from "../../core/cluster/node.ts";
import { entities } from "../../core/entities/mod.ts";
import { conforms } from "../entities/conformance.ts";
import { TransactionalShelf } from "../entities/shelf.ts";
import { tempStore } from "../entities/support.ts";
import { keysOn, startHost } from "./entity_nodes.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { operate, startNode } from "./nodes.ts";

natsTest("the JetStream store conforms", async (t) => {
  await using nats = await startNats();
  await using node = await startNode(nats);
  const parts: NodeParts = Node.partsOf(node.cluster as Node);
  const stream = new EntityStream("open entities", "things", parts);
  await stream.open("open entities");
  const attached = new SharedJetStream(stream, parts.localNode)
    .attach(() => ({ term: 0, fence: 0 }), () => {});
  const connect = () => attached.connectorFor(0).connect(node.engine, () => {});
  await conforms(t, () => Promise.resolve(connect()));

  await t.step("a commit on an entry that another host has replaced is refused", async () => {
    const [stale, fresh] = [connect(), connect()];
    const commit = {
      key: "k",
      base: await stale.load("k"),
      changes: [{ kind: "alarm", time: 1 }],
    } as const;
    await fresh.commit(commit);
    await assertRejects(() => stale.commit(commit), Error, "has been changed");
  });
  await attached.close();
});

natsTest("a key with no room for its fence keeps the first save that is stored", async () => {
  await using nats = await startNats();
  await using operator = await operate(nats);
  await using node = await startNode(nats);
  const stream = new EntityStream("open entities", "things", Node.partsOf(node.cluster as Node));
  const { name } = await stream.open("open entities");
  await operator.streams.update(name, { max_msgs: 8 });
  const stale = new Entries(stream, () => ({ term: 0, fence: 0 }));
  const fresh = new Entries(stream, () => ({ term: 1, fence: 1 }));
  const save = (host: Entries, key: string, byte: number) =>
    host.write(key, { state: Uint8Array.of(byte), alarm: undefined, revision: 0 }, {
      alarm: undefined,
      blank: true,
    });
  for (const [key, first, second] of [["a", stale, fresh], ["b", fresh, stale]] as const) {
    assertEquals([(await stale.load(key)).revision, (await fresh.load(key)).revision], [0, 0]);
    await save(first, key, 1);
    await assertRejects(() => save(second, key, 2), Error, "has been changed");
    assertEquals((await fresh.load(key)).state, Uint8Array.of(1));
  }
});

natsTest("saves that wait behind unanswered ones fail with them, and not one by one", async () => {
  await using nats = await startNats();
  await using operator = await operate(nats);
  await using node = await startNode(nats, { failureTimeout: 2000 });
  const stream = new EntityStream("open entities", "things", Node.partsOf(node.cluster as Node));
  // Like a stream that has no leader, this takes writes and never answers.
  const silent = operator.client.subscribe(stream.subjects.all, { callback() {} });
  await operator.client.flush();
  const state = new Uint8Array(900_000);
  const saves = Array.from({ length: 20 }, (_, key) => {
    const put = () => stream.put(stream.subjects.entry(String(key)), state, {});
    return assertRejects(() => stream.connection.attempt("save", put), Error, "timeout");
  });
  await Promise.all(saves);
  await operator.client.flush();
  assertLess(silent.getReceived(), saves.length);
});

natsTest("lookup, self and peek reach over the nodes", async () => {
  await using nats = await startNats();
  await using a = await startHost(nats, "a");
  await using _b = await startHost(nats, "b");
  await using caller = await startHost(nats, "caller", { entities: { host: false } });
  const [[here], [there]] = [await keysOn(a.items, "a", 1), await keysOn(a.items, "b", 1)];
  await caller.items.get(here).ask.addThrough(there, 5);
  const states = [here, there, "unknown"].map((key) => caller.items.peek(key));
  assertEquals(await Promise.all(states), [5, -5, undefined]);
});

natsTest("JetStream has transactions, and refuses what needs a database", async () => {
  await using nats = await startNats();
  await using host = await startNode(nats);
  await using caller = await startNode(nats);
  host.cluster.allow(TransactionalShelf, ["run", "send"]);
  await host.cluster.entities(TransactionalShelf, { name: "shelves" });
  const shelves = await caller.cluster.entities(TransactionalShelf, {
    name: "shelves",
    host: false,
  });
  const ref = shelves.get("a");
  await ref.ask.run(["save", 1]);
  await assertRejects(() => ref.ask.run(["save", 2], ["throw"]), Error, "thrown");
  const calls = [
    () => ref.ask.run(["save", 3], ["set", "c", 1, 1]),
    () => ref.ask.run(["save", 4], ["index", "i", 1]),
    () => ref.ask.send("shelves", "b"),
    () => ref.with({ idempotencyKey: "k" }).ask.run(["save", 5]),
    () => ref.enqueue.run(["save", 6]),
    () => ref.dequeue("id"),
    () => Array.fromAsync(shelves.find("i")),
  ];
  for (const call of calls) await assertRejects(call, TypeError, "store option");
  assertEquals(await shelves.peek("a"), 1);

  using store = tempStore();
  const options = { name: "local", store: store.path };
  {
    await using local = await entities(host.engine, TransactionalShelf, options);
    await local.get("a").ask.run(["save", 1], ["set", "c", 1, 1]);
  }
  await assertRejects(() => host.cluster.importEntities(options), TypeError, "collections");
});
