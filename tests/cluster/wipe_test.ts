// A stream or bucket that is made anew keeps its name, and counts from 1 again.

import { nanos } from "@nats-io/transport-node";
import { assertEquals } from "@std/assert";
import { range } from "../support/values.ts";
import { Flaky, Holder, Target } from "./actors.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, operate, SHORT, startNode, startWorker } from "./nodes.ts";

type Nats = Awaited<ReturnType<typeof startNats>>;

const LOSSES: Record<string, (nats: Nats) => Promise<void>> = {
  async "the server's storage is wiped"(nats) {
    await nats.kill();
    await nats.revive({ wiped: true });
  },
  async "an operator deletes every stream"(nats) {
    await using operator = await operate(nats);
    for await (const name of operator.streams.names()) await operator.streams.delete(name);
  },
};

for (const [loss, wipe] of Object.entries(LOSSES)) {
  natsTest(`after ${loss}`, async (t) => {
    await using nats = await startNats();
    await using here = await startWorker(nats);
    const { cluster, engine } = here;

    await t.step("an old handler's end leaves a new message alone", async () => {
      const [queue, holder] = [await cluster.queue<Holder>("held"), await engine.spawn(Holder)];
      await using _place = await queue.consume(holder);
      await queue.add.hold("old");
      await eventually(async () => (await holder.ask.begun()).length === 1);
      await wipe(nats);
      await queue.add.take("new");
      await holder.ask.release();
      await eventually(async () => (await holder.ask.begun()).length === 2);
      assertEquals(await holder.ask.begun(), ["old", "new"]);
    });

    await t.step("what was set aside before is not taken for what is now", async () => {
      const queue = await cluster.queue<Flaky>("aside");
      const flaky = await engine.spawn(Flaky);
      const list = async () => (await Array.fromAsync(queue.setAside())).map(({ args }) => args[0]);
      async function fail(job: string) {
        await using _place = await queue.consume(flaky, { maxAttempts: 1 });
        await queue.add.attempt(job, 1);
        await eventually(async () => (await list()).includes(job));
      }
      await fail("old");
      const reader = queue.setAside()[Symbol.asyncIterator]();
      const old = (await reader.next()).value;
      await wipe(nats);
      assertEquals(await list(), []);
      await fail("new");
      const young = (await reader.next()).value;
      await old.discard();
      await old.retry();
      assertEquals([young.args[0], await list()], ["new", ["new"]]);
      await young.retry();
      await queue.consume(flaky);
      await eventually(async () => Object.values(await flaky.ask.attempts()).join() === "2,2");
    });

    await t.step("names come back, and a group's Ref finds new members", async () => {
      await using other = await startNode(nats);
      const target = await engine.spawn(Target);
      await cluster.expose("sole", target);
      const first = await cluster.expose("group", target, { group: true });
      const group = await other.find("group");
      await wipe(nats);
      assertEquals(await (await other.find("sole")).ask.echo(1), 1);
      const second = await engine.spawn(Target);
      await second.ask.note("second");
      await cluster.expose("group", second, { group: true });
      await eventually(async () => (await group.ask.notes()).length === 1);
      await first.close();
      await eventually(async () => {
        const notes = await Promise.all([group.ask.notes(), group.ask.notes()]);
        return notes.flat().length === 2;
      });
    });
  });
}

natsTest("a node keeps to the failureTimeout of a bucket that was made anew", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats, { failureTimeout: 20_000 });
  await here.cluster.expose("target", await here.engine.spawn(Target));
  await using operator = await operate(nats);
  const name = "KV_troupe_default";
  const { config } = await operator.streams.info(name);
  const brief = { ...config, max_age: nanos(SHORT), duplicate_window: nanos(SHORT) };
  await eventually(async () => {
    await operator.streams.delete(name);
    return operator.streams.add(brief).catch(() => undefined);
  });
  await here.engine.logs.find(({ message }) => message.includes(`failureTimeout is now ${SHORT}`));
  await using other = await startNode(nats);
  const remote = await other.reach("target");
  // The other node gives up on one whose heartbeats keep to the old time.
  await remote.ask.work("slow", 1.5 * SHORT);
  assertEquals(await other.cluster.lookup(Target, "target") === remote, true);
});

natsTest("the server survives reads of a bucket that is being made anew", async () => {
  await using nats = await startNats();
  await using here = await startNode(nats, { failureTimeout: SHORT });
  await using other = await startNode(nats);
  await using operator = await operate(nats);
  await here.cluster.expose("target", await here.engine.spawn(Target));
  for (const _ of range(20)) {
    await operator.streams.delete("KV_troupe_default");
    // Whichever node makes the bucket, the other is reading it meanwhile.
    const lookups = [];
    while (lookups.length < 5000 && (await operator.streams.names().next()).length === 0) {
      for (const { cluster } of [here, other]) {
        lookups.push(cluster.lookup(Target, "absent").catch(() => {}));
      }
    }
    await Promise.all(lookups);
  }
  assertEquals(await (await other.reach("target")).ask.echo(1), 1);
});
