import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { Actor, AskError } from "@troupe/actors";
import { pool, poolOf } from "@troupe/actors/patterns";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Hand, simulatedTest, sumOf } from "./actors.ts";

const KEYS = range(300).map((n) => `user ${n}`);

Deno.test("a pool answers, streams and is shared on real cores", async () => {
  await using engine = await startEngine();
  await using hands = await pool(engine, Hand, { args: ["hi"] });
  assertEquals([await hands.ask.greet(), await hands.ask.greet()], ["hi from 0", "hi from 1"]);
  assertEquals(await Array.fromAsync(hands.ask.count(200)), range(200));
  assertEquals(
    await (await engine.spawn(Hand)).ask.owners(hands.members, KEYS),
    KEYS.map((k) => hands.memberFor(k).id),
  );
});

simulatedTest("members are dealt over the cores given, and take calls in turn", async (engine) => {
  const hands = await pool(engine, Hand, { size: 3, cores: [2, 1] });
  assertEquals(hands.members.map(({ core }) => core), [2, 1, 2]);
  for (const n of range(6)) hands.tell.take(n);
  const got = await Promise.all(hands.members.map((member) => member.ask.got()));
  assertEquals(got, [[0, 3], [1, 4], [2, 5]]);
});

simulatedTest("keys spread evenly, and move only when their member is gone", async (engine) => {
  const hands = await pool(engine, Hand, { route: "by-key" });
  const owners = () => Promise.all(KEYS.map((key) => hands.ask.who(key)));
  const before = await owners();
  for (const { id } of hands.members) assert(before.filter((each) => each === id).length > 70);
  const lost = hands.memberFor("x");
  await lost.stop();
  await assertRejects(() => hands.ask.who("x"), AskError, "stopped");
  for (const [index, id] of (await owners()).entries()) {
    assertEquals(id === before[index], before[index] !== lost.id);
  }
}, 3);

simulatedTest("the least busy route avoids a member with an ask or a stream", async (engine) => {
  const hands = await pool(engine, Hand, { route: "least-busy" });
  const served = async () => {
    const ids = new Set<string>();
    for (const _ of range(6)) ids.add(await hands.ask.who());
    return ids.size;
  };
  const napping = hands.ask.nap(5000);
  for await (const _ of hands.ask.count(1000)) {
    assertEquals(await served(), 1);
    break;
  }
  assertEquals(await served(), 2);
  await napping;
  await assertRejects(() => Array.fromAsync(hands.ask.count(2, true)), Error, "dry");
  await Array.fromAsync(hands.ask.count(2));
  assertEquals(await served(), 3);
});

simulatedTest("a member that fails restarts, and keeps its queued mail", async (engine) => {
  const hands = await pool(engine, Hand, { size: 1 });
  hands.tell.take(1);
  hands.tell.fail();
  hands.tell.take(2);
  assertEquals(await hands.ask.got(), [2]);
});

simulatedTest("a member that only passes on a stopped error stays in use", async (engine) => {
  const hands = await pool(engine, Hand, { size: 2 });
  const gone = await engine.spawn(Hand);
  await gone.stop();
  await assertRejects(() => hands.ask.relay(gone), AskError);
  assertEquals(new Set([await hands.ask.who(), await hands.ask.who()]).size, 2);
});

for (const route of ["round-robin", "least-busy", "by-key"] as const) {
  simulatedTest(`producers that await ready() lose nothing: ${route}`, async (engine) => {
    const hands = await pool(engine, Hand, { route, mailboxLimit: 2 });
    await hands.members[1].stop();
    await Promise.all([0, 50, 100].map(async (from) => {
      for (const n of range(50, from)) {
        await hands.ready();
        hands.tell.takeSlowly(n);
      }
    }));
    await engine.sleep(1000);
    const got = [...await hands.members[0].ask.got(), ...await hands.members[2].ask.got()];
    assertEquals((got as number[]).sort((a, b) => a - b), range(150));
  });

  simulatedTest(`a stopped pool refuses as a stopped actor does: ${route}`, async (engine) => {
    const hands = await pool(engine, Hand, { route });
    await hands.stop();
    assertEquals(await sumOf(engine, "actors"), 0);
    for (const _ of range(2)) await assertRejects(() => hands.ready(), AskError, "stopped");
    await assertRejects(() => hands.ask.who(1), AskError, "stopped");
    hands.tell.take(1);
    assertEquals(await sumOf(engine, "deadLetters"), 2);
  }, 3);
}

simulatedTest("a view's time-out and signal apply to its calls", async (engine) => {
  const hands = await pool(engine, Hand);
  await assertRejects(() => hands.with({ timeout: 50 }).ask.nap(500), AskError, "50 ms");
  const signal = AbortSignal.abort(new Error("enough"));
  await assertRejects(() => hands.with({ signal }).ask.who(), Error, "enough");
  await assertRejects(() => hands.with({ signal }).ready(), Error, "enough");
  assertEquals(await hands.ask, hands.ask);
});

simulatedTest("an actor's pool stops with it", async (engine) => {
  class Foreman extends Actor {
    async hire() {
      return await (await pool(this.ctx, Hand)).ask.greet();
    }
  }
  const foreman = await engine.spawn(Foreman);
  assertEquals(await foreman.ask.hire(), "hello from 0");
  await foreman.stop();
  assertEquals(await sumOf(engine, "actors"), 0);
});

simulatedTest("a pool that cannot start leaves no member behind", async (engine) => {
  class Picky extends Actor {
    constructor(refused: number) {
      super();
      if (this.ctx.core === refused) throw new Error("not here");
    }
  }
  await assertRejects(() => pool(engine, Picky, { args: [1] }), Error, "not here");
  await assertRejects(() => pool(engine, Hand, { cores: [0, 9] }), RangeError, "core 9");
  assertEquals(await sumOf(engine, "actors"), 0);
  // @ts-expect-error: the constructor needs an argument.
  await pool(engine, Picky);
});

simulatedTest("bad pool options and keys are named", async (engine) => {
  await assertRejects(() => pool(engine, Hand, { size: 0 }), RangeError, "size is 0");
  await assertRejects(() => pool(engine, Hand, { cores: [] }), TypeError, "cores is []");
  await assertRejects(() => pool(engine, Hand, { route: "x" as never }), TypeError, '"by-key"');
  assertThrows(() => poolOf([]), TypeError, "one or more Refs");
  const hands = await pool(engine, Hand, { route: "by-key" });
  assertThrows(() => hands.with({ timeout: -1 }), RangeError, "timeout");
  assertThrows(() => hands.tell.who({}), TypeError, "memberFor");
  await assertRejects(() => hands.ask.who(), TypeError, 'route "who" by key');
}, 1);
