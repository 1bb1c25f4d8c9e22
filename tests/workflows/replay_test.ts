import { assert, assertEquals, assertRejects } from "@std/assert";
import { entities, Entity, Workflow, type WorkflowContext } from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { recordingLogger } from "../support/engine.ts";
import { range } from "../support/values.ts";
import {
  DAY,
  fail,
  HOUR,
  open,
  type Script,
  SECOND,
  simulatedTest,
  untilAborted,
} from "./support.ts";

/** The same value, so many microtasks later. */
async function delayed<T>(promise: Promise<T>, hops: number) {
  const value = await promise;
  for (const _ of range(hops)) await undefined;
  return value;
}

simulatedTest("races and parallel branches come out the same in a replay", async (engine) => {
  const passes: unknown[][] = [];
  const plan = range(6).map(() => range(4).map(() => Math.floor(engine.random() * 300)));
  const { ask } = await open(engine, async (workflow, _, ctx) => {
    const seen: unknown[] = [];
    const branch = async (hops: number[], index: number) => {
      for (const each of hops) {
        // Branches share names, so a replay in another order would swap their results.
        const call: Promise<unknown> = each % 5 === 0
          ? workflow.sleep("nap", each % 3)
          : workflow.step("work", async () => {
            await ctx.sleep(each % 3);
            return each % 7 === 0 ? fail("no") : ctx.random();
          }, { attempts: 1 }).catch(({ message }) => message);
        seen.push([index, await delayed(call, each)]);
      }
      return index;
    };
    const branches = plan.map(branch);
    seen.push(await Promise.race(branches), await Promise.all(branches));
    passes.push(seen);
    await workflow.sleep("long", DAY);
  });
  await ask.start(0);
  await engine.sleep(2 * DAY);
  assertEquals([passes.length, passes[0].length], [2, 26]);
  assertEquals(passes[1], passes[0]);
}, 40);

simulatedTest(
  "of a sleep and an event the earlier wins, also if nothing ran then",
  async (engine) => {
    const subject = await open(engine, async (workflow) => {
      const first = await Promise.race([
        workflow.sleep("slow", 3 * HOUR).then(() => "slow"),
        workflow.sleep("quick", 2 * HOUR).then(() => "quick"),
        workflow.waitFor("news"),
      ]);
      await workflow.sleep("long", 2 * DAY);
      return first;
    });
    for (const key of ["early", "late"]) await subject.runs.get(key).ask.start(0);
    await engine.sleep(HOUR);
    await subject.runs.get("early").ask.signal("news", "news");
    await subject.restart(DAY);
    await subject.runs.get("late").ask.signal("news", "news");
    await engine.sleep(3 * DAY);
    const results = ["early", "late"].map((key) => subject.runs.get(key).ask.result());
    assertEquals(await Promise.all(results), ["news", "quick"]);
  },
);

simulatedTest("a step that loses a race is aborted when the run ends", async (engine) => {
  let loser: AbortSignal | undefined;
  const { ask } = await open(engine, (workflow) =>
    Promise.race([
      workflow.step("slow", ({ signal }) => untilAborted(loser = signal)),
      workflow.sleep("patience", HOUR),
    ]));
  await ask.start(0);
  await ask.result();
  assert(loser!.aborted);
});

simulatedTest("events may come early, twice or late", async (engine) => {
  const { ask, runs } = await open(engine, async (workflow) => {
    const next = (timeout = HOUR) => workflow.waitFor("e", { timeout }).catch(({ name }) => name);
    const early = await Promise.all([next(0), next()]);
    await workflow.sleep("away", HOUR);
    return [...early, await next(), await next(), await next(DAY), await next()];
  });
  await ask.signal("e", "before the start");
  await ask.signal("other", "ignored");
  await ask.start(0);
  await runs.get("one").enqueue.signal("e", "twice");
  await runs.get("one").enqueue.signal("e", "twice");
  await engine.sleep(3 * HOUR);
  const once = runs.get("one").with({ idempotencyKey: "k" }).ask;
  await Promise.all([once.signal("e", "late"), once.signal("e", "late")]);
  const expected = ["before the start", "twice", "twice", "TimeoutError", "late", "TimeoutError"];
  assertEquals(await ask.result(), expected);
  await ask.signal("e", "after the end");
  assertEquals([(await ask.status()).status, await ask.result()], ["completed", expected]);
});

simulatedTest("an event after the time-out is late, also if the run was down", async (engine) => {
  const subject = await open(engine, async (workflow) => [
    await workflow.waitFor("e", { timeout: HOUR }).catch(({ name }) => name),
    await workflow.waitFor("e"),
  ]);
  await subject.ask.start(0);
  await subject.restart(DAY);
  await subject.ask.signal("e", "late");
  assertEquals(await subject.ask.result(), ["TimeoutError", "late"]);
}, 20);

simulatedTest("events that come at any pace are each taken once, in order", async (engine) => {
  const subject = await open(engine, async (workflow) => {
    const taken = [];
    while (taken.length < 40) taken.push(await workflow.waitFor("n"));
    return taken;
  });
  await subject.ask.start(0);
  for (const n of range(40)) {
    subject.runs.get("one").tell.signal("n", n);
    const chance = engine.random();
    if (chance < 0.1) await subject.restart();
    else if (chance < 0.7) await engine.sleep(10 ** (engine.random() * 7 - 2));
  }
  assertEquals(await subject.ask.result(), range(40));
}, 15);

simulatedTest("a waitFor that has lost a race can be kept for the next", async (engine) => {
  const subject = await open(engine, async (workflow) => {
    const paid = workflow.waitFor("paid");
    for (let days = 0;; days++) {
      const payment = await Promise.race([paid, workflow.sleep("a day", DAY)]);
      if (payment !== undefined) return [days, payment];
      await workflow.step("remind", () => {});
    }
  });
  await subject.ask.start(0);
  await subject.restart(DAY / 2);
  await engine.sleep(3 * DAY);
  await subject.ask.signal("paid", 50);
  assertEquals(await subject.ask.result(), [3, 50]);
});

simulatedTest("results of any size come back unchanged, and in order", async (engine) => {
  const sizes = range(30).map(() => Math.floor(engine.random() ** 6 * 2000));
  const resultOf = (size: number) =>
    [`x`.repeat(size), new Uint8Array(size), { list: range(size) }, null, -0][size % 5];
  let calls = 0;
  const { ask } = await open(engine, async (workflow) => {
    const results = [];
    for (const size of sizes) {
      const original = resultOf(size);
      const result = await workflow.step("make", () => (calls++, original));
      results.push(structuredClone(result));
      // Neither may be what is saved with a later step.
      for (const each of [original, result]) Object.assign(each ?? {}, { changed: true });
    }
    await workflow.sleep("long", DAY);
    return results;
  });
  await ask.start(0);
  await engine.sleep(2 * DAY);
  assertEquals([await ask.result(), calls], [sizes.map(resultOf), sizes.length]);
}, 20);

simulatedTest("a slow handler's commit or throw loses no step stored meanwhile", async (engine) => {
  let calls = 0;
  class Slow extends Workflow<void, unknown> {
    protected async run() {
      for (const _ of range(5)) await this.workflow.step("work", () => this.ctx.sleep(++calls));
      await this.workflow.sleep("long", DAY);
      return await this.workflow.waitFor("news", { timeout: 0 }).catch(() => "none");
    }
    async announce(fails: boolean) {
      this.signal("news", "news");
      await this.ctx.sleep(HOUR);
      if (fails) fail("no");
    }
  }
  const runs = await entities(engine, Slow, { name: "slow" });
  for (const fails of [false, true]) {
    const { ask } = runs.get(`${fails}`).with({ timeout: Infinity });
    calls = 0;
    await ask.start();
    await engine.sleep(4);
    await ask.announce(fails).catch(() => {});
    await engine.sleep(2 * DAY);
    assertEquals([await ask.result(), calls], [fails ? "none" : "news", 5]);
  }
});

simulatedTest("events that nothing takes have a limit, and expire", async (engine) => {
  const { ask, runs } = await open(engine, () => Promise.resolve(), { keepFor: DAY });
  for (const n of range(10_000)) runs.get("one").tell.signal("e", n);
  await assertRejects(() => ask.signal("e", 0), RangeError, "10000 events that no waitFor has");
  await engine.sleep(2 * DAY);
  assertEquals(await Array.fromAsync(runs.keys()), []);
}, 1);

simulatedTest("a deploy may add and remove steps", async (engine) => {
  const ran: string[] = [];
  const script = (before: string[], after: string[]): Script => async (workflow) => {
    const results = [];
    const step = (name: string) => workflow.step(name, () => `${name} ${ran.push(name)}`);
    for (const name of before) results.push(await step(name));
    await workflow.waitFor("go");
    for (const name of after) results.push(await step(name));
    return results;
  };
  const subject = await open(engine, script(["a", "old", "b", "b"], ["c"]));
  await subject.ask.start(0);
  await subject.restart(0, script(["new", "a", "b", "added", "b"], ["c", "d"]));
  await subject.ask.signal("go");
  assertEquals(await subject.ask.result(), ["new 5", "a 1", "b 3", "added 6", "b 4", "c 7", "d 8"]);
});

simulatedTest("a stop aborts the step, reaches no catch, and is no attempt", async (engine) => {
  const seen: string[] = [];
  const ids = new Set<string>();
  const work = (workflow: WorkflowContext, wait: (signal: AbortSignal) => Promise<void>) =>
    workflow.step("work", async ({ id, attempt, signal }) => {
      ids.add(id);
      seen.push(`attempt ${attempt}`);
      signal.onabort = () => seen.push("aborted");
      await wait(signal);
    }, { attempts: 1 }).catch(() => seen.push("catch")).finally(() => seen.push("finally"));
  const subject = await open(engine, (workflow) => work(workflow, untilAborted));
  await subject.ask.start(0);
  await engine.sleep(SECOND);
  await subject.restart(0, (workflow, _, ctx) => work(workflow, () => ctx.sleep(DAY)));
  await engine.sleep(HOUR);
  await subject.restart(0, (workflow) => work(workflow, () => Promise.resolve()));
  // No message is needed.
  await engine.sleep(31 * SECOND);
  assertEquals([await subject.stored(), ids.size], ["completed", 1]);
  assertEquals(seen, ["attempt 1", "aborted", "attempt 1", "aborted", "attempt 1", "finally"]);
});

simulatedTest("a step that ends after its instance starts no other", async (engine) => {
  const gates = range(2).map(() => Promise.withResolvers<string>());
  const ran: string[] = [];
  let passes = 0;
  const subject = await open(engine, async (workflow) => {
    const { promise } = gates[passes++];
    const result = await workflow.step("deaf", () => promise);
    await workflow.step("next", () => ran.push(result));
  });
  await subject.ask.start(0);
  await subject.restart();
  await engine.sleep(HOUR);
  gates[0].resolve("old");
  await engine.sleep(SECOND);
  gates[1].resolve("new");
  await subject.ask.result();
  assertEquals(ran, ["new"]);
});

simulatedTest("eviction loses no run, and reaches no finally", async (engine) => {
  let [steps, finallies] = [0, 0];
  const { runs } = await open(engine, async (workflow, _, ctx) => {
    try {
      for (const _ of range(3)) {
        await workflow.step("work", () => ctx.sleep(steps++ % 7));
        await workflow.sleep("rest", 5);
      }
    } finally {
      finallies++;
    }
  }, { maxActive: 2, idleTimeout: 1 });
  await Promise.all(range(20).map((n) => runs.get(`${n}`).ask.start(0)));
  await engine.sleep(HOUR);
  assertEquals([steps, finallies], [60, 20]);
});

Deno.test("to close a run's entities along with it fails no step", async () => {
  // The step's ask is logged as a dead letter.
  await simulate({ seed: 1, logger: recordingLogger().logger }, async (engine) => {
    class Stock extends Entity {
      take() {}
    }
    const stock = await entities(engine, Stock, { name: "stock" });
    const caught: unknown[] = [];
    const { runs, ask } = await open(engine, async (workflow, _, ctx) => {
      const take = () => ctx.sleep(100).then(() => stock.get("tea").ask.take());
      await workflow.step("take", take, { attempts: 1 }).catch((error) => caught.push(error));
    });
    await ask.start(0);
    await Promise.all([stock.close(), runs.close()]);
    assertEquals(caught, []);
  });
});
