// A subclass's handler is a transaction, and the run goes on beside it.

import { assertEquals, assertLess, assertRejects } from "@std/assert";
import type { Context, Engine } from "@troupe/actors";
import { entities, Workflow } from "@troupe/actors/entities";
import { range } from "../support/values.ts";
import { fail, HOUR, type Script, SECOND, simulatedTest } from "./support.ts";

async function open(engine: Engine, script: Script, alarmTakes = 0) {
  class Extended extends Workflow<unknown, unknown> {
    protected run(input: unknown) {
      return script(this.workflow, input, this.ctx);
    }
    async signalSlowly(event: string, value: unknown, ms: number) {
      this.signal(event, value);
      await this.ctx.sleep(ms);
    }
    async regret(message: "start" | "signal" | "cancel") {
      this[message]("e");
      await this.ctx.sleep(SECOND);
      fail("regretted");
    }
    // On real threads, an alarm's transaction stays open for some microtasks. This widens that gap.
    protected override async onAlarm() {
      await super.onAlarm();
      if (alarmTakes > 0) await this.ctx.sleep(alarmTakes);
    }
  }
  const runs = await entities(engine, Extended, { name: "runs" });
  return { runs, ask: runs.get("one").with({ timeout: Infinity }).ask };
}

const work = (ctx: Context, ms: number) => () => ctx.sleep(ms);

simulatedTest("a slow handler does not have a run cancelled twice", async (engine) => {
  const { ask } = await open(engine, async (workflow, _, ctx) => {
    try {
      await workflow.step("work", work(ctx, SECOND));
      await workflow.waitFor("never");
    } catch {
      await workflow.sleep("calm down", HOUR);
      return "undone";
    }
  });
  await ask.start(0);
  await ask.cancel();
  await ask.signalSlowly("other", 0, 2 * SECOND);
  assertEquals(await ask.result(), "undone");
});

simulatedTest("a slow handler does not bring back a run that has finished", async (engine) => {
  let passes = 0;
  const { ask } = await open(engine, (workflow, _, ctx) => {
    passes++;
    return workflow.step("work", work(ctx, SECOND));
  });
  await ask.start(0);
  const [, , { status }] = await Promise.all([
    ask.result(),
    ask.signalSlowly("other", 0, 2 * SECOND),
    ask.result().then(() => ask.status()),
  ]);
  await engine.sleep(HOUR);
  assertEquals([status, passes], ["completed", 1]);
});

simulatedTest("events that are taken beside slow handlers count as taken", async (engine) => {
  const { runs, ask } = await open(engine, async (workflow, _, ctx) => {
    while (true) {
      await workflow.waitFor("e");
      await workflow.step("work", work(ctx, 15));
    }
  });
  await ask.start(0);
  await Promise.all(range(20).map((at) => ask.signalSlowly("e", at, 10)));
  await engine.sleep(HOUR);
  // The difference is what the limit of waiting events applies to.
  const { sent, taken } = await runs.peek("one") as { sent?: number; taken?: number };
  assertEquals([sent, taken], [20, 20]);
});

simulatedTest(
  "a handler that throws has started, signalled and cancelled nothing",
  async (engine) => {
    const ran: unknown[] = [];
    const { ask } = await open(engine, async (workflow, input, ctx) => {
      for (const at of range(6)) {
        await workflow.step("work", () => ctx.sleep(SECOND / 2).then(() => ran.push(at)));
      }
      return [input, await workflow.waitFor("e")];
    });
    await assertRejects(() => ask.regret("start"), Error, "regretted");
    await ask.start("input");
    await assertRejects(() => ask.regret("signal"), Error, "regretted");
    await assertRejects(() => ask.regret("cancel"), Error, "regretted");
    await engine.sleep(HOUR);
    await ask.signal("e", "event");
    assertEquals([await ask.result(), ran], [["input", "event"], range(6)]);
  },
);

simulatedTest("a run that completes as its lease is renewed is kept", async (engine) => {
  const script: Script = (workflow, ms, ctx) => workflow.step("work", work(ctx, ms as number));
  const { runs } = await open(engine, script, 100);
  const times = range(30).map((n) => 900 + 10 * n);
  await Promise.all(times.map((ms) => runs.get(`${ms}`).ask.start(ms)));
  await engine.sleep(HOUR);
  for (const ms of times) assertEquals((await runs.peek(`${ms}`))?.status, "completed", `${ms}`);
});

simulatedTest("a slow handler leaves the index as the status is", async (engine) => {
  const { runs, ask } = await open(engine, async (workflow, _, ctx) => {
    await workflow.step("short", work(ctx, 100));
    await workflow.waitFor("go");
    await workflow.step("long", work(ctx, HOUR));
  });
  await ask.start(0);
  await ask.signalSlowly("go", 0, 500);
  await engine.sleep(10 * SECOND);
  assertEquals(await Array.fromAsync(runs.find("status")), [{ key: "one", value: "running" }]);
});

simulatedTest("a sleep that begins as the lease is renewed ends on time", async (engine) => {
  const { ask } = await open(engine, async (workflow, _, ctx) => {
    await workflow.step("work", work(ctx, 1050));
    await workflow.sleep("nap", 200);
  }, 100);
  await ask.start(0);
  await ask.result();
  const { ended, began } = (await ask.status()).steps[1];
  assertLess(ended! - began, 300);
});
