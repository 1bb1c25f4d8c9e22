import { assertEquals, assertRejects, assertStringIncludes } from "@std/assert";
import type { Ref } from "@troupe/actors";
import { explore, simulate } from "@troupe/actors/testing";
import { recordingLogger } from "../support/engine.ts";
import { ask, assertRefused, Journal, Puppet, setup } from "../support/puppet.ts";

const childOf = (parent: Ref<Puppet>, escalate: boolean) =>
  ask(
    parent,
    ({ ctx, Puppet }, escalate) =>
      ctx.spawn(Puppet, { core: 1, supervise: { maxRestarts: 1, escalate } }),
    escalate,
  );

Deno.test("with escalate: false a child stops alone, and its watchers hear", () =>
  explore({ runs: 10 }, async (engine) => {
    const journal = await engine.spawn(Journal);
    const args = setup(journal, { onTerminated: ({ note }, _, reason) => note(reason.kind) });
    const parent = await engine.spawn(Puppet, { args: [args] });
    const [sibling, child] = [await childOf(parent, false), await childOf(parent, false)];
    const top = await engine.spawn(Puppet, { supervise: { maxRestarts: 1, escalate: false } });
    for (const doomed of [child, top]) {
      await ask(parent, ({ ctx }, doomed) => ctx.watch(doomed), doomed);
      doomed.tell.fail("once");
      assertEquals(await doomed.ask.echo(1), 1);
      doomed.tell.fail("twice");
      await assertRefused(doomed.ask.echo(1), "stopped");
    }
    assertEquals(await journal.ask.reach(2), ["failed", "failed"]);
    assertEquals([await sibling.ask.echo(1), engine.signal.aborted], [1, false]);
    const supervise = { escalate: "no" as never };
    await assertRejects(() => engine.spawn(Puppet, { supervise }), TypeError, "supervise.escalate");
  }));

Deno.test("the log says why a child has taken an unsupervised parent with it, and what to do", async () => {
  const { logger, logs } = recordingLogger();
  await simulate({ seed: 1, logger }, async (engine) => {
    const child = await childOf(await engine.spawn(Puppet), true);
    child.tell.fail("once");
    child.tell.fail("twice");
    await engine.join();
  });
  const { message } = await logs.find(({ message }) => message.includes("a child failed"));
  for (
    const part of ["ran out of restarts", "is not supervised", "supervise: {}", "escalate: false"]
  ) {
    assertStringIncludes(message, part);
  }
});

Deno.test("failOnError fails a run at an actor's failure, and not at an answer or a log record", async () => {
  const options = { seed: 1, logger: recordingLogger().logger, failOnError: true };
  const bodies: ((puppet: Ref<Puppet>) => unknown)[] = [
    (puppet) => puppet.tell.fail("boom"),
    (puppet) =>
      ask(
        puppet,
        ({ ctx }) => (ctx.after(1, () => Promise.reject(new Error("boom"))), ctx.sleep(5)),
      ),
    (puppet) => ask(puppet, () => void Promise.reject(new Error("boom"))),
  ];
  for (const body of bodies) {
    for (const supervise of [undefined, {}]) {
      const run = (failOnError: boolean) =>
        simulate({ ...options, failOnError }, async (engine) => {
          await body(await engine.spawn(Puppet, { supervise }));
          await engine.sleep(10);
        });
      await assertRejects(() => run(true), Error, "boom");
      await run(false);
    }
  }
  await simulate(options, async (engine) => {
    const puppet = await engine.spawn(Puppet);
    await assertRejects(() => puppet.ask.fail("an answer"));
    await ask(puppet, ({ ctx }) => ctx.log.error("its own"));
  });
  await assertRejects(
    () =>
      explore(
        { runs: 2, failOnError: true },
        async (engine) => (await engine.spawn(Puppet)).tell.fail("at the end"),
      ),
    Error,
    "Seed 1 fails",
  );
  await assertRejects(
    () => simulate({ seed: 1, failOnError: "yes" as never }, () => {}),
    TypeError,
    "failOnError",
  );
});

Deno.test("the log says that the engine stops when a top actor runs out of restarts", async () => {
  const { logger, logs } = recordingLogger();
  const run = simulate({ seed: 1, logger }, async (engine) => {
    (await engine.spawn(Puppet, { supervise: { maxRestarts: 0 } })).tell.fail("once");
    await engine.join();
  });
  await assertRejects(() => run, Error, "once");
  const { message } = await logs.find(({ message }) => message.includes("restarts allowed"));
  assertStringIncludes(message, "so the engine stops");
});
