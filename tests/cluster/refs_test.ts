import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStrictEquals,
  assertThrows,
} from "@std/assert";
import { accept, connect, lines, type Ref, type Socket } from "@troupe/actors";
import { joinCluster } from "@troupe/actors/cluster";
import { startEngine } from "../support/engine.ts";
import { assertRefused } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Leaver, Target } from "./actors.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, spawnNode, startNode } from "./nodes.ts";
import { samples, show } from "./samples.ts";

natsTest("a Ref to another process is an ordinary Ref", async (t) => {
  await using nats = await startNats();
  await using there = await spawnNode(nats, { expose: "target" });
  await using here = await startNode(nats);
  const { cluster, engine } = here;
  const remote = await here.find("target");
  const local = await engine.spawn(Target);

  await t.step("it is answered by that process, and is the same object each time", async () => {
    assertEquals([await remote.ask.pid(), remote.core], [there.child.pid, -1]);
    assertStrictEquals(await cluster.lookup(Target, "target"), remote);
    assertStrictEquals(await remote.ask.echo(remote), remote);
  });

  await t.step("tells and asks of one sender arrive once and in order", async () => {
    const child = await remote.ask.child();
    const asks = [];
    for (const n of range(30_000)) {
      if (n % 1000 === 0) asks.push(child.ask.note(n));
      else child.tell.note(n);
    }
    await Promise.all(asks);
    assertEquals(await child.ask.notes(), range(30_000));
  });

  await t.step("every kind of value arrives as it does locally", async () => {
    for (const [name, value] of Object.entries(samples())) {
      assertEquals(show(await remote.ask.echo(value)), show(await local.ask.echo(value)), name);
    }
    const { sharing, repeated } = await remote.ask.echo(samples()) as Record<string, Uint8Array[]>;
    assertStrictEquals(sharing[0].buffer, sharing[1].buffer);
    assertStrictEquals(repeated[0], repeated[1]);
    const deepest = range(999).reduce<unknown>((inner) => [inner], []);
    assertEquals(JSON.stringify(await remote.ask.echo(deepest)), JSON.stringify(deepest));
    const slice = new Uint8Array(2 ** 24).subarray(5, 8);
    assertEquals(await remote.ask.echo(slice), slice);
  });

  await t.step("an error keeps its class, stack, cause and fields", async () => {
    const error = await assertRejects(() => remote.ask.fail("no"), RangeError, "no");
    assertInstanceOf(error.cause, Error);
    assertEquals([Reflect.get(error, "code"), error.cause.message], [7, "root"]);
    assert(error.stack?.includes("actors.ts"));
  });

  await t.step("Refs in messages lead back, and are the originals at home", async () => {
    assertEquals(await remote.ask.callBack(local, "hello"), "hello");
    assertStrictEquals(await remote.ask.echo(local), local);
    assert(await remote.ask.isSelf(remote));
  });

  await t.step("ctx.sender and ctx.forward work across nodes", async () => {
    await local.ask.tellOther(remote, "answerSender", "to the sender");
    await remote.ask.pid();
    assertEquals(await local.ask.notes(), ["to the sender"]);
    assertEquals(await local.ask.passOn(remote), there.child.pid);
    assertEquals(await remote.ask.passOn(local), Deno.pid);
  });

  await t.step("a watcher hears the true reason, after the actor's last answer", async () => {
    const [quitter, crasher] = [await remote.ask.child(), await remote.ask.child()];
    const [quit, crashed] = [await here.watch(quitter), await here.watch(crasher)];
    assertEquals(await quitter.ask.quit(), "bye");
    crasher.tell.crash();
    assertEquals(await quit(), { kind: "stopped" });
    const reason = await crashed();
    assertEquals(reason.kind === "failed" && (reason.error as Error).message, "crashed");
    await assertRefused(quitter.ask.pid(), "stopped");
    await assertRefused((await remote.ask.echo(quitter) as typeof quitter).ask.pid(), "stopped");
    assertEquals(await (await here.watch(quitter))(), { kind: "stopped" });
  });

  await t.step("an ask can time out", async () => {
    await assertRefused(remote.with({ timeout: 20 }).ask.hang(), "timeout");
  });

  await t.step("a streamed reply is paced, can be left, and fails after its items", async () => {
    assertEquals(await Array.fromAsync(remote.ask.count(1000)), range(1000));
    for await (const n of remote.ask.count(Infinity)) if (n === 10) break;
    await eventually(async () => (await remote.ask.produced()).ended);
    assert((await remote.ask.produced()).items < 500);
    const items: number[] = [];
    await assertRejects(
      async () => {
        for await (const n of remote.ask.count(3, "broke")) items.push(n);
      },
      Error,
      "broke",
    );
    assertEquals(items, range(3));
  });

  await t.step("a producer that awaits ready() stays within the far mailbox's limit", async () => {
    const slow = await remote.ask.child(8);
    for (const n of range(100)) {
      await slow.ready();
      slow.tell.noteSlowly(n);
    }
    await slow.ready();
    assertEquals(await slow.ask.notes(), range(100));
  });

  await t.step("mail waits in order for an actor whose core is blocked", async () => {
    const inbox = await engine.spawn(Target);
    remote.tell.block(inbox, 300);
    const child = await eventually(async () => (await inbox.ask.notes())[0] as Ref<Target>);
    for (const n of range(5)) child.tell.note(n);
    assertEquals(await child.ask.notes(), range(5));
  });

  await t.step("what cannot leave the process fails at the call, on any core", async () => {
    const shared = new SharedArrayBuffer(8);
    const refused = [
      shared,
      new Int32Array(shared),
      new Blob([]),
      new ArrayBuffer(1, { maxByteLength: 2 }),
      () => {},
      new AbortController(),
    ];
    for (const value of refused) {
      assertThrows(() => remote.tell.note({ value }), TypeError, "args[0].value is ");
    }
    assertThrows(() => remote.tell.note(new Uint8Array(2 ** 20)), RangeError, "max_payload");
    await assertRejects(() => local.ask.tellOther(remote, "note", shared), TypeError, "args[0]");
    await assertRejects(() => local.ask.tellOther(remote, "note", "é".repeat(6e5)), RangeError);
    assertEquals((await remote.ask.echo("x".repeat(1_046_000)) as string).length, 1_046_000);
  });

  await t.step("a Socket is refused, and stays its sender's", async () => {
    const accepted = Promise.withResolvers<Socket>();
    await using listener = await accept("tcp://127.0.0.1:0", accepted.resolve);
    await using client = await connect(listener.address.uri, { protocol: lines(), onMessage() {} });
    const socket = await accepted.promise;
    assertThrows(() => remote.tell.note(socket), TypeError, "args[0] is a Socket");
    socket.close();
    assertEquals((await client.closed).kind, "peer");
  });

  await t.step("an answer that cannot leave rejects that ask alone", async () => {
    await assertRejects(() => remote.ask.make("shared"), TypeError, "result.memory is a Shared");
    await assertRejects(() => remote.ask.make("huge"), RangeError, "max_payload");
    await assertRejects(() => remote.ask.make("huge error"), Error, "xxx");
    assertEquals(await remote.ask.echo(1), 1);
  });

  await t.step("a remote actor cannot be stopped from here", async () => {
    await assertRejects(() => remote.stop(), TypeError, "another process");
    assertEquals(await remote.ask.echo(1), 1);
  });

  await t.step("nothing is kept for actors that have stopped", async () => {
    const before = cluster.stats();
    for (const _ of range(50)) {
      const [mine, theirs] = [await engine.spawn(Target), await remote.ask.child()];
      await theirs.ask.echo(mine);
      await Promise.all([mine.stop(), theirs.ask.quit()]);
    }
    await eventually(() => {
      const { remoteActors, reachableActors, bufferedBytes } = cluster.stats();
      return remoteActors === before.remoteActors && reachableActors === before.reachableActors &&
        bufferedBytes === 0;
    });
  });

  await t.step("a Ref passed to a third node outlives the one that passed it", async () => {
    await using third = await startNode(nats);
    const inbox = await third.engine.spawn(Target);
    await third.cluster.expose("inbox", inbox);
    await using gone = await startNode(nats);
    await (await gone.find("inbox")).ask.note(await gone.find("target"));
    await gone.cluster.close();
    const [passed] = await inbox.ask.notes() as Ref<Target>[];
    assertEquals(await passed.ask.pid(), there.child.pid);
  });

  await t.step("onStop can still reach other nodes while the engine stops", async () => {
    const leaving = await startEngine({ cores: 1 });
    const leaver = await leaving.spawn(Leaver);
    const membership = await joinCluster(leaving, { servers: nats.url, name: "leaving" });
    leaver.tell.meet((await membership.lookup(Target, "target"))!);
    await leaving.stop();
    assertEquals(await membership.closed, { kind: "local" });
    assertEquals(await remote.ask.notes(), ["asked in onStop", "told in onStop"]);
  });

  await t.step("a node that stops in order says so, frees its name, and exits", async () => {
    const reason = await here.watch(remote);
    there.child.kill("SIGTERM");
    assertEquals(await reason(), { kind: "shutdown" });
    assertEquals((await there.ended).code, 0);
    assertEquals(await cluster.lookup(Target, "target"), undefined);
    assertEquals(await cluster.nodes(), ["here"]);
    assertEquals(cluster.stats().malformed, 0);
  });
});
