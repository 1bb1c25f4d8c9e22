import { assertEquals, assertRejects } from "@std/assert";
import { range } from "../support/values.ts";
import { DAY, fail, HOUR, open, SECOND, simulatedTest, untilAborted } from "./support.ts";

simulatedTest("wherever a run is cancelled, it undoes just what it has done", async (engine) => {
  const effects = new Map<unknown, string[]>();
  const { runs } = await open(engine, async (workflow, key, ctx) => {
    const act = (name: string) =>
      workflow.step(name, async () => {
        await ctx.sleep(10);
        effects.getOrInsert(key, []).push(name);
        return name;
      });
    const done = [];
    try {
      done.push(await act("a"));
      await workflow.sleep("pause", 10);
      done.push(await act("b"));
      await Promise.race([workflow.waitFor("never"), workflow.sleep("patience", 10)]);
      done.push(await act("c"));
      done.push(await act("d"));
    } catch (error) {
      await workflow.sleep("calm down", 10);
      for (const name of done.reverse()) await act(`undo ${name}`);
      throw error;
    }
  });
  const ends = new Set<string>();
  for (const delay of range(50)) {
    const { ask } = runs.get(`${delay}`);
    await ask.start(delay);
    await engine.sleep(delay * 1.5);
    await ask.cancel();
    await engine.sleep(15);
    await ask.cancel();
    const end = await ask.result().then(() => "returned", ({ name }) => name);
    ends.add(`${(await ask.status()).status} ${end}: ${effects.get(delay)}`);
  }
  assertEquals([...ends], [
    "cancelled AbortError: a,undo a",
    "cancelled AbortError: a,b,undo b,undo a",
    "cancelled AbortError: a,b,c,undo c,undo b,undo a",
    "completed returned: a,b,c,d",
  ]);
});

simulatedTest(
  "cancel ends a sleep, a wait, a backoff, and a step that heeds it",
  async (engine) => {
    const { runs } = await open(engine, async (workflow, kind) => {
      if (kind === "sleep") await workflow.sleep("long", Infinity);
      if (kind === "waitFor") await workflow.waitFor("never");
      if (kind === "step") await workflow.step("long", ({ signal }) => untilAborted(signal));
      await workflow.step("down", () => fail("down"), { attempts: Infinity, backoff: DAY });
    });
    for (const kind of ["sleep", "waitFor", "step", "backoff"]) {
      const { ask } = runs.get(kind);
      await ask.start(kind);
      await engine.sleep(HOUR);
      await ask.cancel();
      await assertRejects(() => ask.result(), DOMException, "The run has been cancelled");
      await ask.retry();
      const { status, steps } = await ask.status();
      assertEquals([status, steps.map(({ status }) => status)], ["cancelled", ["cancelled"]]);
    }
  },
);

simulatedTest("cancel does not cut short the undoing of a failure", async (engine) => {
  const ran: string[] = [];
  const { ask } = await open(engine, async (workflow, _, ctx) => {
    try {
      await workflow.waitFor("confirmed", { timeout: 0 });
    } finally {
      for (const name of ["refund", "release"]) {
        await workflow.step(name, async ({ attempt, signal }) => {
          await ctx.sleep(HOUR);
          signal.throwIfAborted();
          if (attempt === 1) fail("once");
          ran.push(name);
        });
      }
    }
  });
  await ask.start(0);
  await engine.sleep(SECOND);
  await ask.cancel();
  await assertRejects(() => ask.result(), DOMException, "has not come in time");
  assertEquals(ran, ["refund", "release"]);
});

simulatedTest("a step that a stop has cut off is seen through after a cancel", async (engine) => {
  let tries = 0;
  const subject = await open(engine, async (workflow) => {
    await workflow.step("reserve", ({ signal }) => ++tries === 1 && untilAborted(signal));
    return await workflow.waitFor("never").catch(() => "released");
  });
  await subject.ask.start(0);
  await subject.restart();
  await subject.ask.cancel();
  assertEquals(await subject.ask.result(), "released");
}, 20);

simulatedTest("a cancelled run that cannot undo has failed, and can be retried", async (engine) => {
  let broken = true;
  const { ask } = await open(engine, async (workflow) => {
    await workflow.waitFor("never").finally(() =>
      workflow.step("undo", () => broken && fail("down"))
    );
  });
  await ask.start(0);
  await ask.cancel();
  await assertRejects(() => ask.result(), Error, "down");
  assertEquals((await ask.status()).status, "failed");
  broken = false;
  await ask.retry();
  await assertRejects(() => ask.result(), DOMException, "cancelled");
  assertEquals((await ask.status()).status, "cancelled");
});

simulatedTest("retry never takes back a cancel", async (engine) => {
  let broken = true;
  const { ask, stored } = await open(engine, async (workflow) => {
    try {
      await workflow.waitFor("never");
    } catch (error) {
      await workflow.step("undo", () => broken && fail("down")).catch(() => {});
      throw error;
    }
  });
  await ask.start(0);
  await ask.cancel();
  await engine.sleep(HOUR);
  assertEquals(await stored(), "failed");
  broken = false;
  await ask.retry();
  await engine.sleep(HOUR);
  assertEquals(await stored(), "cancelled");
});
