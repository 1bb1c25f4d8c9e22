// JetStream at its limits.

import { assert, assertEquals, assertRejects } from "@std/assert";
import type { Queue } from "@troupe/actors/cluster";
import { range } from "../support/values.ts";
import { Flaky, Holder, Target } from "./actors.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, operate, SHORT, startNode, startWorker } from "./nodes.ts";

function accountWith(limits: string) {
  return `accounts { app { jetstream { ${limits} }, users: [{ user: app, password: pass }] } }
    no_auth_user: app`;
}

/** Adds ever smaller messages until none fits, and gives their names. */
async function fill(queue: Queue<Holder>) {
  const added: string[] = [];
  for (const size of [50_000, 2000, 0]) {
    const add = (job: string) =>
      queue.add.take(job, new Uint8Array(size)).then(() => added.push(job));
    const error = await assertRejects(async () => {
      while (added.length < 2000) await add(String(added.length));
    }, Error);
    assert(
      /insufficient resources|storage is full|maximum bytes/.test(error.message),
      error.message,
    );
  }
  return added;
}

const FULL = {
  "the server's storage": "jetstream { max_file_store: 2MB }",
  "the account's storage": accountWith("max_file: 2MB, max_mem: 0"),
  "its reservation": accountWith("max_file: 8MB, max_bytes_required: true"),
  "its reservation on a small server": `jetstream { max_file_store: 8MB }
    ${accountWith("max_bytes_required: true")}`,
};

for (const [what, config] of Object.entries(FULL)) {
  natsTest(`a queue that fills ${what} harms no name, and a new worker drains it`, async () => {
    await using nats = await startNats({ config });
    await using one = await startNode(nats, { failureTimeout: SHORT });
    await using other = await startNode(nats);
    await one.cluster.expose("target", await one.engine.spawn(Target));
    await one.cluster.expose("group", await one.engine.spawn(Target), { group: true });
    const refs = [await other.find("target"), await other.find("group")];
    const added = await fill(await other.cluster.queue<Holder>("jobs"));
    assert(added.length > 15);

    await using operator = await operate(nats);
    const renewal = () =>
      operator.streams.getMessage("KV_troupe_default", {
        last_by_subj: "$KV.troupe_default.name.target",
      }).catch(() => null);
    const filledAt = Date.now();
    await eventually(async () => Number((await renewal())?.time) > filledAt + SHORT / 2);
    assertEquals(await Promise.all(refs.map((ref) => ref.ask.echo(1))), [1, 1]);

    await using worker = await startWorker(nats);
    const holder = await worker.engine.spawn(Holder);
    await assertRejects(() => worker.cluster.expose("target", holder), Error, "in use");
    const queue = await worker.cluster.queue<Holder>("jobs");
    await queue.consume(holder, { concurrency: 4 });
    await eventually(async () => (await holder.ask.begun()).length >= added.length);
    assertEquals((await holder.ask.begun()).sort(), added.sort());
    await queue.add.take("room again", new Uint8Array(50_000));
  });
}

natsTest("a queue at an operator's limit sets its failures aside, with their errors", async (t) => {
  await using nats = await startNats();
  await using here = await startWorker(nats);
  await using operator = await operate(nats);
  const limits = { count: { max_msgs: 3 }, bytes: { max_bytes: 500 }, size: { max_msg_size: 90 } };
  for (const [name, limit] of Object.entries(limits)) {
    await t.step(name, async () => {
      const queue = await here.cluster.queue<Flaky>(name);
      await operator.streams.update(`TROUPE_default_QUEUE_${name}`, limit);
      for (const job of "abc") await queue.add.attempt(job, 2);
      const flaky = await here.engine.spawn(Flaky);
      const place = await queue.consume(flaky, { maxAttempts: 2, backoff: 0 });
      const list = () => Array.fromAsync(queue.setAside());
      await eventually(async () => (await list()).length === 3);
      await place.close();
      const aside = (await list()).sort((a, b) => a.error.localeCompare(b.error));
      assertEquals(
        aside.map(({ attempts, error }) => [attempts, error]),
        [..."abc"].map((job) => [2, `${job}\nfailed é 2`]),
      );
      await aside[0].discard();
      await aside[1].discard();
      await aside[2].retry();
      await queue.consume(flaky);
      await eventually(async () => (await flaky.ask.attempts()).c === 3);
      assertEquals([await flaky.ask.attempts(), await list()], [{ a: 2, b: 2, c: 3 }, []]);
    });
  }
});

const STRICT = {
  "an account's max_ack_pending": [accountWith("max_ack_pending: 5000"), 5000],
  "a server's max_ack_pending": ["jetstream { limits { max_ack_pending: 7 } }", 7],
  "no stream to spare": [accountWith("max_streams: 2"), 100_000],
} as const;

for (const [what, [config, pending]] of Object.entries(STRICT)) {
  natsTest(`a queue works with ${what}`, async () => {
    await using nats = await startNats({ config });
    await using here = await startWorker(nats);
    const queue = await here.cluster.queue<Flaky>("jobs");
    await queue.consume(await here.engine.spawn(Flaky), { maxAttempts: 2, backoff: 0 });
    await queue.add.attempt("job", 9);
    const aside = await eventually(async () => (await Array.fromAsync(queue.setAside()))[0]);
    assertEquals([aside.attempts, aside.error], [2, "job\nfailed é 2"]);
    await using operator = await operate(nats);
    const consumer = await operator.consumers.info("TROUPE_default_QUEUE_jobs", "workers");
    assertEquals(consumer.config.max_ack_pending, pending);
  });
}

natsTest(
  "add repeats a message that a server turns away for the moment, and no other",
  async () => {
    await using nats = await startNats();
    await using here = await startNode(nats);
    await using operator = await operate(nats);
    const queue = await here.cluster.queue<Target>("jobs");
    // Servers from 2.11 on give these answers, so a client stands in for the stream.
    await operator.streams.update("TROUPE_default_QUEUE_jobs", { no_ack: true });
    const answers = [
      { error: { code: 409, err_code: 10158, description: "duplicate message id is in process" } },
      { error: { code: 429, err_code: 10167, description: "too many requests" } },
      { error: { code: 503, description: "raft: not leader" } },
      { stream: "TROUPE_default_QUEUE_jobs", seq: 1 },
      { error: { code: 503, err_code: 10077, description: "maximum messages exceeded" } },
    ];
    const ids: string[] = [];
    operator.client.subscribe("troupe.default.queue.jobs.waiting", {
      callback(_, message) {
        message.respond(JSON.stringify(answers[ids.length]));
        ids.push(message.headers!.get("Nats-Msg-Id"));
      },
    });
    await operator.client.flush();
    await queue.add.work("stored");
    await assertRejects(() => queue.add.work("refused"), Error, "maximum messages exceeded");
    assertEquals(ids.map((id) => id === ids[0]), [...range(4).map(() => true), false]);
  },
);
