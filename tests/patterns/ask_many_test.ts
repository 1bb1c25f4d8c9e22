import { assert, assertAlmostEquals, assertEquals, assertRejects } from "@std/assert";
import { Actor, type Ref } from "@troupe/actors";
import { askMany } from "@troupe/actors/patterns";
import { simulate } from "@troupe/actors/testing";
import { type Hand, simulatedTest, spawnHands, sumOf } from "./actors.ts";

simulatedTest("an actor gets all the answers, in the order of the targets", async (engine) => {
  class Poller extends Actor {
    poll(hands: Ref<Hand>[]) {
      return askMany(this.ctx, new Set(hands), (ask, index) => ask.nap(100 - index * 20));
    }
  }
  const hands = await spawnHands(engine, 4);
  const poller = await engine.spawn(Poller);
  assertEquals(await poller.ask.poll(hands), hands.map((target) => ({ target, value: target.id })));
  assertEquals(await poller.ask.poll([]), []);
});

simulatedTest("a quorum waits for neither the slow nor the failed", async (engine) => {
  const hands = await spawnHands(engine, 4);
  await hands[1].stop();
  const began = engine.now();
  const naps = [900, 0, 200, 100];
  const answers = await askMany(engine, hands, (ask, index) => ask.nap(naps[index]), { quorum: 2 });
  assertEquals(answers.map(({ value }) => value), [hands[2].id, hands[3].id]);
  assertAlmostEquals(engine.now() - began, 200, 20);
});

simulatedTest("it fails as soon as the quorum is out of reach", async (engine) => {
  const hands = await spawnHands(engine, 3);
  const began = engine.now();
  const asking = askMany(engine, hands, (ask, at) => at ? ask.fail() : ask.nap(900), { quorum: 2 });
  const { errors } = await assertRejects(() => asking, AggregateError, "2 of 3 answers");
  assertEquals(errors.map(({ message }: Error) => message), ["broken", "broken"]);
  assert(engine.now() - began < 100);
});

simulatedTest("concurrency is capped, and nobody is asked past the quorum", async (engine) => {
  const hands = await spawnHands(engine, 10);
  const began = engine.now();
  await askMany(engine, hands, (ask) => ask.nap(100), { concurrency: 4 });
  assertAlmostEquals(engine.now() - began, 300, 30);
  await askMany(engine, hands, (ask) => ask.who(), { concurrency: 1, quorum: 2 });
  assertEquals(await sumOf(engine, "handled"), 12);
});

simulatedTest("one deadline covers later turns and a question's second ask", async (engine) => {
  const hands = await spawnHands(engine, 6);
  const began = engine.now();
  const options = { concurrency: 1, timeout: 350, quorum: 2 };
  const asking = askMany(engine, hands, (ask) => ask.nap(100).then(() => ask.nap(100)), options);
  const { errors } = await assertRejects(() => asking, AggregateError);
  assertAlmostEquals(engine.now() - began, 350, 20);
  assertEquals(errors.map(({ reason }: { reason: string }) => reason), Array(5).fill("timeout"));
  assertEquals(await sumOf(engine, "handled"), 4);
});

simulatedTest("a signal ends the asking, and bad options are named", async (engine) => {
  const hands = await spawnHands(engine, 2);
  const controller = new AbortController();
  const ask = (options: object) => askMany(engine, hands, (each) => each.nap(900), options);
  const asking = ask({ signal: controller.signal });
  controller.abort(new Error("enough"));
  await assertRejects(() => asking, Error, "enough");
  await assertRejects(() => ask({ signal: controller.signal }), Error, "enough");
  await assertRejects(() => ask({ quorum: 3 }), RangeError, "from 1 to 2");
  await assertRejects(() => ask({ concurrency: 0 }), RangeError, "concurrency");
  await assertRejects(() => ask({ timeout: NaN }), RangeError, "timeout");
}, 1);

Deno.test("the deadline is the engine's askTimeout by default, on every thread", async () => {
  class Poller extends Actor {
    poll(hands: Ref<Hand>[], ms: number) {
      return askMany(this.ctx, hands, (ask) => ask.nap(ms), { concurrency: 1 });
    }
  }
  await simulate({ seed: 1, askTimeout: 500 }, async (engine) => {
    const hands = await spawnHands(engine, 2);
    const { ask } = (await engine.spawn(Poller)).with({ timeout: Infinity });
    await assertRejects(() => askMany(engine, hands, (ask) => ask.nap(600)), AggregateError);
    await engine.sleep(600);
    assertEquals((await ask.poll(hands, 200)).length, 2);
    await assertRejects(() => ask.poll(hands, 300), AggregateError);
  });
  await simulate({ seed: 1, askTimeout: Infinity }, async (engine) => {
    const hands = await spawnHands(engine, 2);
    assertEquals((await askMany(engine, hands, (ask) => ask.nap(60_000))).length, 2);
  });
});
