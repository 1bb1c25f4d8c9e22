// no_context_switch_test.ts runs these again on the public API alone.

import { assertEquals } from "@std/assert";
import { connect, Engine, lines, type Ref } from "@troupe/actors";
import { simulate } from "@troupe/actors/testing";
import { Recording, recordingLogger } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Tenant, Ticker, user, Witness } from "./context_actors.ts";

interface Scene {
  engine: Engine;
  witness: Ref<Witness>;
  /** What the logger and `onDeadLetter` saw. */
  onMain: Recording<unknown>;
  spawn(core: number): Promise<Ref<Tenant>>;
}

const CASES: { name: string; body: (scene: Scene) => Promise<void>; needsIo: boolean }[] = [];

function contextTest(name: string, body: (scene: Scene) => Promise<void>, needsIo = false) {
  CASES.push({ name, body, needsIo });
}

Deno.test("async context stays with the code that it was given to", (t) =>
  user.run("the one who started the engine", async () => {
    let onMain: Recording<unknown>;
    const look = () => {
      onMain.add(user.getStore());
      user.enterWith("the logger");
    };
    const logger = { ...recordingLogger().logger, info: look };
    const options = { cores: 2, logger, onDeadLetter: look };
    await using engine = await Engine.start({ ...options, modules: [] });
    for (const { name, body, needsIo } of CASES) {
      const play = (engine: Engine) =>
        user.run("main", async () => {
          onMain = new Recording();
          const witness = await engine.spawn(Witness, { core: 0 });
          const spawn = (core: number) =>
            engine.spawn(Tenant, { core, args: [witness], supervise: {} });
          await body({ engine, witness, onMain, spawn });
          assertEquals(user.getStore(), "main");
        });
      await t.step(name, () => play(engine));
      if (needsIo) continue;
      await t.step(`simulated: ${name}`, () => simulate({ ...options, seed: 1 }, play));
    }
  }));

/** Waits until code has run in each of `places`. None may have seen a store. */
async function assertClean(witness: Ref<Witness>, ...places: string[]) {
  assertEquals(await witness.ask.leaksAfter(places), []);
}

contextTest("no handler sees another's store, however it is called", async (scene) => {
  const { engine, spawn, witness } = scene;
  const [a, b, c] = [await spawn(0), await spawn(0), await spawn(1)];
  for (const to of [a, b, c]) await a.ask.pester(to, 200);
  for (const n of range(100)) user.run(`user ${n}`, () => engine.broadcast(Tenant).visit(n));
  await Promise.all([a, b, c].map((each) => each.ask.visit(0)));
  await assertClean(witness, "constructor", "onStart", "handler", "async handler");
});

contextTest("a handler and its asker each keep their own store across await", async ({ spawn }) => {
  const [a, b, c] = [await spawn(0), await spawn(0), await spawn(1)];
  await Promise.all(
    range(60).map((n) =>
      user.run(`asker ${n}`, async () => {
        const seen = await a.ask.keep(`user ${n}`, n % 2 ? b : c, n % 3 ? "run" : "enterWith");
        assertEquals(seen, range(4).map(() => `user ${n}`));
        assertEquals(user.getStore(), `asker ${n}`);
      })
    ),
  );
});

contextTest("timers, ticks and hooks see no store", async ({ engine, spawn, witness }) => {
  const [a, b] = [await spawn(0), await spawn(0)];
  const ticker = await engine.spawn(Ticker, { core: 0, args: [witness] });
  await a.ask.setUp(b);
  b.tell.quit();
  await assertClean(witness, "after", "every", "onTick", "onTerminated", "onStop");
  await Promise.all([ticker.stop(), a.stop()]);
});

for (const ending of ["quit", "fail"] as const) {
  contextTest(`what ends with an actor does not see who made it ${ending}`, async (scene) => {
    const a = await scene.spawn(0);
    await a.ask.listenForAbort();
    await a.ask.endless();
    a.tell[ending]();
    await assertClean(scene.witness, "abort listener", "onStop", "return of an iterator");
  });
}

contextTest("each stream keeps the store of its own handler", async ({ spawn, witness }) => {
  const a = await spawn(0);
  await Promise.all(
    range(4).map(async (n) => {
      const seen = await Array.fromAsync(a.ask.stream(`user ${n}`, 150));
      assertEquals(new Set(seen), new Set([`user ${n}`]));
    }),
  );
  for await (const _ of a.ask.endless("reader")) break;
  await assertClean(witness, "generator", "return of an iterator");
});

contextTest("the logger and onDeadLetter see no store", async ({ spawn, onMain }) => {
  const [a, gone] = [await spawn(0), await spawn(1)];
  await gone.stop();
  for (const n of range(3)) {
    a.tell.log();
    gone.tell.visit(n);
  }
  assertEquals(await onMain.reach(6), range(6).map(() => undefined));
});

contextTest("I/O callbacks see no store", async ({ spawn, witness }) => {
  const uri = await (await spawn(0)).ask.listen();
  for (const _ of range(2)) {
    await using client = await connect(uri, { protocol: lines() });
    for (const n of range(3)) client.send(`line ${n}`);
    for await (const line of client) if (line === "line 2") break;
  }
  await assertClean(witness, "onOpen", "onMessage", "onClose");
}, true);
