// What keeps an instance, and what happens when there is too much mail or the store is slow.

import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { Actor, AskError, type Ref } from "@troupe/actors";
import { entities, Entity } from "@troupe/actors/entities";
import { runDeno } from "../support/process.ts";
import { range } from "../support/values.ts";
import { beforeCommits, events, Hand, hooks, open, test } from "./hands.ts";

test("work behind later keeps its instance, and gets a close's grace", {
  idleTimeout: 10,
  maxActive: 1,
}, async ({ engine, hands, ask, logs }) => {
  const work = (key: string, ms: number) =>
    ask(key, ({ ctx, entity }) => void ctx.later(ctx.sleep(ms).then(() => entity.save("done"))));
  await Promise.all([work("a", 5000), work("b", 5000)]);
  await engine.sleep(5100);
  assertEquals([await hands.peek("a"), await hands.peek("b"), events.length], ["done", "done", 4]);
  await Promise.all([work("brief", 500), work("long", 5000)]);
  await hands.close();
  const again = (await open(engine, {})).hands;
  assertEquals([await again.peek("brief"), await again.peek("long")], ["done", undefined]);
  assertEquals(logs.entries.length, 1);
  assertMatch(logs.entries[0].message, /Work behind later was cut off, in "long" of "hands"/);
});

for (const limit of [{ idleTimeout: 100 }, { idleTimeout: 5000, maxActive: 3 }]) {
  test(
    `mail by Ref keeps an instance, and a timer does not: ${Object.keys(limit)}`,
    limit,
    async (scene) => {
      const { engine, ask } = scene;
      await ask("a", ({ ctx }) => void ctx.every(7, () => Promise.resolve()));
      const ref = await ask("a", ({ ctx }) => ctx.self) as Ref<Hand>;
      for (const other of range(20)) {
        await ask(`${other}`, () => {});
        assertEquals(await ref.ask.open(), "open");
        await engine.sleep(90);
      }
      await engine.sleep(1.3 * limit.idleTimeout);
      assertEquals(events.filter((event) => event.endsWith(" a")), ["start a", "stop a"]);
    },
  );
}

for (const end of ["a close", "its opener's stop"]) {
  test(`${end} waits for the saves of onStop, however slow`, {}, async ({ engine, logs }) => {
    class Opener extends Actor {
      open() {
        return entities(this.ctx, Hand, { name: "slow" });
      }
    }
    const opener = await engine.spawn(Opener);
    const slow = await opener.ask.open();
    const keys = ["awaited", "not awaited"];
    for (const key of keys) await slow.get(key).ask.open();
    hooks.onStop = ({ own: { entity } }) =>
      entity.key === "awaited" ? entity.save(1).then(() => entity.save(2)) : void entity.save(2);
    {
      using _ = beforeCommits(() => engine.sleep(23_000));
      await (end === "a close" ? slow.close() : opener.stop());
    }
    const { hands } = await open(engine, { name: "slow" });
    assertEquals([await Promise.all(keys.map((key) => hands.peek(key))), logs.entries], [
      [2, 2],
      [],
    ]);
  });
}

test(
  "a store that fails many keys is logged twice, with a count",
  { maxActive: 99 },
  async (scene) => {
    const { engine, ask, tell, logs } = scene;
    using _ = beforeCommits(() => Promise.reject(new Error("the disk is full")));
    await Promise.all(
      range(50).map((key) =>
        assertRejects(() => ask(`${key}`, ({ entity }) => entity.save(1)), Error, "full")
      ),
    );
    for (const key of range(20)) tell(`told ${key}`, ({ entity }) => entity.save(1));
    await engine.sleep(2000);
    assertEquals(logs.entries.length, 2);
    assertMatch(logs.entries[1].message, /69 more/);
  },
);

test(
  "mailboxLimit counts the mail of all keys, new ones too",
  { mailboxLimit: 10 },
  async (scene) => {
    const { engine, ask, tell } = scene;
    await ask("free", () => {});
    for (const key of "ab") tell(key, ({ ctx }) => ctx.sleep(1000));
    await engine.sleep(10);
    const outcome = (key: string) => ask(key, () => "ran").catch((error: AskError) => error.reason);
    const waiting = range(14).map((n) => outcome("ab"[n % 2]));
    await engine.sleep(10);
    assertEquals([await outcome("new"), await outcome("free")], ["mailbox-full", "ran"]);
    assertEquals(await Promise.all(waiting), range(14).map((n) => n < 10 ? "ran" : "mailbox-full"));
    assert(!events.includes("start new"));
    assertEquals(await outcome("new"), "ran");
  },
);

test("an ask that is refused before any handler says so", { mailboxLimit: 2 }, async (scene) => {
  const { ask, engine, hands, number } = scene;
  const outcome = (answer: Promise<unknown>) =>
    answer.then(() => "ran", (error: AskError) => `${error.reason} ${error.mayHaveRun}`);
  const forward = number(({ ctx }) => void ctx.forward(gone).open());
  const gone = await ask("gone", ({ ctx }) => (ctx.stop(), ctx.self)) as Ref<Hand>;
  await engine.sleep(10);
  assertEquals(await outcome(hands.get("a").ask.do(forward)), "stopped true");
  const burst = range(5).map(() => outcome(ask("a", ({ ctx }) => ctx.sleep(20))));
  assertEquals(new Set(await Promise.all(burst)), new Set(["ran", "mailbox-full false"]));
});

test("senders that await ready() are never refused", { mailboxLimit: 8 }, async (scene) => {
  const { engine, hands, number, logs } = scene;
  let [sent, handled, peak] = [0, 0, 0];
  const slow = number(({ ctx }) => (handled++, ctx.sleep(10)));
  await Promise.all(
    range(12).map(async (sender) => {
      const hand = hands.get(`${sender % 3}`);
      for (const _ of range(20)) {
        await hand.ready();
        hand.tell.do(slow);
        peak = Math.max(peak, ++sent - handled);
      }
    }),
  );
  await engine.sleep(1000);
  assertEquals([handled, logs.entries], [240, []]);
  assert(peak <= 8 + 12, `${peak} waited`);
});

test("room that is promised and not used is forgotten", { mailboxLimit: 2 }, async (scene) => {
  const { engine, hands, number } = scene;
  const hand = hands.get("a");
  const slow = number(({ ctx }) => ctx.sleep(10));
  const accepted = async () => {
    const outcomes = await Promise.allSettled(range(20).map(() => hand.ask.do(slow)));
    return outcomes.filter(({ status }) => status === "fulfilled").length;
  };
  await hand.ask.open();
  const unpromised = await accepted();
  for (const [wait, expected] of [[59_000, 20], [121_000, unpromised]]) {
    for (const _ of range(20)) await hand.ready();
    await engine.sleep(wait);
    assertEquals(await accepted(), expected);
  }
  assert(unpromised < 5, `${unpromised} were accepted`);
});

test("ready() counts bytes, by whichever handle", {}, async ({ engine }) => {
  class Stuck extends Entity {
    take(_: unknown) {
      return this.ctx.sleep(60_000);
    }
  }
  const stuck = await entities(engine, Stuck, { name: "stuck" });
  for (
    const [key, message] of Object.entries({
      bytes: new Uint8Array(1 << 19),
      text: "x".repeat(1 << 19),
    })
  ) {
    for (const kept of [true, false]) {
      const first = stuck.get(`${key} ${kept}`);
      let sent = 0;
      await assertRejects(async () => {
        for (; sent < 64; sent++) {
          const handle = kept ? first : stuck.get(first.key);
          await handle.with({ timeout: 100 }).ready();
          handle.tell.take(message);
        }
      }, AskError);
      assert(sent <= 6, `${sent} halves of a MiB went to ${first.key}`);
    }
  }
});

Deno.test("with no limit set, mail is refused before it fills the heap", async () => {
  const flood = ["run", "-R", "--v8-flags=--max-old-space-size=96", "tests/entities/flood.ts"];
  const { code, stdout, stderr } = await runDeno(flood);
  assertEquals([code, stdout], [0, "mailbox-full\n"], stderr);
});
