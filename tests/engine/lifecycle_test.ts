import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import type { StopReason } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import {
  ask,
  assertRefused,
  cast,
  gate,
  type Hooks,
  open,
  opened,
  Puppet,
  ReentrantPuppet,
  setup,
  tell,
} from "../support/puppet.ts";
import { Counter } from "./actors.ts";

const noteDeaths: Hooks = { onTerminated: ({ note }, ref, reason) => note([ref, reason]) };

Deno.test("the engine takes the cores in turn, and an actor uses its own", async () => {
  await using engine = await startEngine();
  const puppets = [
    await engine.spawn(Puppet),
    await engine.spawn(Puppet),
    await engine.spawn(Puppet),
  ];
  assertEquals(puppets.map(({ core }) => core), [0, 1, 0]);
  assertEquals((await ask(puppets[1], ({ ctx, Puppet }) => ctx.spawn(Puppet))).core, 1);
});

Deno.test("a bad spawn says what is wrong", async () => {
  await using engine = await startEngine();
  const cases: [object, string][] = [
    [{ core: 4 }, "core 4 does not exist, the engine has cores 0 to 1"],
    [{ arg: [] }, '"arg" is not among the options args, core'],
    [{ supervise: { retries: 1 } }, '"retries" is not among the options restart'],
    [{ args: 1 }, "args is 1, and must be an array of the constructor's arguments"],
    [[10], "the options argument is [ 10 ], and must be an object, with any of args, core"],
    [{ name: 1 }, "name is 1, and must be a string"],
    [{ mailboxLimit: 0 }, "mailboxLimit is 0"],
    [{ supervise: true }, "supervise is true"],
    [{ supervise: { restart: "always" } }, 'supervise.restart is "always"'],
    [{ supervise: { within: -1 } }, "supervise.within is -1"],
  ];
  for (const [options, message] of cases) {
    await assertRejects(
      () => engine.spawn(Puppet, options),
      Error,
      `Cannot spawn "Puppet": ${message}`,
    );
  }
  await assertRejects(() => engine.spawn(Puppet, { core: true as never }), TypeError, "core true");
  assertThrows(() => engine.broadcast(Puppet, { core: "1" as never }), TypeError, 'core "1"');
  await assertRejects(() => engine.spawn(Date as never), TypeError, "one that extends Actor");
  assertThrows(() => new Counter(1), TypeError, "use spawn(Counter, { args })");
});

Deno.test("mail waits for onStart, even in a reentrant actor", async () => {
  await using engine = await startEngine();
  const { journal } = await cast(engine);
  const onStart: Hooks["onStart"] = async ({ ctx, note }) => {
    ctx.self.tell.note("mail");
    await ctx.sleep(10);
    note("started");
  };
  await engine.spawn(ReentrantPuppet, { args: [setup(journal, { onStart })] });
  assertEquals(await journal.ask.reach(2), ["started", "mail"]);
});

Deno.test("a failed onStart rejects the spawn, and leaves no name or child behind", async () => {
  await using engine = await startEngine();
  const { journal } = await cast(engine);
  const args = setup(journal, {
    onStart: async ({ ctx, note, Puppet }) => {
      note(await ctx.spawn(Puppet, { core: 0 }));
      throw new URIError("no start");
    },
    onStop: ({ note }) => note("onStop"),
  });
  await assertRejects(() => engine.spawn(Puppet, { name: "n", core: 1, args: [args] }), URIError);
  assertEquals(await engine.lookup(Puppet, "n"), undefined);
  assertEquals((await engine.stats()).cores.map(({ actors }) => actors), [2, 1]);
  assertEquals((await journal.ask.entries()).length, 1);
});

Deno.test("ref.stop comes after the mail already sent; ctx.stop comes before it", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine);
  const held = gate();
  a.tell.hold(held);
  a.tell.note("before");
  const stopped = a.stop();
  const after = assertRefused(a.ask.note("after"), "stopped");
  open(held);
  await Promise.all([stopped, after, a.stop()]);

  const last = ask(b, async ({ ctx }) => {
    ctx.stop();
    await ctx.sleep(5);
    return "finished";
  });
  await assertRefused(b.ask.note("waiting"), "stopped");
  assertEquals(await last, "finished");
  assertEquals(await journal.ask.entries(), ["before"]);
  assertEquals((await engine.deadLetters.reach(2)).map(({ args }) => args), [["after"], [
    "waiting",
  ]]);
});

Deno.test("an ask pending when its target stops rejects", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine);
  const pending = [
    ask(b, ({ ctx, never }) => ctx.later(never())),
    ask(b, ({ ctx }) => ctx.later(ctx.sleep(1e9))),
  ].map((answer) => assertRefused(answer, "stopped"));
  await Promise.all([...pending, b.stop()]);
  assertEquals(engine.logs.entries, []);
});

Deno.test("a reentrant actor finishes the handlers it has begun before it stops", async () => {
  await using engine = await startEngine();
  const { b } = await cast(engine, {}, ReentrantPuppet);
  const [answer] = await Promise.all([
    ask(b, ({ ctx }) => ctx.sleep(20).then(() => "done")),
    b.stop(),
  ]);
  assertEquals(answer, "done");
});

Deno.test("children stop first, the signal aborts, timers end, and onStop may ask", async () => {
  await using engine = await startEngine();
  const { b, journal } = await cast(engine);
  const hooks: Hooks = {
    onStop: async ({ ctx, state }, reason) => {
      await ctx.sleep(5);
      await state.journal.ask.note([state.name, reason.kind, ctx.signal.aborted]);
    },
  };
  const [parent, first, second] = ["parent", "first", "second"]
    .map((name) => setup(journal, hooks, { name, journal }));
  const ref = await engine.spawn(Puppet, { args: [parent] });
  await ask(
    ref,
    async ({ ctx, note, Puppet }, first, second) => {
      await ctx.spawn(Puppet, { core: 0, args: [first] });
      await ctx.spawn(Puppet, { core: 1, args: [second] });
      ctx.stop();
      ctx.every(1, () => note("tick"));
    },
    first,
    second,
  );
  await ref.stop();
  await ask(b, ({ ctx }) => ctx.sleep(5));
  assertEquals(
    await journal.ask.entries(),
    [["second", "stopped", true], ["first", "stopped", true], ["parent", "stopped", true]],
  );
});

Deno.test("a throw in a told handler or a timer stops that actor alone", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine, noteDeaths);
  const failures = [
    () => Promise.reject(new Error("async")),
    () => JSON.parse("sync"),
    `({ ctx }) => void ctx.after(1, () => { throw new Error("timer") })`,
  ];
  for (const [index, failure] of failures.entries()) {
    const victim = await engine.spawn(Puppet, { core: 1 });
    await ask(a, ({ ctx }, victim) => ctx.watch(victim), victim);
    victim.tell.run(String(failure));
    const [ref, reason] = (await journal.ask.reach(index + 1))[index] as [
      unknown,
      StopReason & { error: unknown },
    ];
    assert(ref === victim && reason.kind === "failed");
    assertStringIncludes(String(reason.error), ["async", "sync", "timer"][index]);
    const record = await engine.logs.find(({ message }) => message.includes(victim.id));
    assertEquals([record.level, String(record.details[0])], ["error", String(reason.error)]);
  }
  assertEquals(await b.ask.echo("unharmed"), "unharmed");
});

Deno.test("a watcher hears once, also of an actor that is already gone", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine, noteDeaths);
  const crashed = await engine.spawn(Puppet, { core: 1 });
  await ask(a, ({ ctx }, b) => [ctx.watch(b), ctx.watch(b)], b);
  crashed.tell.fail("early");
  await Promise.all([b.stop(), crashed.stop()]);
  tell(a, ({ ctx }, crashed) => ctx.watch(crashed), crashed);
  await journal.ask.reach(2);
  await a.ask.note("end");
  const [first, second, end] = await journal.ask.reach(3) as [unknown, StopReason][];
  assert(first[0] === b && second[0] === crashed);
  assertEquals([first[1].kind, second[1].kind, end], ["stopped", "failed", "end"]);
});

Deno.test("a parent's stop interrupts a child that would never finish", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  const child = await ask(a, ({ ctx, Puppet }) => ctx.spawn(Puppet, { core: 1 }));
  const begun = gate();
  const looping = ask(child, async ({ ctx }, begun) => {
    Atomics.store(begun, 0, 1);
    Atomics.notify(begun, 0);
    while (true) await ctx.sleep(10);
  }, begun);
  await opened(begun);
  await Promise.all([a.stop(), assertRefused(looping, "stopped")]);
  assertEquals(engine.logs.entries, []);
});
