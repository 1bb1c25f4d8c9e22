import { assert, assertEquals, assertRejects } from "@std/assert";
import { simulate } from "@troupe/actors/testing";
import { recordingLogger, startEngine } from "../support/engine.ts";
import { ask, assertRefused, cast, gate, open, Puppet, tell } from "../support/puppet.ts";
import { range } from "../support/values.ts";

Deno.test("least-busy spreads a burst over idle cores", () =>
  simulate({ seed: 1, cores: 3 }, async (engine) => {
    const parent = await engine.spawn(Puppet);
    const burst = range(9).map(() => engine.spawn(Puppet, { core: "least-busy" }));
    const children = await ask(
      parent,
      ({ ctx, Puppet }) =>
        Promise.all(Array.from({ length: 9 }, () => ctx.spawn(Puppet, { core: "least-busy" }))),
    );
    for (const refs of [await Promise.all(burst), children]) {
      assertEquals(refs.map(({ core }) => core).sort(), [0, 0, 0, 1, 1, 1, 2, 2, 2]);
    }
  }));

Deno.test("least-busy passes over a core that is stuck", async () => {
  await using engine = await startEngine({ stallThreshold: 400 });
  const { a } = await cast(engine);
  const held = gate();
  tell(a, ({ blockUntil }, held) => blockUntil(held), held);
  await engine.logs.find(({ message }) => message.includes("Core 0 has been blocked"));
  const burst = range(6).map(() => engine.spawn(Puppet, { core: "least-busy" }));
  open(held);
  assertEquals((await Promise.all(burst)).map(({ core }) => core), [1, 1, 1, 1, 1, 1]);
});

Deno.test("log records, and mail that is flushed, leave a handler that goes on computing", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  const held = gate();
  const done = ask(
    a,
    ({ ctx, blockUntil }, b, held) => {
      for (let n = 0; n < 9; n++) b.tell.run("({ ctx }) => ctx.log.info('told')");
      ctx.flush();
      for (let n = 0; n < 9; n++) ctx.log.info("logged");
      blockUntil(held);
      return held[0];
    },
    b,
    held,
  );
  await engine.logs.reach(18);
  open(held);
  assertEquals(await done, 1);
});

Deno.test("askTimeout is the default of asks on every thread, and of each item of a stream", async () => {
  await simulate({ seed: 1, askTimeout: 500 }, async (engine) => {
    const { a, b } = await cast(engine);
    const nap = "({ ctx }, ms) => ctx.later(ctx.sleep(ms))";
    const start = engine.now();
    const error = await assertRefused(a.ask.run(nap, 600) as Promise<unknown>, "timeout");
    assert(error.message.includes("within 500 ms") && engine.now() - start >= 500);
    await a.ask.run(nap, 400);
    await a.with({ timeout: 1000 }).ask.run(nap, 600);
    await assertRefused(ask(b, (_, a, nap) => a.with({}).ask.run(nap, 600), a, nap), "timeout");
    const slow = a.ask.run("async function* ({ ctx }) { yield 1; await ctx.sleep(600); }");
    await assertRefused(Array.fromAsync(slow as unknown as AsyncIterable<unknown>), "timeout");
  });
  await simulate({ seed: 1, askTimeout: Infinity }, async (engine) => {
    await ask(await engine.spawn(Puppet), ({ ctx }) => ctx.sleep(3_600_000));
  });
  for (const askTimeout of [0, -1, NaN]) {
    await assertRejects(() => startEngine({ askTimeout }), RangeError, "askTimeout");
  }
});

Deno.test("engine.signal aborts as a stop begins, whatever its cause", async () => {
  for (const cause of ["stop", "shutdown", "failure"]) {
    await simulate({ seed: 1, logger: recordingLogger().logger }, async (engine) => {
      const puppet = await engine.spawn(Puppet, { supervise: { maxRestarts: 0 } });
      const events: unknown[] = [engine.signal.aborted];
      engine.signal.onabort = () => events.push(engine.signal.reason.name);
      engine.beforeStop(() => events.push("beforeStop"));
      if (cause === "stop") void engine.stop();
      else if (cause === "shutdown") tell(puppet, ({ ctx }) => ctx.shutdown());
      else puppet.tell.fail("for good");
      await engine.closed.catch(() => {});
      assertEquals(events, [false, "AbortError", "beforeStop"]);
    });
  }
});
