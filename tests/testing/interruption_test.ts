// A stop's interruption must reach a handler wherever it is in its loop.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { Actor, AskError, type Ref } from "@troupe/actors";
import { explore } from "@troupe/actors/testing";
import { recordingLogger } from "../support/engine.ts";

class Echo extends Actor {
  ping(): Promise<void> {
    return this.ctx.sleep(20);
  }
}

class Child extends Actor {
  run(work: number, echo: Ref<Echo>): Promise<unknown> {
    return works[work](this.ctx, echo);
  }
}

class Parent extends Actor {
  hire = () => this.ctx.spawn(Child, { core: 1 });
}

type Work = (ctx: Child["ctx"], echo: Ref<Echo>) => Promise<unknown>;
const works: Work[] = [];

/** Stops the parent of a child that is at `work`. `check` gets the answer, and the time it took. */
async function stopDuring(work: Work, check: (answer: Promise<unknown>, ms: number) => unknown) {
  const { logger, logs } = recordingLogger();
  const index = works.push(work) - 1;
  await explore({ runs: 5, logger }, async (engine) => {
    const echo = await engine.spawn(Echo, { core: 1 });
    const parent = await engine.spawn(Parent);
    const answer = (await parent.ask.hire()).ask.run(index, echo);
    answer.catch(() => {});
    await engine.sleep(1);
    const began = engine.now();
    await parent.stop();
    await check(answer, engine.now() - began);
  });
  assertEquals(logs.entries, []);
}

function endsWithin(limit: number) {
  return async (answer: Promise<unknown>, ms: number) => {
    await assertRejects(() => answer, AskError);
    assert(ms < limit, `The stop took ${ms} ms`);
  };
}

function aborted(signal: AbortSignal): Promise<unknown> {
  return new Promise((resolve) => signal.addEventListener("abort", resolve));
}

Deno.test("a handler that is interrupted between two waits hears of it at its next sleep", () =>
  stopDuring(async (ctx) => {
    await aborted(ctx.signal);
    while (true) await ctx.sleep(10);
  }, endsWithin(1100)));

Deno.test("a handler that misses its interruption and loops on asks is interrupted again", () =>
  stopDuring(async (ctx, echo) => {
    await aborted(ctx.signal);
    while (true) await echo.ask.ping();
  }, endsWithin(2200)));

Deno.test("a handler that swallows its interruption is interrupted again", () =>
  stopDuring(async (ctx) => {
    await ctx.sleep(1e9).catch(() => {});
    while (true) await ctx.sleep(100);
  }, endsWithin(5100)));

Deno.test("an interrupted handler can sleep and ask as it cleans up", () =>
  stopDuring(async (ctx, echo) => {
    await ctx.sleep(1e9).catch(() => {});
    await ctx.sleep(3000);
    await echo.ask.ping();
    return "clean";
  }, async (answer) => assertEquals(await answer, "clean")));
