import { assertEquals, assertStringIncludes } from "@std/assert";
import { AskError, type Ref } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import {
  ask,
  assertRefused,
  cast,
  gate,
  open,
  Puppet,
  setup,
  type tell,
} from "../support/puppet.ts";

/** Several times as long as it takes to find a deadlock. */
const LONG_WAIT = 500;

async function outcomesOf(asks: Promise<unknown>[]) {
  return (await Promise.allSettled(asks)).map((outcome) => {
    if (outcome.status === "fulfilled") return "answered";
    return outcome.reason instanceof AskError
      ? (outcome.reason as AskError).reason
      : outcome.reason;
  }).sort();
}

Deno.test("when A asks B and B asks A, one ask rejects, naming both", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  const cycle = ask(a, ({ ctx }, b) => b.ask.run("(_, a) => a.ask.echo(1)", ctx.self), b);
  const { message } = await assertRefused(cycle, "deadlock");
  for (const { id } of [a, b]) assertStringIncludes(message, `Puppet (${id}) in run`);
  assertEquals([await a.ask.echo(1), await b.ask.echo(2)], [1, 2]);
});

Deno.test("a self-ask, and a child that asks the parent awaiting its spawn, are deadlocks", async () => {
  await using engine = await startEngine();
  const { a } = await cast(engine);
  await assertRefused(ask(a, async ({ ctx }) => await ctx.self.ask.echo(1)), "deadlock");
  const child = setup(undefined, { onStart: ({ state }) => state.parent.ask.echo(1) }, {
    parent: a,
  });
  const spawn = ask(
    a,
    ({ ctx, Puppet }, child) => ctx.spawn(Puppet, { core: 1, args: [child] }),
    child,
  );
  assertStringIncludes((await assertRefused(spawn, "deadlock")).message, "in onStart");
});

Deno.test("a deadlock is found however the ask is awaited", async () => {
  await using engine = await startEngine();
  const forms = [
    "async ({ ctx }) => ctx.self.ask.echo(1)",
    "({ ctx }) => Promise.all([ctx.self.ask.echo(1), ctx.self.ask.echo(2)])",
    "({ ctx }) => ctx.self.ask.echo(1).then(String)",
    "async ({ ctx }) => await ctx.self.ask.echo(1).then(String).finally(() => {})",
    "({ ctx }) => new Promise((resolve, reject) => ctx.self.ask.echo(1).then(resolve, reject))",
  ];
  await Promise.all(
    forms.map(async (form) =>
      assertRefused((await engine.spawn(Puppet)).ask.run(form), "deadlock")
    ),
  );
});

Deno.test("awaiting one's own stop, or an ancestor's, is a deadlock, and the stop goes on", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  await assertRefused(ask(a, ({ ctx }) => ctx.self.stop()), "deadlock");
  const child = await ask(b, ({ ctx, Puppet }) => ctx.spawn(Puppet, { core: 0 }));
  const grandchild = await ask(child, ({ ctx, Puppet }) => ctx.spawn(Puppet, { core: 1 }));
  await assertRefused(ask(grandchild, (_, b) => b.stop(), b), "deadlock");
  for (const gone of [a, b]) await assertRefused(gone.ask.echo(1), "stopped");
});

Deno.test("where separate chains cross, exactly one ask rejects", async () => {
  await using engine = await startEngine();
  const ring = await Promise.all([0, 1, 0, 1, 1].map((core) => engine.spawn(Puppet, { core })));
  const go = gate();
  const asks = ring.map((puppet, index) =>
    ask(
      puppet,
      ({ opened }, go, next) => opened(go).then(() => next.ask.echo(1)),
      go,
      ring.at(index - 1)!,
    )
  );
  await engine.stats();
  open(go);
  assertEquals(await outcomesOf(asks), [...new Array(4).fill("answered"), "deadlock"]);
});

Deno.test("a cycle through forward or through ready is found", async () => {
  await using engine = await startEngine();
  const { a, b } = await cast(engine);
  const boomerang = "({ ctx }) => ctx.forward(ctx.sender).echo(1)";
  await assertRefused(ask(a, (_, b, script) => b.ask.run(script), b, boomerang), "deadlock");

  const pair = await Promise.all(
    [0, 1].map((core) => engine.spawn(Puppet, { core, mailboxLimit: 4 })),
  );
  const go = gate();
  const floods = pair.map((puppet, index) =>
    ask(
      puppet,
      async ({ opened }, go, other: Ref<Puppet>) => {
        await opened(go);
        for (let left = 100; left > 0; left--) {
          await other.ready();
          other.tell.echo(left);
        }
      },
      go,
      pair[1 - index],
    )
  );
  await engine.stats();
  open(go);
  assertEquals(await outcomesOf(floods), ["answered", "deadlock"]);
});

Deno.test("waits that will end by themselves raise no alarm", async (test) => {
  await using engine = await startEngine();
  const scripts: Record<string, Parameters<typeof tell<[Ref<Puppet>, number]>>[1]> = {
    "a long chain": (_, other, ms) => other.ask.run("({ ctx }, ms) => ctx.sleep(ms)", ms),
    "an ask that is awaited only later": async ({ ctx }, _, ms) => {
      const answer = ctx.self.ask.echo(1);
      await new Promise((resolve) => setTimeout(resolve, ms));
      return ctx.later(answer);
    },
    "an ask with callbacks that nobody awaits": ({ ctx }, _, ms) => {
      ctx.self.ask.echo(1).then(() => {}).catch(() => {}).finally(() => {});
      return new Promise((resolve) => setTimeout(resolve, ms));
    },
    "a race with a sleep": ({ ctx }, _, ms) => Promise.race([ctx.self.ask.echo(1), ctx.sleep(ms)]),
    "a race with another ask": ({ ctx }, other, ms) =>
      Promise.race([ctx.self.ask.echo(1), other.ask.run("({ ctx }, ms) => ctx.sleep(ms)", ms)]),
    "an ask behind later, while another handler holds": ({ ctx }, _, ms) => {
      ctx.self.tell.run("(_, ms) => new Promise((resolve) => setTimeout(resolve, ms))", ms);
      return ctx.later(ctx.sleep(10).then(() => ctx.self.ask.echo(1)));
    },
  };
  const runs = Object.entries(scripts).map(async ([name, script]) => {
    const [puppet, other] = [await engine.spawn(Puppet), await engine.spawn(Puppet)];
    return [name, await outcomesOf([ask(puppet, script, other, LONG_WAIT)])] as const;
  });
  for (const [name, outcomes] of await Promise.all(runs)) {
    await test.step(name, () => assertEquals(outcomes, ["answered"]));
  }
});
