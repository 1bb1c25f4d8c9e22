import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { Counter, Sequence } from "../engine/actors.ts";
import { startEngine } from "../support/engine.ts";
import { ask, assertRefused, cast, gate, open, Puppet, setup, tell } from "../support/puppet.ts";

Deno.test("five million tells in one loop just work", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  for (const core of [0, 1]) {
    const counter = await engine.spawn(Counter, { core, args: [0] });
    const total = await ask(a, (_, counter) => {
      for (let left = 5_000_000; left > 0; left--) counter.tell.add(1);
      return counter.ask.total();
    }, counter);
    assertEquals(total, 5_000_000);
  }
});

Deno.test("an async handler that never really waits keeps up with a flood", async () => {
  await using engine = await startEngine();
  const counter = await engine.spawn(Counter, { args: [0], mailboxLimit: 100_000 });
  for (let left = 300_000; left > 0; left--) counter.tell.addAsync(1);
  assertEquals(await counter.ask.total(), 300_000);
});

Deno.test("producers that await ready lose nothing, even at a tiny mailbox", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  for (const mailboxLimit of [1, 3, 50]) {
    const sequence = await engine.spawn(Sequence, { mailboxLimit });
    await Promise.all([a, b].map((producer) =>
      ask(producer, async (_, sequence) => {
        for (let index = 0; index < 1000; index++) {
          await sequence.ready();
          sequence.tell.takeSlowly(index);
        }
        await sequence.ready();
        await sequence.ask.report();
      }, sequence)
    ));
    assertEquals(await sequence.ask.report(), { counts: [1000, 1000], outOfOrder: 0, bytes: 0 });
  }
  assertEquals(engine.deadLetters.entries, []);
});

Deno.test("ready holds a producer back by count and by size, and rejects when its target stops", async () => {
  await using engine = await startEngine();
  for (const [size, most] of [[0, 2100], [2 ** 20, 4]]) {
    const consumer = await engine.spawn(Puppet);
    const held = gate();
    tell(consumer, ({ ctx, opened }, held) => opened(held).then(() => ctx.stop()), held);
    let sent = 0;
    const produce = async (timeout: number) => {
      for (; sent < 10_000; sent++) {
        await consumer.with({ timeout }).ready();
        consumer.tell.echo(new Uint8Array(size));
      }
    };
    await assertRefused(produce(200), "timeout");
    const waiting = assertRefused(produce(Infinity), "stopped");
    open(held);
    await waiting;
    assert(sent <= most, `sent ${sent}`);
  }
  const idle = await engine.spawn(Puppet);
  await idle.ready();
  await idle.stop();
  await assertRefused(idle.ready(), "stopped");
});

Deno.test("past the mailbox limit mail is refused, and timers, replies, deaths and stops are not", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine);
  const hooks = setup(journal, { onTerminated: ({ note }) => note("death") });
  const full = await engine.spawn(Puppet, { mailboxLimit: 2, args: [hooks] });
  const held = gate();
  tell(
    full,
    async ({ ctx, note, opened }, held, a, b) => {
      await opened(held);
      ctx.watch(a);
      ctx.after(0, () => note("timer"));
      await a.stop();
      note(await b.ask.echo("reply"));
      await ctx.sleep(5);
      void ctx.self.stop();
    },
    held,
    a,
    b,
  );
  for (const entry of [1, 2, 3]) full.tell.note(entry);
  await assertRefused(full.ask.note(4), "mailbox-full");
  open(held);
  const entries = await journal.ask.reach(5);
  assertEquals([entries.slice(0, 3), entries.slice(3).sort()], [["reply", 1, 2], [
    "death",
    "timer",
  ]]);
  await full.stop();
  assertEquals(
    engine.deadLetters.entries.map(({ args, reason }) => [args[0], reason]),
    [[3, "mailbox-full"], [4, "mailbox-full"]],
  );
});

Deno.test("past the spill limit a send throws, nothing sent is lost, and other cores are served", async () => {
  await using engine = await startEngine({ spillLimit: 4 * 2 ** 20 });
  const { a, b } = await cast(engine);
  for (const size of [1000, 2 ** 20]) {
    const sequence = await engine.spawn(Sequence, { core: 1 });
    const freed = gate();
    tell(b, ({ blockUntil }, freed) => blockUntil(freed), freed);
    let sent = 0;
    const flood = () => {
      for (; sent < 20_000; sent++) sequence.tell.take(sent, new Uint8Array(size));
    };
    assertThrows(flood, RangeError, "past its spillLimit of 4194304. Await ref.ready()");
    await assertRejects(() => sequence.ask.report(), RangeError, "spillLimit");
    assertEquals(await a.ask.echo("elsewhere"), "elsewhere");
    open(freed);
    await sequence.ready();
    assertEquals(await sequence.ask.report(), {
      counts: [sent],
      outOfOrder: 0,
      bytes: sent * size,
    });
  }
});

Deno.test("a sender that waits for room never meets the spill limit, however low it is", async () => {
  await using engine = await startEngine({ spillLimit: 256 * 1024 });
  const { b } = await cast(engine);
  const sequence = await engine.spawn(Sequence, { core: 1 });
  const freed = gate();
  await sequence.ready();
  tell(b, ({ blockUntil }, freed) => blockUntil(freed), freed);
  for (let index = 0; index < 100; index++) {
    if (index === 10) open(freed);
    await sequence.ready();
    sequence.tell.take(index, new Uint8Array(65_536));
  }
  assertEquals(await sequence.ask.report(), { counts: [100], outOfOrder: 0, bytes: 6_553_600 });
});

Deno.test("two cores that flood each other both finish", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  const reports = await Promise.all([a, b].map(async (producer) =>
    ask(producer, (_, sequence) => {
      for (let index = 0; index < 300_000; index++) sequence.tell.take(index, "payload");
      return sequence.ask.report();
    }, await engine.spawn(Sequence, { core: 1 - producer.core }))
  ));
  const whole = { counts: [300_000], outOfOrder: 0, bytes: 2_100_000 };
  assertEquals(reports, [whole, whole]);
});
