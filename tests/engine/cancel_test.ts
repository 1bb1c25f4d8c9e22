import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { Actor, AskError, drained, type Ref } from "@troupe/actors";
import { askMany, circuitBreaker, pool } from "@troupe/actors/patterns";
import { simulate } from "@troupe/actors/testing";
import { recordingLogger, startEngine, withdrawn } from "../support/engine.ts";
import {
  ask,
  assertRefused,
  cast,
  gate,
  open,
  opened,
  Puppet,
  ReentrantPuppet,
  setup,
  type Stage,
  tell,
} from "../support/puppet.ts";

/** Notes that it has begun, and then why its asker gave up. */
function untilAbandoned({ ctx, note }: Stage) {
  const { askSignal } = ctx;
  note("begun");
  return new Promise<void>((resolve) => {
    const end = () => resolve(note(askSignal.reason.message));
    if (askSignal.aborted) end();
    else askSignal.addEventListener("abort", end);
  });
}

for (const where of ["mailbox", "ring"]) {
  Deno.test(`aborted asks that wait in a ${where} are withdrawn, and those that timed out run`, async () => {
    await using engine = await startEngine();
    const { journal, b } = await cast(engine);
    // Often enough for the compiled reader to be the one that meets them.
    for (let i = 0; i < 20; i++) await b.ask.echo(i);
    const held = gate();
    if (where === "mailbox") b.tell.hold(held);
    else tell(b, ({ blockUntil }, held) => blockUntil(held), held);
    const controller = new AbortController();
    const { signal } = controller;
    const aborted = Array.from({ length: 2000 }, (_, i) => b.with({ signal }).ask.echo(i));
    aborted.push(b.with({ signal }).ask.note("aborted") as never);
    const late = await assertRefused(b.with({ signal, timeout: 1 }).ask.note("late"), "timeout");
    const kept = b.with({ signal: new AbortController().signal }).ask.note("kept");
    controller.abort("enough");
    assert((await Promise.allSettled(aborted)).every((each) => "reason" in each));
    open(held);
    await kept;
    assertEquals([await journal.ask.reach(2), late.mayHaveRun], [["late", "kept"], true]);
    assertEquals([await withdrawn(engine), engine.deadLetters.entries], [2001, []]);
  });
}

Deno.test("askSignal aborts for each way of giving up, also behind a forward", async () => {
  await using engine = await startEngine();
  for (const forwards of [false, true]) {
    const { journal, a, b } = await cast(engine, undefined, ReentrantPuppet);
    const front = forwards ? a : b;
    const [script, ...args] = forwards
      ? [
        String(({ ctx }: Stage, to: Ref<Puppet>, it: string) => ctx.forward(to).run(it)),
        b,
        `${untilAbandoned}`,
      ]
      : [String(untilAbandoned)];

    const controller = new AbortController();
    const aborted = front.with({ signal: controller.signal }).ask.run(script as string, ...args);
    await journal.ask.reach(1);
    controller.abort(new Error("mine"));
    await assertRejects(() => aborted, Error, "mine");
    await journal.ask.reach(2);

    await assertRefused(front.with({ timeout: 20 }).ask.run(script as string, ...args), "timeout");
    await journal.ask.reach(4);

    const asker = await engine.spawn(ReentrantPuppet, { core: 0 });
    tell(
      asker,
      (_, to, script, args) => void to.ask.run(script, ...args),
      front,
      script as string,
      args,
    );
    await journal.ask.reach(5);
    await asker.stop();
    assertEquals(await journal.ask.reach(6), [
      ...["begun", "The asker has aborted the ask", "begun", "The ask has timed out"],
      ...["begun", "The asker has stopped"],
    ]);
  }
  assertEquals(engine.logs.entries, []);
});

Deno.test("throwIfAborted ends a loop that never yields, and the actor goes on", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const [begun, controller] = [gate(), new AbortController()];
  const spin = ask(b.with({ signal: controller.signal }), ({ ctx }, begun) => {
    Atomics.store(begun, 0, 1);
    Atomics.notify(begun, 0);
    for (;;) ctx.askSignal.throwIfAborted();
  }, begun);
  await opened(begun);
  controller.abort();
  await assertRejects(() => spin, DOMException);
  assertEquals([await b.ask.echo(1), await withdrawn(engine), engine.logs.entries], [1, 0, []]);
});

Deno.test("askSignal frees a generator that waits for anything, when its stream is left", async () => {
  await using engine = await startEngine();
  const { journal, b } = await cast(engine);
  const items = ask(b, async function* ({ ctx, note }) {
    yield 1;
    // First, since a signal that has aborted by the time it is made fires no event.
    const aborted = new Promise((resolve) => ctx.askSignal.addEventListener("abort", resolve));
    note("waiting");
    await aborted;
    note(ctx.askSignal.reason.message);
  }) as unknown as AsyncIterable<number>;
  for await (const _ of items) {
    await journal.ask.reach(1);
    break;
  }
  assertEquals(await journal.ask.reach(2), ["waiting", "The asker has left the stream"]);
});

Deno.test("an ask that is answered, and a tell, never abort their signals", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const keep = async ({ ctx, state }: Stage) => {
    (state.signals ??= []).push(ctx.askSignal);
    await ctx.sleep(1);
    state.signals.push(ctx.askSignal);
  };
  const controller = new AbortController();
  await ask(b.with({ signal: controller.signal }), keep);
  controller.abort();
  tell(b, keep);
  const [aborted, distinct] = await ask(b, ({ state: { signals } }) => [
    signals.some((signal: AbortSignal) => signal.aborted),
    new Set(signals).size,
  ]);
  assertEquals([aborted, distinct], [false, 2]);
});

Deno.test("the signal of a handler that has forwarded does not abort for the answer", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  const answered = gate();
  const answer = ask(
    a,
    async ({ ctx, opened, Puppet, state }, to, answered) => {
      ctx.forward(to).echo(1);
      await opened(answered);
      state.signal = ctx.askSignal;
      // Two trips by way of the asker's thread, which has by then said all that it will.
      for (let trip = 0; trip < 2; trip++) await ctx.lookup(Puppet, "nobody");
    },
    b,
    answered,
  );
  await answer;
  open(answered);
  assertEquals(await ask(a, ({ state }) => state.signal.aborted), false);
});

Deno.test("a pool's and askMany's asks are withdrawn too", async () => {
  await using engine = await startEngine();
  const { journal } = await cast(engine);
  const members = await pool(engine, Puppet, { args: [setup(journal)] });
  const [held, controller] = [gate(), new AbortController()];
  const { signal } = controller;
  for (const member of members.members) member.tell.hold(held);
  const asks = [
    members.with({ signal }).ask.note("pool"),
    askMany(engine, members.members, (ask) => ask.note("many"), { signal }),
  ];
  controller.abort();
  await Promise.allSettled(asks);
  open(held);
  await Promise.all(members.members.map(drained));
  assertEquals([await journal.ask.entries(), await withdrawn(engine)], [[], 3]);
});

Deno.test("mayHaveRun is false only where no handler began", async () => {
  class Desk extends Actor {
    work() {}
    wait() {
      return this.ctx.sleep(1000);
    }
    quit() {
      this.ctx.stop();
      return this.ctx.later(new Promise(() => {}));
    }
    async passOn(to: Ref<Desk>) {
      await to.ask.work();
    }
    handOn(to: Ref<Desk>) {
      this.ctx.forward(to).work();
    }
  }
  for (let seed = 0; seed < 10; seed++) {
    await simulate({ seed, logger: recordingLogger().logger }, async (engine) => {
      const outcome = async (answer: Promise<unknown>) => {
        const error = await assertRejects(() => answer);
        assertInstanceOf(error, AskError);
        return [error.reason, error.mayHaveRun];
      };
      const gone = await engine.spawn(Desk);
      const desk = await engine.spawn(Desk, { mailboxLimit: 1 });
      assertEquals(await outcome(gone.ask.quit()), ["stopped", true]);
      assertEquals(await outcome(gone.ask.work()), ["stopped", false]);
      assertEquals(await outcome(desk.ask.passOn(gone)), ["stopped", true]);
      assertEquals(await outcome(desk.ask.handOn(gone)), ["stopped", true]);
      assertEquals(await outcome(desk.with({ timeout: 100 }).ask.wait()), ["timeout", true]);
      desk.tell.work();
      assertEquals(await outcome(desk.ask.work()), ["mailbox-full", false]);

      const breaker = circuitBreaker(engine, { failures: 1 });
      await outcome(breaker.call(() => desk.ask.work()));
      assertEquals(await outcome(breaker.call(() => desk.ask.work())), ["unreachable", false]);
    });
  }
});

Deno.test("a stream obeys its signal also when all its items have arrived", () =>
  simulate({ seed: 1 }, async (engine) => {
    const puppet = await engine.spawn(Puppet);
    for (const ending of ["", "throw new Error('dry');"]) {
      for (const reads of [1, 3]) {
        const controller = new AbortController();
        const answer = puppet.with({ signal: controller.signal }).ask.run(
          `async function* () { yield* [1, 2, 3]; ${ending} }`,
        );
        const items = (answer as unknown as AsyncIterable<number>)[Symbol.asyncIterator]();
        for (let left = reads; left > 0; left--) await items.next();
        await engine.sleep(100);
        controller.abort(new URIError("enough"));
        await assertRejects(() => items.next(), URIError);
        assertEquals((await items.next()).done, true);
      }
    }
  }));
