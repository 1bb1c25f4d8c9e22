// What goes wrong only on replicated servers, each on its own. These wait for elections.

import { jetstream } from "@nats-io/jetstream";
import { millis, nanos } from "@nats-io/transport-node";
import { assert, assertEquals, assertRejects } from "@std/assert";
import { Holder, Target } from "../cluster/actors.ts";
import { CHOSEN, natsTest } from "../cluster/nats_server.ts";
import { eventually, operate, startNode, startWorker } from "../cluster/nodes.ts";
import { spawnReleased } from "../cluster/released.ts";
import { startTrio } from "../cluster/trio.ts";
import { range } from "../support/values.ts";

const BUCKET = "KV_troupe_default";

// Flags ask for a long run of main.ts alone.
if (Deno.args.length === 0) {
  natsTest("on three servers", onThreeServers);
  natsTest("a queue stops short of filling three servers, and is drained", fillThreeServers);
}

async function fillThreeServers() {
  await using trio = await startTrio("jetstream { max_file_store: 3MB }");
  await using producer = await startWorker(trio, { replicas: 3 });
  const queue = await producer.cluster.queue<Holder>("jobs");
  let added = 0;
  const fill = async () => {
    for (; added < 100; added++) await queue.add.take("job", new Uint8Array(100_000));
  };
  await assertRejects(fill, Error, "storage is full");
  assert(added >= 20, `${added} were added`);
  await using worker = await startWorker(trio.servers[1]);
  const holder = await worker.engine.spawn(Holder);
  await worker.cluster.expose("holder", holder);
  await (await worker.cluster.queue<Holder>("jobs")).consume(holder);
  await eventually(async () => (await holder.ask.begun()).length >= added);
  assert(!(await trio.whole()).has("TROUPE_CAPACITY_TRIAL"));
}

async function onThreeServers(t: Deno.TestContext) {
  /** A node makes up for these faults only on servers before 2.10. */
  const onOldServers = (name: string, fn: (t: Deno.TestContext) => Promise<void>) =>
    t.step({ name, fn, ignore: CHOSEN !== undefined });
  await using trio = await startTrio();
  await using founder = await startNode(trio, { replicas: 3 });
  const leader = trio.servers[await trio.leaderOf(BUCKET)];
  await founder.cluster.close();
  await using one = await startNode(leader, { replicas: 3 });
  await using other = await startNode(leader);
  await using operator = await operate(leader);
  const [mine, theirs] = [await one.engine.spawn(Target), await other.engine.spawn(Target)];

  await t.step(
    "the default failureTimeout is longer, and the usual one may be asked for",
    async () => {
      assertEquals(millis((await operator.streams.info(BUCKET)).config.max_age), 20_000);
      await using node = await startNode(leader, { failureTimeout: 5000 });
      await node.engine.logs.find(({ message }) => message.includes("failureTimeout of 20000"));
      await assertRejects(
        () => startNode(leader, { failureTimeout: 6000 }),
        RangeError,
        "is 20000",
      );
    },
  );

  await t.step("of those who race for a name that was just freed, one wins", async () => {
    for (const round of range(60)) {
      await (await one.cluster.expose("prize", mine)).close();
      const outcomes = await Promise.allSettled([
        one.cluster.expose("prize", mine),
        other.cluster.expose("prize", theirs, { group: round % 2 === 0 }),
      ]);
      const winners = outcomes.filter((outcome) => outcome.status === "fulfilled");
      assertEquals(winners.length, 1);
      await winners[0].value.close();
    }
  });

  await t.step("also if one of them is a released node", async () => {
    await using old = await spawnReleased({ servers: leader.url, replicas: 3 });
    for (const round of range(60)) {
      await old.run("expose", "prize");
      await old.run("close", "prize");
      const claims = [old.run("expose", "prize")];
      // The command takes a moment to get there.
      for (const _ of range(round % 4)) await operator.client.flush();
      claims.push(one.cluster.expose("prize", mine));
      const outcomes = await Promise.allSettled(claims);
      assertEquals(outcomes.filter(({ status }) => status === "fulfilled").length, 1);
      await (await claims[1].catch(() => undefined))?.close();
      await old.run("close", "prize");
    }
  });

  await onOldServers("a name that the bucket has lost is still its holder's", async (t) => {
    const remove = async (name: string) => {
      const query = { last_by_subj: `$KV.troupe_default.name.${name}` };
      const stored = await operator.streams.getMessage(BUCKET, query);
      return await operator.streams.deleteMessage(BUCKET, stored!.seq, false);
    };
    const lose = (name: string) => eventually(() => remove(name).catch(() => false), 60_000);
    const refuse = (name: string, group = false) =>
      assertRejects(() => other.cluster.expose(name, theirs, { group }), Error, "in use");
    for (const [held, wanted] of [[false, false], [false, true], [true, false]]) {
      await using _held = await one.cluster.expose("kept", mine, { group: held });
      await lose("kept");
      await refuse("kept", wanted);
    }
    await t.step("also while that waits on a frozen server", async () => {
      // Reads stop while the leader of all the servers is replaced, which would hide the loss.
      const [first, second] = trio.servers.filter((server) => server !== leader);
      const lastLed = ({ log }: typeof first) =>
        log().entries.findLast((line) => line.includes("metadata leader"));
      const server = lastLed(first)?.includes("Self is") ? second : first;
      await using far = await startNode(server);
      await using _held = await far.cluster.expose("far", await far.engine.spawn(Target));
      // The other servers hear of its subscription a moment after the claim.
      await eventually(() =>
        operator.client.request("troupe.default.node.name=far").catch(() => {})
      );
      // Lost before the freeze, so that the frozen server lacks nothing, and passes for current.
      await lose("far");
      await trio.whole();
      server.signal("SIGSTOP");
      await refuse("far").finally(() => server.signal("SIGCONT"));
      await trio.whole();
    });
  });

  await t.step("a queue sends its replicas nothing that they would turn down", async () => {
    const name = "TROUPE_default_QUEUE_jobs";
    const queue = await one.cluster.queue<Target>("jobs");
    await operator.streams.update(name, { max_msgs: 5 });
    const sent: (string | undefined)[] = [];
    operator.client.subscribe("troupe.default.queue.jobs.waiting", {
      callback: (_, { headers }) => void sent.push(headers?.get("Nats-Msg-Id") || undefined),
    });
    await operator.client.flush();
    const outcomes = await Promise.allSettled(range(8).map((n) => queue.add.note(n)));
    assertEquals(outcomes.filter(({ status }) => status === "fulfilled").length, 5);
    await assertRejects(() => queue.add.note(0), Error, "maximum messages exceeded");
    await eventually(() => sent.length >= 5);
    // Later servers keep count of such messages rightly.
    if (leader.log().entries.some((line) => line.includes(" 2.9."))) {
      assertEquals(sent, range(5).map(() => undefined));
    }
  });

  await onOldServers(
    "a message that its consumer has lost track of is run, and a slow one once",
    async () => {
      const name = "TROUPE_default_QUEUE_strays";
      const queue = await one.cluster.queue<Holder>("strays");
      const { config } = await operator.consumers.info(name, "workers");
      // Such a consumer forgets a message that is not acknowledged, and leaves it in the stream.
      await operator.consumers.delete(name, "workers");
      await operator.consumers.add(name, { ...config, max_deliver: 1, ack_wait: nanos(2000) });
      await queue.add.take("stray");
      await (await jetstream(operator.client).consumers.get(name, "workers")).next();
      await queue.add.hold("slow");
      await queue.add.hold("behind");
      one.cluster.allow(Holder, ["take", "hold"]);
      const holder = await one.engine.spawn(Holder);
      await using _place = await queue.consume(holder, { concurrency: 4 });
      await eventually(async () => (await holder.ask.begun()).includes("stray"), 60_000)
        .finally(() => holder.ask.release());
      await eventually(async () => (await operator.streams.info(name)).state.messages === 0);
      assertEquals((await holder.ask.begun()).sort(), ["behind", "slow", "stray"]);
    },
  );

  await t.step(
    "a group outlives the server of its watch, and still follows its members",
    async () => {
      const watches = async () => await operator.consumers.list(BUCKET).next();
      let watch;
      for (let round = 0; watch === undefined; round++) {
        const name = `pool-${round}`;
        const membership = await one.cluster.expose(name, mine, { group: true });
        const group = await other.find(name);
        const { cluster } = await eventually(async () =>
          (await watches()).find(({ config }) => config.filter_subject!.includes(`.${name}.`))
        );
        const host = trio.servers[Number(cluster!.leader)];
        if (host !== leader) watch = { name, membership, group, host };
      }
      const { name, membership, group, host } = watch;
      await host.kill();
      await theirs.ask.note("joined unseen");
      await other.cluster.expose(name, theirs, { group: true });
      await membership.close();
      await eventually(async () => {
        const notes = await Promise.all([group.ask.notes(), group.ask.notes()]);
        return notes.flat().length === 2;
      }, 60_000);
      assert(await other.find(name) === group);
    },
  );
}
