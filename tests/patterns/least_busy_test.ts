import { assert, assertEquals, assertRejects } from "@std/assert";
import { Actor, AskError, drained, type Engine, type Ref } from "@troupe/actors";
import { type Pool, pool } from "@troupe/actors/patterns";
import { assertRefused } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Hand, simulatedTest } from "./actors.ts";

const leastBusy = (engine: Engine, size: number, options = {}) =>
  pool(engine, Hand, { size, route: "least-busy", ...options });

/** Who answers some asks, made one after another. */
async function answerers(hands: Pool<Hand>) {
  const ids = new Set<string>();
  for (const _ of range(2 * hands.members.length)) ids.add(await hands.ask.who());
  return ids;
}

simulatedTest("calls that await ready() together are spread over the members", async (engine) => {
  for (const [size, busy, mailboxLimit] of [[4, 3, 1000], [2, 1, 4], [5, 0, 2]]) {
    const hands = await leastBusy(engine, size, { mailboxLimit });
    const earlier = range(busy).map(() => hands.ask.nap(200));
    const ids = await Promise.all(
      range(20 * size).map(async () => {
        await hands.ready();
        return hands.ask.nap(1);
      }),
    );
    await Promise.all(earlier);
    for (const { id } of hands.members) {
      const share = ids.filter((each) => each === id).length;
      assert(Math.abs(share - 20) <= 1, `${share} of ${ids.length}`);
    }
  }
}, 3);

simulatedTest("a ready() that failed or was used by a tell leaves no load", async (engine) => {
  const hands = await leastBusy(engine, 3);
  await assertRejects(() => hands.with({ signal: AbortSignal.abort() }).ready());
  await hands.ready();
  hands.tell.take(1);
  assertEquals((await answerers(hands)).size, 3);
});

const GIVINGS_UP: Record<string, (hands: Pool<Hand>, engine: Engine) => Promise<unknown>> = {
  "timed out": (hands) => assertRefused(hands.with({ timeout: 10 }).ask.nap(1000), "timeout"),
  "was aborted": async (hands, engine) => {
    const controller = new AbortController();
    const answer = hands.with({ signal: controller.signal }).ask.nap(1000);
    // Until it has begun, it would be withdrawn.
    await engine.sleep(10);
    controller.abort();
    return assertRejects(() => answer);
  },
};

for (const [how, giveUp] of Object.entries(GIVINGS_UP)) {
  simulatedTest(`a member whose ask ${how} is busy until it has finished`, async (engine) => {
    const hands = await leastBusy(engine, 3);
    await giveUp(hands, engine);
    assertEquals(await answerers(hands), new Set(hands.members.slice(1).map(({ id }) => id)));
    await engine.sleep(1100);
    assertEquals((await answerers(hands)).size, 3);
  });
}

simulatedTest("a member is busy until the last ask given up on has finished", async (engine) => {
  const hands = await leastBusy(engine, 2);
  const impatient = hands.with({ timeout: 10 });
  for (const ms of [100, 100, 1000]) await assertRefused(impatient.ask.nap(ms), "timeout");
  await engine.sleep(200);
  assertEquals(await answerers(hands), new Set([hands.members[1].id]));
  await engine.sleep(1000);
  assertEquals((await answerers(hands)).size, 2);
});

simulatedTest("a stream is load until it ends, whichever way", async (engine) => {
  const hands = await leastBusy(engine, 2);
  const controller = new AbortController();
  const { ask } = hands.with({ signal: controller.signal });
  const open = async () => {
    const items = ask.count(Infinity)[Symbol.asyncIterator]();
    await items.next();
    assertEquals((await answerers(hands)).size, 1);
    return items;
  };
  await (await open()).return!();
  assertEquals((await answerers(hands)).size, 2);
  await ask.count(Infinity)[Symbol.asyncIterator]().return!();
  await engine.sleep(10);
  assertEquals((await answerers(hands)).size, 2);
  await open();
  // Nobody reads on, so no `next` hears of this.
  controller.abort();
  assertEquals((await answerers(hands)).size, 2);
});

simulatedTest("waiting for oneself to be drained is a deadlock", async (engine) => {
  class Introvert extends Actor {
    async wait(ref: Ref) {
      await drained(ref);
    }
  }
  const introvert = await engine.spawn(Introvert);
  await assertRejects(() => introvert.ask.wait(introvert), AskError, "deadlock");
});
