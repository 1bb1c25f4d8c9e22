import { assert, assertEquals, assertRejects } from "@std/assert";
import { range } from "../support/values.ts";
import { Flaky, Target } from "./actors.ts";
import { natsTest, startNats } from "./nats_server.ts";
import { eventually, SHORT, spawnNode, startNode } from "./nodes.ts";

natsTest("a durable queue", async (t) => {
  await using nats = await startNats();
  await using here = await startNode(nats, { failureTimeout: SHORT });
  const { cluster, engine } = here;
  cluster.allow(Flaky, ["attempt"]);

  await t.step("shares its messages out, each once", async () => {
    const queue = await cluster.queue<Target>("Shared. *>é");
    const jobs = range(100).map(String);
    await Promise.all(jobs.map((job) => queue.add.work(job, 1)));
    const workers = await Promise.all(range(2).map(() => engine.spawn(Target)));
    const places = await Promise.all(workers.map((ref) => queue.consume(ref, { concurrency: 2 })));
    const notes = () => Promise.all(workers.map((ref) => ref.ask.notes()));
    await eventually(async () => (await notes()).flat().length >= 100);
    await places[0].close();
    assertEquals((await notes()).flat().sort(), jobs.sort());
    assert((await notes()).every(({ length }) => length > 0));
    await workers[1].stop();
    assertEquals([await places[0].closed, await places[1].closed], [{ kind: "local" }, {
      kind: "stopped",
    }]);
  });

  await t.step("retries a failure, and sets it aside after maxAttempts", async () => {
    const queue = await cluster.queue<Flaky>("flaky");
    const flaky = await engine.spawn(Flaky);
    await using _place = await queue.consume(flaky, { maxAttempts: 3, backoff: 1 });
    await queue.add.attempt("recovers", 2);
    await queue.add.attempt("hopeless", 3);
    await engine.logs.find(({ message }) =>
      message.includes('set aside a message of queue "flaky"')
    );
    await eventually(async () => (await flaky.ask.attempts()).recovers === 3);
    const [{ retry, discard: _, ...message }, ...rest] = await Array.fromAsync(queue.setAside());
    const error = "hopeless\nfailed é 3";
    assertEquals([message, ...rest], [{
      method: "attempt",
      args: ["hopeless", 3],
      attempts: 3,
      error,
    }]);
    await retry();
    await eventually(async () => (await flaky.ask.attempts()).hopeless === 4);
    assertEquals(await Array.fromAsync(queue.setAside()), []);

    await queue.add.attempts();
    const unlisted = await eventually(async () => (await Array.fromAsync(queue.setAside()))[0]);
    assert(unlisted.error.includes("cluster.allow"));
    await unlisted.discard();
    assertEquals(await Array.fromAsync(queue.setAside()), []);
  });

  await t.step("refuses a misspelt option", async () => {
    const queue = await cluster.queue<Target>("misspelt");
    const ref = await engine.spawn(Target);
    await assertRejects(
      () => queue.consume(ref, { attempts: 1 } as never),
      TypeError,
      '"attempts" is not among',
    );
    await assertRejects(
      () => cluster.expose("a", ref, { grup: true } as never),
      TypeError,
      '"grup" is not among',
    );
  });

  await t.step("refuses what could not be stored, at the call", async () => {
    const { add } = await cluster.queue<Target>("refusals");
    const ref = await engine.spawn(Target);
    await assertRejects(() => add.note({ ref }), TypeError, "args[0].ref is a Ref");
    await assertRejects(() => add.note(new AbortController()), TypeError, "args[0] is an instance");
    await assertRejects(() => add.note(new Uint8Array(2 ** 20)), RangeError, "max_payload");
  });

  await t.step(
    "leaves a slow message with its handler, and takes one from a dead node",
    async () => {
      const [slow, moved, fatal] = await Promise.all(
        ["slow", "moved", "fatal"].map((name) => cluster.queue<Target>(name)),
      );
      const [patient, heir] = await Promise.all(range(2).map(() => engine.spawn(Target)));
      const place = await slow.consume(patient, { concurrency: 2 });
      await slow.add.work("slow", 1.5 * SHORT);

      await Promise.all([moved.add.work("moved"), fatal.add.work("fatal")]);
      await Promise.all(["moved", "fatal"].map(async (consume) => {
        await using doomed = await spawnNode(nats, { consume });
        await doomed.stdout.find((line) => line === `working ${consume}`);
      }));
      await moved.consume(heir);
      await fatal.consume(heir, { maxAttempts: 1 });
      const aside = await eventually(async () => (await Array.fromAsync(fatal.setAside()))[0]);
      assertEquals([aside.args, aside.attempts], [["fatal"], 1]);
      await eventually(async () => (await heir.ask.notes()).length > 0);
      assertEquals(await heir.ask.notes(), ["moved"]);
      await place.close();
      assertEquals(await patient.ask.notes(), ["slow"]);
    },
  );
});
