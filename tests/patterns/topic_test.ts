import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { topic, topicOf } from "@troupe/actors/patterns";
import { probe } from "@troupe/actors/testing";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Hand, simulatedTest, spawnHands, sumOf } from "./actors.ts";

Deno.test("a topic works on real cores, and its publisher is the sender", async () => {
  await using engine = await startEngine();
  await using numbers = await topic<number>(engine);
  const listener = await probe<{ hear(n: number): void }>(engine, { core: 0 });
  const publisher = await engine.spawn(Hand, { core: 1 });
  await numbers.subscribe(listener.ref, "hear");
  publisher.tell.announce(numbers.address, 7, 1);
  assertEquals(await listener.next(), { method: "hear", args: [7], sender: publisher });
});

simulatedTest("each subscriber gets each publisher's messages once, in order", async (engine) => {
  const numbers = await topic<number>(engine);
  const hands = await spawnHands(engine, 5);
  for (const hand of [...hands, hands[0]]) await numbers.subscribe(hand, "take");
  for (const n of [0, 1]) hands[n].tell.announce(numbers.address, n * 100, 20);
  await engine.sleep(1000);
  for (const hand of hands) {
    const got = await hand.ask.got() as number[];
    assertEquals(got.filter((n) => n < 100), range(20));
    assertEquals(got.filter((n) => n >= 100), range(20, 100));
  }
});

simulatedTest("a message is sent once per core, whatever the subscribers", async (engine) => {
  const boxes = await topic<{ n: number }>(engine);
  const listeners = await Promise.all(
    range(9).map(() => probe<{ hear(box: object): void }>(engine)),
  );
  for (const { ref } of listeners) await boxes.subscribe(ref, "hear");
  let copies = 0;
  boxes.publish({
    get n() {
      copies++;
      return 1;
    },
  });
  for (const listener of listeners) assertEquals(await listener.expect("hear"), [{ n: 1 }]);
  assertEquals(copies, engine.cores);
}, 2);

simulatedTest("a subscription ends with a stop or unsubscribe, not a restart", async (engine) => {
  const numbers = await topic<number>(engine);
  const [stopped, left] = await spawnHands(engine, 2);
  const restarted = await engine.spawn(Hand, { supervise: {} });
  for (const hand of [stopped, left, restarted]) await numbers.subscribe(hand, "take");
  restarted.tell.fail();
  await Promise.all([stopped.stop(), numbers.unsubscribe(left)]);
  await engine.sleep(100);
  numbers.publish(1);
  await numbers.stop();
  await engine.sleep(100);
  assertEquals([await left.ask.got(), await restarted.ask.got()], [[], [1]]);
  assertEquals([await sumOf(engine, "deadLetters"), await sumOf(engine, "actors")], [0, 2]);
});

simulatedTest("a publisher that awaits ready() overflows no slow subscriber", async (engine) => {
  const numbers = await topic<number>(engine);
  const slow = await engine.spawn(Hand, { mailboxLimit: 512 });
  await numbers.subscribe(slow, "takeSlowly");
  for (const n of range(2000)) {
    await numbers.ready();
    numbers.publish(n);
  }
  await engine.sleep(5000);
  assertEquals(await slow.ask.got(), range(2000));
}, 2);

simulatedTest("bad subscriptions and messages are refused, and harm no other", async (engine) => {
  const numbers = await topic<number>(engine);
  const hand = await engine.spawn(Hand);
  // @ts-expect-error: it takes a Ref, not a number.
  await numbers.subscribe(hand, "relay");
  // @ts-expect-error: it needs more than the message.
  await numbers.subscribe(hand, "owners");
  await numbers.subscribe(hand, "take");
  for (const method of ["onStop", "toString", null]) {
    await assertRejects(() => numbers.subscribe(hand, method as never), TypeError, "a message");
  }
  await assertRejects(() => numbers.unsubscribe({} as never), TypeError, "a Ref");
  assertThrows(() => topicOf(numbers as never), TypeError, "the address");
  assertThrows(() => numbers.publish((() => {}) as never), TypeError, "function");
  numbers.publish(1);
  await numbers.stop();
  await engine.sleep(100);
  assertEquals(await hand.ask.got(), [1]);
}, 1);
