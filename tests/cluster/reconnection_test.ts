import { assert, assertEquals, assertRejects } from "@std/assert";
import { assertRefused } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Target } from "./actors.ts";
import { natsTest, startCable, startNats } from "./nats_server.ts";
import { eventually, SHORT, spawnNode, startNode } from "./nodes.ts";

natsTest("a short restart of the server loses nothing, and keeps the order", async () => {
  await using nats = await startNats();
  await using _there = await spawnNode(nats, { expose: "target" });
  await using here = await startNode(nats);
  const remote = await here.find("target");
  const queue = await here.cluster.queue<Target>("jobs");
  const worker = await here.engine.spawn(Target);
  await queue.consume(worker);
  const unread = await here.cluster.queue<Target>("unread");
  await unread.add.work("stored before");
  const sendFrom = (first: number) => range(5000).forEach((n) => remote.tell.note(first + n));
  sendFrom(0);
  await remote.ask.pid();

  // What a frozen server has been given dies with it.
  nats.signal("SIGSTOP");
  sendFrom(5000);
  const asked = remote.ask.echo("in transit");
  await here.engine.stats();
  await nats.kill();
  await eventually(() => !here.cluster.stats().connected);
  sendFrom(10_000);
  const added = queue.add.work("added while down");
  await nats.revive();
  sendFrom(15_000);

  assertEquals(await asked, "in transit");
  assertEquals(await remote.ask.notes(), range(20_000));
  assert(await here.find("target") === remote);
  await added;
  assertEquals(await eventually(async () => (await worker.ask.notes())[0]), "added while down");
  await unread.consume(worker);
  assertEquals(await eventually(async () => (await worker.ask.notes())[1]), "stored before");
  assertEquals(here.engine.deadLetters.entries, []);
});

natsTest("a long outage buffers up to the limit, ends the Refs, and then heals", async () => {
  await using nats = await startNats();
  await using _there = await spawnNode(nats, { expose: "target", failureTimeout: SHORT });
  await using here = await startNode(nats, { bufferLimit: 100_000 });
  const { cluster, engine } = here;
  const remote = await here.find("target");
  const reason = await here.watch(remote);
  await remote.ask.note("before");
  const paced = await remote.ask.child();
  for (const _ of range(300)) {
    await paced.ready();
    paced.tell.note(new Uint8Array(1000));
  }
  assertEquals((await paced.ask.notes()).length, 300);

  await nats.kill();
  await eventually(() => !cluster.stats().connected);
  const padding = new Uint8Array(1000);
  for (const n of range(1000)) remote.tell.note([n, padding]);
  await assertRefused(remote.ask.pid(), "mailbox-full");
  assert(cluster.stats().bufferedBytes < 102_000);
  await assertRejects(() => cluster.lookup(Target, "target"), Error, "connection to NATS is down");

  assertEquals(await reason(), { kind: "unreachable" });
  const letters = (await engine.deadLetters.reach(1001)).filter(({ method }) => method === "note");
  const numbers = (reason: string) =>
    letters.filter((each) => each.reason === reason).map(({ args }) => (args[0] as number[])[0]);
  assert(numbers("unreachable").length > 80);
  const all = [...numbers("unreachable"), ...numbers("mailbox-full")];
  assertEquals(all.sort((a, b) => a - b), range(1000));

  await nats.revive({ wiped: true });
  assertEquals(await (await here.find("target")).ask.notes(), ["before"]);
  await assertRefused(remote.ask.pid(), "unreachable");
});

natsTest("a node whose credentials are withdrawn leaves, and says why", async () => {
  await using nats = await startNats({ config: "authorization { token: old }" });
  await using here = await startNode(nats, { token: "old", failureTimeout: SHORT });
  await nats.kill();
  await nats.revive({ newConfig: "authorization { token: new }" });
  assertEquals(await here.cluster.closed, { kind: "lost" });
  await here.engine.logs.find(({ message }) => /shut this node out.*Authorization/.test(message));
});

natsTest("a frozen server is given up on, even with more written to it than it took", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats, { failureTimeout: SHORT });
  const { add } = await here.cluster.queue<Target>("large");
  nats.signal("SIGSTOP");
  const additions = range(20).map(() => assertRejects(() => add.note(new Uint8Array(1e6))));
  await eventually(() => !here.cluster.stats().connected);
  await Promise.all(additions);
});

natsTest("an engine stops although its server has frozen", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats, { failureTimeout: SHORT });
  const exposure = await here.cluster.expose("target", await here.engine.spawn(Target));
  nats.signal("SIGSTOP");
  await here.engine.stop();
  assertEquals([await here.cluster.closed, await exposure.closed], [{ kind: "local" }, {
    kind: "local",
  }]);
});

natsTest("handshakes that the server finds too slow do not end a node", async () => {
  await using nats = await startNats({ config: "authorization { token: right, timeout: 0.5 }" });
  await using cable = startCable(nats);
  await using here = await startNode(cable, { token: "right", failureTimeout: 500 });
  cable.mend(3);
  await here.engine.logs.find(({ message }) => message.includes("reconnected"));
  await here.engine.logs.find(({ message }) => message.includes("Authentication Timeout"));
  await eventually(async () => (await here.cluster.nodes().catch(() => [])).length === 1);
});

natsTest("pings follow an adopted failureTimeout", async () => {
  await using nats = await startNats();
  await using _first = await startNode(nats, { namespace: "hasty", failureTimeout: 500 });
  await using _other = await startNode(nats, { namespace: "patient", failureTimeout: 600_000 });
  await using cable = startCable(nats);
  await using patient = await startNode(cable, { namespace: "patient" });
  await using hasty = await startNode(cable, { namespace: "hasty" });
  await using usual = await startNode(cable);
  const lost: string[] = [];
  cable.cut();
  await Promise.all(
    Object.entries({ usual, hasty }).map(async ([name, { engine }]) => {
      await engine.logs.find(({ message }) => message.includes("lost the connection"));
      lost.push(name);
    }),
  );
  assertEquals([lost, patient.cluster.stats().connected], [["hasty", "usual"], true]);
  cable.mend();
});
