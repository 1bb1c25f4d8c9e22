import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { AskError } from "@troupe/actors";
import { circuitBreaker } from "@troupe/actors/patterns";
import { Hand, simulatedTest } from "./actors.ts";

const failure = new AskError("timeout", "too slow");
const failing = () => Promise.reject(failure);

simulatedTest(
  "failures in a row open the circuit, and an answer resets the count",
  async (engine) => {
    const hand = await engine.spawn(Hand);
    const breaker = circuitBreaker(engine, { failures: 2 });
    for (const action of [failing, () => hand.ask.fail(), failing]) {
      await assertRejects(() => breaker.call(action));
    }
    assertEquals(breaker.state, "closed");
    await assertRejects(() => breaker.call(failing), AskError, "too slow");
    const refusal = await assertRejects(
      () => breaker.call(() => hand.ask.take(1)),
      AskError,
      "open",
    );
    assertEquals([breaker.state, refusal.reason, refusal.cause], ["open", "unreachable", failure]);
    assertEquals(await hand.ask.got(), []);
    assertThrows(() => circuitBreaker(engine, { failures: 1.5 }), RangeError, "failures is 1.5");
  },
  1,
);

simulatedTest("one trial call opens the circuit again, or closes it", async (engine) => {
  const breaker = circuitBreaker(engine, { failures: 1, resetAfter: 1000 });
  for (const _ of [1, 2]) {
    await assertRejects(() => breaker.call(failing), AskError, "too slow");
    await engine.sleep(900);
    assertEquals(breaker.state, "open");
    await engine.sleep(100);
    assertEquals(breaker.state, "half-open");
  }
  await assertRejects(() => breaker.call(() => AbortSignal.abort().throwIfAborted()));
  assertEquals(breaker.state, "half-open");
  const trial = breaker.call(() => engine.sleep(10));
  await assertRejects(() => breaker.call(() => 1), AskError, "trial");
  await trial;
  assertEquals([breaker.state, await breaker.call(() => 1)], ["closed", 1]);
}, 1);

simulatedTest("a call from before the circuit opened changes nothing", async (engine) => {
  const breaker = circuitBreaker(engine, { failures: 1, resetAfter: 100 });
  const lateSuccess = breaker.call(() => engine.sleep(50));
  const lateFailure = assertRejects(() => breaker.call(() => engine.sleep(500).then(failing)));
  await assertRejects(() => breaker.call(failing));
  await lateSuccess;
  assertEquals(breaker.state, "open");
  await engine.sleep(100);
  await breaker.call(() => {});
  await lateFailure;
  assertEquals(breaker.state, "closed");
}, 1);
