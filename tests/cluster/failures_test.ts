import { assert, assertEquals, assertNotStrictEquals, assertRejects } from "@std/assert";
import { assertRefused } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Target } from "./actors.ts";
import { natsTest, startCable, startNats } from "./nats_server.ts";
import { eventually, operate, SHORT, spawnNode, startNode } from "./nodes.ts";

natsTest("a killed node is unreachable, its name comes free, and its Refs stay dead", async () => {
  await using nats = await startNats();
  await using there = await spawnNode(nats, { expose: "target", failureTimeout: SHORT });
  await using here = await startNode(nats);
  const remote = await here.find("target");
  const reason = await here.watch(remote);
  const stream = remote.ask.count(1, "hang")[Symbol.asyncIterator]();
  await stream.next();
  const pending = assertRefused(remote.ask.hang(), "unreachable");
  const streaming = assertRefused(stream.next(), "unreachable");
  assertEquals(await here.cluster.nodes(), ["here", "there"]);

  await there[Symbol.asyncDispose]();
  const killedAt = performance.now();
  remote.tell.note("into the void");
  const waiting = assertRefused(remote.ready(), "unreachable");
  assert((await pending).message.includes(`node "there" has not answered for ${SHORT} ms`));
  await Promise.all([streaming, waiting]);
  assertEquals(await reason(), { kind: "unreachable" });
  await eventually(async () => await here.cluster.lookup(Target, "target") === undefined);
  // The promise is 1.1 times; the rest is for a machine that runs other tests as well.
  assert(performance.now() - killedAt < 3 * SHORT);
  await eventually(async () => (await here.cluster.nodes()).join() === "here");
  // A lookup just before the name expired has opened another link to the dead node.
  await eventually(() => here.cluster.stats().links === 0);
  const { links, remoteActors, bufferedBytes, unconfirmed } = here.cluster.stats();
  assertEquals([links, remoteActors, bufferedBytes, unconfirmed], [0, 0, 0, 1]);

  await using again = await spawnNode(nats, { expose: "target" });
  const successor = await here.find("target");
  assertNotStrictEquals(successor, remote);
  await assertRefused(remote.ask.note("for the old one"), "unreachable");
  await assertRefused((await successor.ask.echo(remote) as typeof remote).ask.pid(), "unreachable");
  assertEquals(await (await here.watch(remote))(), { kind: "unreachable" });
  const letter = await here.engine.deadLetters.find(({ method }) => method === "note");
  assertEquals([letter.args, letter.reason], [["for the old one"], "unreachable"]);
  assertEquals([await successor.ask.pid(), await successor.ask.notes()], [again.child.pid, []]);
});

natsTest("a frozen node gives up a name that was taken, and regains one that was not", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats, { failureTimeout: SHORT });
  const starts = ["taken", "kept"].map((expose) => spawnNode(nats, { expose }));
  await using loser = await starts[0];
  await using keeper = await starts[1];
  const [taken, kept] = [await here.find("taken"), await here.find("kept")];
  await Promise.all([taken.ask.pid(), kept.ask.note("before")]);
  const rival = await here.engine.spawn(Target);
  await assertRejects(() => here.cluster.expose("taken", rival), Error, "the name is in use");

  loser.child.kill("SIGSTOP");
  keeper.child.kill("SIGSTOP");
  await Promise.all([taken, kept].map((ref) => assertRefused(ref.ask.hang(), "unreachable")));
  await eventually(() => here.cluster.expose("taken", rival).catch(() => undefined));
  await eventually(async () => await here.cluster.lookup(Target, "kept") === undefined);

  loser.child.kill("SIGCONT");
  keeper.child.kill("SIGCONT");
  await loser.stdout.find((line) => line === "name ended: lost");
  assertEquals(await (await here.find("taken")).ask.pid(), Deno.pid);
  assertEquals(await (await here.find("kept")).ask.notes(), ["before"]);
  await assertRefused(kept.ask.pid(), "unreachable");
  await eventually(async () => (await here.cluster.nodes()).length === 3);
});

natsTest("a node that is cut off hears so too, and gives up the name that it lost", async () => {
  await using nats = await startNats();
  await using cable = startCable(nats);
  await using main = await startNode(nats, { failureTimeout: SHORT });
  await using island = await startNode(cable);
  const [heir, holder] = [await main.engine.spawn(Target), await island.engine.spawn(Target)];
  await main.cluster.expose("other", heir);
  const exposure = await island.cluster.expose("leader", holder);
  const refs = [await main.find("leader"), await island.find("other")];
  await Promise.all(refs.map((ref) => ref.ask.note("before")));

  cable.cut();
  await Promise.all(refs.map((ref) => assertRefused(ref.ask.note("lost"), "unreachable")));
  await eventually(() => main.cluster.expose("leader", heir).catch(() => undefined));
  cable.mend();
  assertEquals(await exposure.closed, { kind: "lost" });
  await (await island.find("leader")).ask.note("after");
  assertEquals([await holder.ask.notes(), await heir.ask.notes()], [["before"], [
    "before",
    "after",
  ]]);
});

natsTest("a group shares its mail, and goes on while any member lives", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats, { failureTimeout: SHORT });
  await using first = await spawnNode(nats, { expose: "pool", group: true });
  const group = await here.find("pool");
  const reason = await here.watch(group);
  const pids = async () => {
    const answers = await Promise.allSettled(range(12).map(() => group.ask.pid()));
    return Map.groupBy(answers, (answer) => answer.status === "fulfilled" && answer.value);
  };
  const member = await here.engine.spawn(Target);
  await assertRejects(() => here.cluster.expose("pool", member), Error, "the name is in use");
  const membership = await here.cluster.expose("pool", member, { group: true });
  await using second = await spawnNode(nats, { expose: "pool", group: true });
  await eventually(async () => (await pids()).size === 3);
  assertEquals([...(await pids()).values()].map(({ length }) => length), [4, 4, 4]);
  await group.ready();
  assertEquals(await group.ask.callBack(group, "through the group"), "through the group");

  await first[Symbol.asyncDispose]();
  assertEquals((await pids()).get(false)?.length, 4);
  assertEquals(new Set((await pids()).keys()), new Set([Deno.pid, second.child.pid]));
  await membership.close();
  await eventually(async () => (await pids()).get(second.child.pid)?.length === 12);

  // A member frees the name only if it is the last, and the killed one counts until its lease expires.
  await using operator = await operate(nats);
  await eventually(async () => {
    const members = { subjects_filter: "$KV.troupe_default.member.>" };
    const { subjects = {} } = (await operator.streams.info("KV_troupe_default", members)).state;
    const entries = Object.keys(subjects).map((last_by_subj) =>
      operator.streams.getMessage("KV_troupe_default", { last_by_subj })
    );
    return (await Promise.all(entries)).filter((entry) => entry?.data.length).length === 1;
  });
  second.child.kill("SIGTERM");
  assertEquals(await reason(), { kind: "unreachable" });
  await second.ended;
  await here.cluster.expose("pool", member);
});

natsTest("a name that is written back but never confirmed lapses again", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats, { failureTimeout: SHORT });
  await using cable = startCable(nats);
  await using holder = await startNode(cable);
  await holder.cluster.expose("leader", await holder.engine.spawn(Target));
  await using operator = await operate(nats);
  const first = await here.watch(await here.find("leader"));
  await operator.streams.update("KV_troupe_default", { no_ack: true });
  assertEquals(await first(), { kind: "unreachable" });
  cable.mend();
  const second = await here.reach("leader");
  await eventually(() => second.ask.echo(false).catch(({ reason }) => reason === "unreachable"));
  await operator.streams.update("KV_troupe_default", { no_ack: false });
});
