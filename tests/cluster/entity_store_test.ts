import { assertEquals, assertRejects } from "@std/assert";
import type { NodeParts } from "../../core/cluster/entities/parts.ts";
import { EntityStream } from "../../core/cluster/entities/jetstream/entity_stream.ts";
import { SharedJetStream } from "../../core/cluster/entities/jetstream/shared_store.ts";
import { Node } from "../../core/cluster/node.ts";
import { conforms } from "../entities/conformance.ts";
import { keysOn, startHost } from "./entity_nodes.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { startNode } from "./nodes.ts";

natsTest("the JetStream store conforms", async (t) => {
  await using nats = await startNats();
  await using node = await startNode(nats);
  const parts: NodeParts = Node.partsOf(node.cluster as Node);
  const stream = new EntityStream("open entities", "things", parts);
  await stream.open("open entities");
  const attached = new SharedJetStream(stream, parts.site)
    .attach(() => ({ term: 0, fence: 0 }), () => {});
  const connect = () => attached.connector.connect(node.engine, () => {});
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
