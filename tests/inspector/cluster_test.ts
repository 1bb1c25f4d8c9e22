import { inspect } from "@troupe/actors/inspector";
import { assertEquals } from "@std/assert";
import { natsTest, startNats } from "../cluster/nats_server.ts";
import { startNode } from "../cluster/nodes.ts";
import { viewsAt } from "./inspected.ts";

natsTest("a cluster's warnings are incidents of the main thread", async () => {
  await using nats = await startNats();
  await using node = await startNode(nats);
  await using inspector = await inspect(node.engine);
  await nats.kill();
  const { kind, who } = await viewsAt(inspector.url).until(({ incidents }) =>
    incidents.find(({ text }) => text.startsWith("Cluster: lost the connection to NATS at "))
  );
  assertEquals([kind, who.thread, who.id], ["warning", 1, ""]);
  await nats.revive();
});
