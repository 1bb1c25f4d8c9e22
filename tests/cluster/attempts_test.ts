// Only a handler that has begun uses up an attempt.

import { jetstream } from "@nats-io/jetstream";
import { assertEquals } from "@std/assert";
import type { Queue } from "@troupe/actors/cluster";
import { range } from "../support/values.ts";
import { Holder, Target } from "./actors.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, operate, SHORT, spawnNode, startWorker } from "./nodes.ts";

natsTest("a message is not set aside unless it has run", async (t) => {
  await using nats = await startNats();
  await using here = await startWorker(nats, { failureTimeout: SHORT });
  await using operator = await operate(nats);
  const { cluster, engine } = here;
  const jobs = range(4).map(String);
  const once = { maxAttempts: 1, concurrency: 4 };
  const state = (name: string) =>
    operator.consumers.info(`TROUPE_default_QUEUE_${name}`, "workers");
  const aside = async (queue: Queue<unknown>) =>
    (await Array.fromAsync(queue.setAside())).map(({ args }) => args[0]);

  /** Gives what a new actor has run, and what was set aside, once the queue is empty. */
  async function drain(name: string, heirOptions = {}) {
    const [queue, heir] = [
      await cluster.queue<Target>(name),
      await engine.spawn(Target, heirOptions),
    ];
    await using _place = await queue.consume(heir, once);
    await eventually(async () => {
      const { num_pending, num_ack_pending } = await state(name);
      return num_pending + num_ack_pending === 0;
    });
    return { ran: (await heir.ask.notes()).sort(), aside: await aside(queue) };
  }

  await t.step("though it was sent to a frozen node", async () => {
    await using idle = await spawnNode(nats, { consume: "frozen", concurrency: 4 });
    const queue = await cluster.queue<Target>("frozen");
    await eventually(async () => (await state("frozen")).num_waiting === 4);
    idle.child.kill("SIGSTOP");
    await Promise.all(jobs.map((job) => queue.add.work(job)));
    assertEquals(await drain("frozen"), { ran: jobs, aside: [] });
  });

  await t.step("though it waited behind another when its node died", async () => {
    const queue = await cluster.queue<Target>("behind");
    for (const job of jobs) await queue.add.work(job);
    await using doomed = await spawnNode(nats, { consume: "behind", concurrency: 4 });
    await doomed.stdout.find((line) => line === "working 0");
    await eventually(async () => (await state("behind")).num_ack_pending === 4);
    await doomed[Symbol.asyncDispose]();
    assertEquals(await drain("behind"), { ran: jobs.slice(1), aside: ["0"] });
  });

  await t.step("though its actor stopped first", async () => {
    const queue = await cluster.queue<Target>("stopped");
    await queue.add.quit();
    for (const job of jobs) await queue.add.work(job);
    const place = await queue.consume(await engine.spawn(Target), { maxAttempts: 1 });
    assertEquals(await place.closed, { kind: "stopped" });
    assertEquals(await drain("stopped"), { ran: jobs, aside: [] });
  });

  await t.step("though the mailbox was full", async () => {
    const queue = await cluster.queue<Target>("full");
    for (const job of jobs) await queue.add.work(job, 30);
    assertEquals(await drain("full", { mailboxLimit: 1 }), { ran: jobs, aside: [] });
  });

  await t.step("but a handler's own failed ask counts", async () => {
    const queue = await cluster.queue<Holder>("own");
    await queue.consume(await engine.spawn(Holder), { maxAttempts: 1 });
    await queue.add.relay();
    const [message] = await eventually(async () => {
      const list = await Array.fromAsync(queue.setAside());
      return list.length > 0 ? list : undefined;
    });
    assertEquals([message.attempts, message.error.endsWith("it has stopped")], [1, true]);
  });

  await t.step("and one that keeps coming back is recorded, even behind another", async () => {
    const [queue, holder] = [await cluster.queue<Holder>("suspect"), await engine.spawn(Holder)];
    await queue.add.hold("suspect");
    const rival = await jetstream(operator.client).consumers.get(
      "TROUPE_default_QUEUE_suspect",
      "workers",
    );
    (await rival.next())!.nak();
    const second = (await rival.next())!;
    await queue.add.hold("first");
    await using _place = await queue.consume(holder, once);
    await eventually(async () => (await holder.ask.begun()).length > 0);
    second.nak();
    await eventually(async () => (await holder.ask.begun()).length === 2);
    const filter = { subjects_filter: "troupe.default.queue.suspect.attempts.*" };
    const records = async () =>
      Object.keys(
        (await operator.streams.info("TROUPE_default_ATTEMPTS", filter)).state.subjects ?? {},
      );
    await eventually(async () => (await records()).length === 2).finally(() =>
      holder.ask.release()
    );
  });

  await t.step("and no record of an attempt outlives its message", async () => {
    await eventually(async () =>
      (await operator.streams.info("TROUPE_default_ATTEMPTS")).state.messages === 0
    );
  });
});
