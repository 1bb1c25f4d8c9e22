import { assert, assertEquals, assertRejects } from "@std/assert";
import { Actor, AskError } from "@troupe/actors";
import { retry } from "@troupe/actors/patterns";
import { Hand, simulatedTest } from "./actors.ts";

function timedOut(number: number): never {
  throw new AskError("timeout", `try ${number}`);
}

simulatedTest("an ask that times out is tried again until the actor is free", async (engine) => {
  const hand = await engine.spawn(Hand);
  hand.tell.nap(400);
  const attempt = async (number: number) => [await hand.with({ timeout: 50 }).ask.who(), number];
  const [id, number] = await retry(engine, attempt, { maxAttempts: Infinity });
  assertEquals(id, hand.id);
  assert(number === 3 || number === 4);
});

simulatedTest("pauses double up to the cap, and the last error is given", async (engine) => {
  const times: number[] = [];
  const options = { maxAttempts: 6, backoff: 100, maxBackoff: 500 };
  const trying = retry(engine, (n) => timedOut(times.push(engine.now()) && n), options);
  await assertRejects(() => trying, AskError, "try 6");
  [100, 200, 400, 500, 500].forEach((most, index) => {
    const pause = times[index + 1] - times[index];
    assert(pause >= most / 2 && pause < most + 5, `pause ${index} is ${pause}`);
  });
});

simulatedTest("a handler's own error is retried only when asked for", async (engine) => {
  const hand = await engine.spawn(Hand);
  let tries = 0;
  const attempt = () => (tries++, hand.ask.fail());
  await assertRejects(() => retry(engine, attempt), Error, "broken");
  assertEquals(tries, 1);
  await assertRejects(() => retry(engine, attempt, { when: () => true }), Error, "broken");
  assertEquals(tries, 4);
  await assertRejects(() => retry(engine, attempt, { maxAttempts: 0 }), RangeError, "maxAttempts");
  await assertRejects(() => retry(engine, attempt, { backoff: -1 }), RangeError, "backoff");
}, 1);

simulatedTest("a signal or the actor's stop ends a pause", async (engine) => {
  const controller = new AbortController();
  const began = engine.now();
  const trying = retry(engine, timedOut, { backoff: 60_000, signal: controller.signal });
  await engine.sleep(10);
  controller.abort(new Error("enough"));
  await assertRejects(() => trying, Error, "enough");

  class Stubborn extends Actor {
    insist = () => this.ctx.later(retry(this.ctx, timedOut, { maxAttempts: Infinity }));
  }
  const stubborn = await engine.spawn(Stubborn);
  await Promise.all([
    assertRejects(() => stubborn.ask.insist(), AskError, "stopped"),
    stubborn.stop(),
  ]);
  assert(engine.now() - began < 1000);
});
