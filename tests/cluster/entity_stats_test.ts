import { assert, assertEquals } from "@std/assert";
import { keysUpTo, startHost } from "./entity_nodes.ts";
import { natsTest, startCable, startNats } from "./nats_server.ts";
import { eventually } from "./nodes.ts";

natsTest("a name is ready while every key has a host that answers", async () => {
  await using nats = await startNats();
  await using cable = startCable(nats);
  await using caller = await startHost(nats, "caller", { entities: { host: false } });
  const isReady = async ({ items } = caller) => (await items.stats()).ready;
  assert(!await isReady());

  await using a = await startHost(nats, "a");
  await using b = await startHost(cable, "b");
  await Promise.all(keysUpTo(40).map((key) => caller.items.get(key).ask.put(1)));
  for (const node of [caller, a, b]) await eventually(() => isReady(node));
  const [none, ...shares] = await Promise.all([caller, a, b].map(({ items }) => items.stats()));
  assertEquals([none.commits, none.queued, shares[0].commits + shares[1].commits], [0, 0, 40]);
  assertEquals((await a.engine.stats()).entities!.items.active, shares[0].active);

  cable.cut();
  assertEquals(await Promise.all([caller, a, b].map(isReady)), [false, false, false]);
  cable.mend();
  for (const node of [caller, a, b]) await eventually(() => isReady(node), 30_000);
  await b.items.close();
  assertEquals([await isReady(b), (await b.engine.stats()).entities], [false, {}]);
  await eventually(isReady);
});
