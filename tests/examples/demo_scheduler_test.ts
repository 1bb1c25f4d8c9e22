import { assertEquals, assertRejects } from "@std/assert";
import { Collector } from "../../examples/distributed_computing/collector.ts";
import { MOST_IN_HAND, Scheduler } from "../../examples/distributed_computing/scheduler.ts";
import type { Task } from "../../examples/distributed_computing/task.ts";
import { ALWAYS_RESTART, TaskWorker } from "../../examples/distributed_computing/worker.ts";
import { OVERDUE_AFTER, SILENT_AFTER } from "../../examples/distributed_computing/worker_record.ts";
import { startEngine } from "../support/engine.ts";
import { Puppet } from "./demo_actors.ts";

const AN_HOUR = 3_600_000;
const PRIMES_TO_100 = 25;

function task(id: number, fields: Partial<Task> = {}): Task {
  const plain = { priority: 1, size: 100, seed: 0, spoiled: false, crashes: 0 };
  return { id, kind: "primes", ...plain, ...fields };
}

/** A real scheduler and collector. Unless it is given an interval, the test makes the checks. */
async function start(checkEveryMs = AN_HOUR) {
  const engine = await startEngine();
  const monitor = await engine.spawn(Puppet);
  const collector = await engine.spawn(Collector, { args: [monitor, Infinity] });
  const scheduler = await engine.spawn(Scheduler, { args: [collector, checkEveryMs] });
  return Object.assign(engine, {
    collector,
    scheduler,
    async addWorker(utilisation = 0) {
      const ref = await engine.spawn(Puppet);
      await scheduler.ask.register(ref);
      const beat = (share = utilisation) => scheduler.ask.heartbeat(ref, share);
      await beat();
      return {
        ref,
        beat,
        given: async () => (await ref.ask.seen(scheduler)).given,
        answer: (id: number) => scheduler.ask.answer(ref, id, PRIMES_TO_100, 1),
      };
    },
    async check(times: number, ...alive: { beat(): unknown }[]) {
      for (let i = 0; i < times; i++) {
        for (const worker of alive) await worker.beat();
        await scheduler.ask.checkWorkers();
      }
    },
    async finish() {
      scheduler.tell.shutdown();
      const { completed, failed, cancelled, reassigned } = await scheduler.ask.outcome();
      return { completed, failed, cancelled, reassigned };
    },
  });
}

Deno.test("tasks go out by priority, and the oldest first within one", async () => {
  await using run = await start();
  const tasks = Array.from({ length: 50 }, (_, i) => task(i + 1, { priority: i * 7 % 5 + 1 }));
  await run.scheduler.ask.submit(tasks);
  const worker = await run.addWorker();
  const expected = [5, 4, 3, 2, 1].flatMap((p) => tasks.filter((t) => t.priority === p));
  assertEquals((await worker.given()).length, MOST_IN_HAND);
  for (const { id } of expected) await worker.answer(id);
  assertEquals(await worker.given(), expected.map(({ id }) => id));
});

Deno.test("a worker at 80% gets work only when it is idle, and one below gets more", async () => {
  await using run = await start();
  const worker = await run.addWorker(0.8);
  await run.scheduler.ask.submit([task(1)]);
  await run.scheduler.ask.submit([task(2)]);
  assertEquals(await worker.given(), [1]);
  await worker.answer(1);
  await run.scheduler.ask.submit([task(3)]);
  assertEquals(await worker.given(), [1, 2]);
  await worker.beat(0.79);
  assertEquals(await worker.given(), [1, 2, 3]);
});

Deno.test("tasks are dealt evenly, starting with the least utilised worker", async () => {
  await using run = await start();
  const [busier, calmer] = [await run.addWorker(0.5), await run.addWorker(0.1)];
  await run.scheduler.ask.submit([task(1), task(2), task(3)]);
  assertEquals([await calmer.given(), await busier.given()], [[1, 3], [2]]);
});

Deno.test("a silent worker loses its tasks, and gets none until it is heard again", async () => {
  await using run = await start();
  const silent = await run.addWorker();
  await run.scheduler.ask.submit([task(1)]);
  const other = await run.addWorker(0.5);
  await run.check(SILENT_AFTER - 1, other);
  assertEquals(await other.given(), []);
  await run.check(1, other);
  await run.scheduler.ask.submit([task(2)]);
  assertEquals([await silent.given(), await other.given()], [[1], [1, 2]]);
  await silent.beat();
  await run.scheduler.ask.submit([task(3)]);
  assertEquals(await silent.given(), [1, 3]);
});

Deno.test("the scheduler's own timer finds a silent worker", async () => {
  await using run = await start(20);
  const silent = await run.addWorker();
  await run.scheduler.ask.submit([task(1)]);
  await silent.beat();
  await silent.ref.ask.reach(1);
  while ((await run.scheduler.ask.status()).workers[0].state !== "silent") await run.sleep(20);
  const other = await run.addWorker();
  assertEquals((await other.given())[0], 1);
});

Deno.test("a task counts once, whether the late answer comes first or second", async () => {
  await using run = await start();
  const late = await run.addWorker();
  await run.scheduler.ask.submit([task(1), task(2)]);
  const other = await run.addWorker();
  await run.check(SILENT_AFTER, other);
  for (const [worker, id] of [[late, 1], [other, 1], [other, 2], [late, 2]] as const) {
    await worker.answer(id);
  }
  assertEquals(await run.finish(), { completed: 2, failed: 0, cancelled: 0, reassigned: 2 });
});

Deno.test("a task that is answered late while it waits is not run again", async () => {
  await using run = await start();
  const late = await run.addWorker();
  await run.scheduler.ask.submit([task(1), task(2)]);
  await run.check(SILENT_AFTER);
  await late.answer(1);
  assertEquals(await (await run.addWorker()).given(), [2]);
});

Deno.test("a task is sent again if heartbeats come but its answer does not", async () => {
  await using run = await start();
  const worker = await run.addWorker();
  await run.scheduler.ask.submit([task(1)]);
  await run.check(OVERDUE_AFTER - 1, worker);
  assertEquals(await worker.given(), [1]);
  await run.check(1, worker);
  assertEquals(await worker.given(), [1, 1]);
});

Deno.test("the tasks of a worker that stops go to another", async () => {
  await using run = await start();
  const stopping = await run.addWorker();
  await run.scheduler.ask.submit([task(1), task(2), task(3)]);
  await stopping.answer(2);
  const other = await run.addWorker();
  await stopping.ref.stop();
  assertEquals(await other.ref.ask.reach(2), [1, 3]);
  assertEquals((await run.scheduler.ask.status()).workers.length, 1);
});

Deno.test("a crash restarts the worker, and only that task is run again", async () => {
  await using run = await start();
  await run.scheduler.ask.submit([task(1), task(2, { crashes: 2 }), task(3), task(4)]);
  await run.spawn(TaskWorker, { args: [run.scheduler], supervise: ALWAYS_RESTART });
  while ((await run.scheduler.ask.status()).unfinished > 0) await run.sleep(5);
  assertEquals(await run.finish(), { completed: 4, failed: 0, cancelled: 0, reassigned: 2 });
  assertEquals((await run.stats()).cores.reduce((sum, core) => sum + core.restarts, 0), 2);
});

Deno.test("shutdown reaches workers without a broadcast, and waits for their tasks", async () => {
  await using run = await start();
  const worker = await run.addWorker(0.9);
  await run.scheduler.ask.submit([task(1)]);
  await run.scheduler.ask.submit([task(2)]);
  const outcome = run.finish();
  const latecomer = await run.addWorker();
  await worker.answer(1);
  assertEquals(await outcome, { completed: 1, failed: 0, cancelled: 1, reassigned: 0 });
  assertEquals(await worker.ref.ask.seen(run.scheduler), { given: [1], shutdowns: 1 });
  assertEquals(await latecomer.ref.ask.seen(run.scheduler), { given: [], shutdowns: 1 });
});

Deno.test("a silent worker does not hold up the shutdown for ever", async () => {
  await using run = await start();
  await run.addWorker();
  await run.scheduler.ask.submit([task(1)]);
  const outcome = run.finish();
  await run.check(SILENT_AFTER);
  assertEquals(await outcome, { completed: 0, failed: 0, cancelled: 1, reassigned: 0 });
});

Deno.test("the collector checks answers, gives mean and p99, and refuses a repeat", async () => {
  await using run = await start();
  const result = (id: number) => ({
    task: task(id),
    answer: id <= 150 ? PRIMES_TO_100 : PRIMES_TO_100 + 1,
    computeMs: 2,
    totalMs: 201 - id,
  });
  for (let id = 1; id <= 200; id++) run.collector.tell.record(result(id));
  await assertRejects(() => run.collector.ask.record(result(7)), Error, "already has a result");
  assertEquals(await run.collector.ask.totals(), {
    completed: 150,
    failed: 50,
    successRate: 0.75,
    meanMs: 100.5,
    p99Ms: 198,
    meanComputeMs: 2,
    checksum: 150 * PRIMES_TO_100,
  });
});
