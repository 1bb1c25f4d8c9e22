import { assert, assertEquals, assertRejects, assertStrictEquals } from "@std/assert";
import type { Ref, SpawnOptions, StopReason, SuperviseOptions } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import {
  ask,
  assertRefused,
  cast,
  gate,
  type Hooks,
  Journal,
  open,
  Puppet,
  setup,
  tell,
} from "../support/puppet.ts";
import { OneForAllParent, Parent, RestForOneParent } from "./parents.ts";

const noteLife: Hooks = {
  onStart: ({ note, state }) => note(`start ${state.name}`),
  onStop: ({ note, state }, reason) => note(`${reason.kind} ${state.name}`),
};

Deno.test("a restart keeps the Ref, the name and the queued mail, and begins from the original arguments", async () => {
  await using engine = await startEngine();
  const { a, journal } = await cast(engine, { onTerminated: ({ note }) => note("terminated") });
  const args = setup(journal, noteLife, { name: "x", list: [1] });
  const ref = await engine.spawn(Puppet, {
    args: [args],
    name: "x",
    supervise: { restart: "permanent" },
  });
  await ask(a, ({ ctx }, ref) => ctx.watch(ref), ref);
  const held = gate();
  tell(ref, ({ state }) => state.list.push(2));
  ref.tell.hold(held);
  ref.tell.fail("once");
  ref.tell.note("queued");
  open(held);
  assertEquals(await ask(ref, ({ state }) => state.list), [1]);
  assertStrictEquals(await engine.lookup(Puppet, "x"), ref);
  await ref.stop();
  assertEquals(
    await journal.ask.reach(6),
    ["start x", "failed x", "start x", "queued", "stopped x", "terminated"],
  );
});

Deno.test("a stop that comes during a restart takes effect even if no instance starts again", async () => {
  await using engine = await startEngine();
  const journal = await engine.spawn(Journal);
  const [broken, failNow] = [gate(), gate()];
  const onStart: Hooks["onStart"] = async ({ note, opened, state }) => {
    if (state.broken[0] === 0) return;
    note("starting");
    await opened(state.failNow);
    throw new Error("cannot start");
  };
  const ref = await engine.spawn(Puppet, {
    core: 0,
    args: [setup(journal, { onStart }, { broken, failNow })],
    supervise: { maxRestarts: Infinity, backoff: 1 },
  });
  const neighbour = await engine.spawn(Puppet, { core: 0 });
  open(broken);
  ref.tell.fail("once");
  await journal.ask.reach(1);
  const stopped = ref.with({ timeout: 5000 }).stop();
  await neighbour.ask.echo("the stop has arrived");
  open(failNow);
  await stopped;
  assertEquals(await journal.ask.entries(), ["starting"]);
});

Deno.test("no restart follows a throw that was asked for, or a stop", async () => {
  await using engine = await startEngine();
  for (const restart of ["permanent", "transient"] as const) {
    const ref = await engine.spawn(Puppet, { supervise: { restart } });
    await assertRejects(() => ref.ask.fail("asked"), Error, "asked");
    tell(ref, ({ ctx }) => ctx.stop());
    await assertRefused(ref.ask.echo(1), "stopped");
  }
  assertEquals((await engine.stats()).cores.map(({ restarts }) => restarts), [0, 0]);
});

Deno.test("after a restart the old children, timers and instance can do nothing, and the port binds again", async () => {
  await using engine = await startEngine();
  const { journal } = await cast(engine);
  const ref = await engine.spawn(Puppet, { core: 1, args: [setup(journal)], supervise: {} });
  const wake = gate();
  const [child, uri] = await ask(ref, async ({ ctx, note, opened, Puppet }, wake) => {
    const listener = await ctx.accept("tcp://127.0.0.1:0", () => {});
    void opened(wake).then(() => {
      ctx.stop();
      ctx.after(0, () => note("old timer"));
      note(ctx.signal.aborted);
    });
    return [await ctx.spawn(Puppet, { core: 0 }), listener.address.uri] as const;
  }, wake);
  ref.tell.fail("once");
  assertEquals(
    await ask(ref, async ({ ctx }, uri) => (await ctx.accept(uri, () => {})).address.uri, uri),
    uri,
  );
  await assertRefused(child.ask.echo(1), "stopped");
  open(wake);
  await journal.ask.reach(1);
  await ask(ref, ({ ctx, note }) => ctx.later(ctx.sleep(5).then(() => note("alive"))));
  assertEquals(await journal.ask.reach(2), [true, "alive"]);
});

Deno.test("mail queued through repeated restarts is handled or dead-lettered, exactly once", async () => {
  await using engine = await startEngine();
  const { a, journal } = await cast(engine);
  const supervise = { maxRestarts: 5, within: Infinity };
  const child = await ask(
    a,
    ({ ctx, Puppet }, args, supervise) => ctx.spawn(Puppet, { core: 1, args: [args], supervise }),
    setup(journal),
    supervise,
  );
  for (let index = 0; index < 1000; index++) {
    if (index % 100 === 99) child.tell.fail("again");
    else child.tell.note(index);
  }
  const handled = await journal.ask.reach(594);
  const dead = (await engine.deadLetters.reach(400)).filter(({ method }) => method === "note");
  const all = Array.from({ length: 1000 }, (_, index) => index).filter((index) =>
    index % 100 !== 99
  );
  assertEquals([...handled, ...dead.map(({ args }) => args[0])], all);
});

Deno.test("past its allowance a child fails its parent, and an unsupervised parent goes no further", async () => {
  await using engine = await startEngine();
  const { a, b, journal } = await cast(engine, {
    onTerminated: ({ note }, _, reason) => note(reason),
  });
  await ask(a, ({ ctx }, b) => ctx.watch(b), b);
  const child = await ask(b, ({ ctx, Puppet }) => ctx.spawn(Puppet, { core: 0, supervise: {} }));
  for (let failure = 1; failure <= 4; failure++) child.tell.fail(`failure ${failure}`);
  const [reason] = await journal.ask.reach(1) as (StopReason & { error: Error })[];
  assertEquals([reason.kind, reason.error.message], ["failed", "failure 4"]);
  assertEquals((await engine.stats()).cores[0].restarts, 3);
});

Deno.test("a failure that reaches the top stops the engine in order, and join rejects with it", async () => {
  const engine = await startEngine();
  await cast(engine, { onStop: ({ ctx }, reason) => ctx.log.info(reason.kind) });
  const parent = await engine.spawn(Parent, { supervise: { maxRestarts: 0 } });
  const child = await parent.ask.adopt(setup(), { core: 1, supervise: { maxRestarts: 0 } });
  child.tell.fail("the cause");
  await assertRejects(() => engine.join(), Error, "the cause");
  assertEquals(engine.logs.entries.filter(({ message }) => message.endsWith("shutdown")).length, 2);
});

Deno.test("backoff doubles from its first delay, and a failing onStart counts as a failure", async () => {
  const engine = await startEngine();
  const starts = new Float64Array(new SharedArrayBuffer(8 * 8));
  const onStart: Hooks["onStart"] = ({ ctx, state: { starts } }) => {
    starts[++starts[0]] = ctx.now();
    if (starts[0] > 1) throw new Error("cannot start");
  };
  const ref = await engine.spawn(Puppet, {
    args: [setup(undefined, { onStart }, { starts })],
    supervise: { backoff: 20, within: Infinity },
  });
  ref.tell.fail("first");
  await assertRejects(() => engine.join(), Error, "cannot start");
  assertEquals(starts[0], 4);
  for (const [index, least] of [20, 40, 80].entries()) {
    assert(starts[index + 2] - starts[index + 1] >= least);
  }
});

async function family(Class: typeof Parent | typeof OneForAllParent | typeof RestForOneParent) {
  const engine = await startEngine();
  const { journal } = await cast(engine);
  const parent = await engine.spawn(Class);
  const children: Ref<Puppet>[] = [];
  const supervise: SuperviseOptions = { restart: "transient" };
  const plans: SpawnOptions[] = [{ core: 0, supervise }, { core: 1, supervise }, { core: 1 }, {
    core: 0,
    supervise,
  }];
  for (const [name, options] of plans.entries()) {
    children.push(
      await parent.ask.adopt(
        setup(undefined, {
          onStart: ({ state }) => state.journal.ask.note(`start ${state.name}`),
          onStop: ({ state }, reason) => state.journal.ask.note(`${reason.kind} ${state.name}`),
        }, { name, journal }),
        options,
      ),
    );
  }
  return Object.assign(engine, { journal, children });
}

for (
  const [Class, expected] of [
    [Parent, ["failed 1", "start 1"]],
    [OneForAllParent, ["failed 1", "stopped 3", "stopped 0", "start 0", "start 1", "start 3"]],
    [RestForOneParent, ["failed 1", "stopped 3", "start 1", "start 3"]],
  ] as const
) {
  Deno.test(`${Class.strategy} restarts just its own share of the children, across cores`, async () => {
    await using engine = await family(Class);
    engine.children[1].tell.fail("once");
    for (const child of [1, 3, 0]) await engine.children[child].ask.echo(0);
    const events = (await engine.journal.ask.entries()).slice(4) as string[];
    // The failed child winds down by itself, while its siblings are being stopped.
    const others = (list: readonly string[]) => list.filter((event) => event !== "failed 1");
    assertEquals(others(events), others(expected));
    assert(events.includes("failed 1") && events.indexOf("failed 1") < events.indexOf("start 1"));
  });
}

Deno.test("a sibling that waits for the failed child does not keep the group from restarting", async () => {
  await using engine = await family(OneForAllParent);
  const [sibling, failing] = engine.children;
  const waiting = ask(sibling, (_, failing) => {
    failing.tell.fail("once");
    return failing.ask.echo("answered");
  }, failing);
  await assertRefused(waiting, "deadlock");
  assertEquals(await sibling.ask.echo("back"), "back");
});
