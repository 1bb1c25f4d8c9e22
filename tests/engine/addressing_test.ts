// A tell that is addressed like the one before it travels without its addressing, and a run of such
// tells is handled in a loop of its own.

import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { deepStrictEqual } from "node:assert";
import type { Ref } from "@troupe/actors";
import { startEngine } from "../support/engine.ts";
import { ask, Puppet, type Stage } from "../support/puppet.ts";
import { Scribe, Tripwire, type Upset } from "./actors.ts";

interface Send {
  to: number;
  method: "first" | "second";
  how: "tell" | "ask" | "unsendable" | "throwing getter";
  args: unknown[];
  times: number;
}

const argument = fc.oneof(
  { weight: 6, arbitrary: fc.oneof(fc.integer(), fc.double(), fc.string({ maxLength: 60 })) },
  { weight: 2, arbitrary: fc.constantFrom(-0, null, undefined, true, "\u2713", 1n, { a: 1 }, [2]) },
  {
    weight: 1,
    arbitrary: fc.constantFrom(40_000, 300_000).map((length) => new Uint8Array(length)),
  },
);
const sends = fc.array(
  fc.record<Send>({
    to: fc.nat(2),
    method: fc.constantFrom("first", "second"),
    how: fc.constantFrom("tell", "tell", "tell", "ask", "unsendable", "throwing getter"),
    args: fc.array(argument, { maxLength: 4 }),
    times: fc.integer({ min: 1, max: 4 }),
  }),
  { maxLength: 30 },
);

async function perform(_: Stage, scribes: Ref<Scribe>[], plan: Send[]) {
  const answers = [];
  let failures = 0;
  for (const { to, method, how, args, times } of plan) {
    for (let left = times; left > 0; left--) {
      const bad = how === "unsendable" ? Symbol() : {
        get field() {
          throw new Error("no");
        },
      };
      try {
        if (how === "ask") answers.push(scribes[to].ask[method](...args));
        else scribes[to].tell[method](...args, ...how === "tell" ? [] : [bad]);
      } catch {
        failures++;
      }
    }
  }
  await Promise.all([...answers, ...scribes.map((scribe) => scribe.ready())]);
  return failures;
}

Deno.test("each message has its own receiver and sender, whatever was sent or failed before it", async () => {
  await using engine = await startEngine();
  const senders = [
    await engine.spawn(Puppet, { core: 0 }),
    await engine.spawn(Puppet, { core: 0 }),
  ];
  await fc.assert(
    fc.asyncProperty(fc.tuple(sends, sends), async (plans) => {
      // New ones each time, since a ref that has called `ready()` no longer abbreviates.
      const scribes = await Promise.all([0, 1, 1].map((core) => engine.spawn(Scribe, { core })));
      const failures = await Promise.all(
        senders.map((each, i) => ask(each, perform, scribes, plans[i])),
      );
      const repeated = plans.map((plan) =>
        plan.flatMap((send) => Array<Send>(send.times).fill(send))
      );
      const works = ({ how }: Send) => how === "tell" || how === "ask";
      assertEquals(failures, repeated.map((plan) => plan.filter((send) => !works(send)).length));
      for (const [index, scribe] of scribes.entries()) {
        const expected = repeated.flatMap((plan, i) =>
          plan.filter((send) => send.to === index && works(send))
            .map(({ method, args }) => [method, senders[i].id, ...args])
        );
        deepStrictEqual(await scribe.ask.takeHeard(), expected);
        await scribe.stop();
      }
    }),
    { seed: 7, numRuns: 60 },
  );
});

Deno.test("objects that are nearly like those before them arrive as they are", async () => {
  await using engine = await startEngine();
  const sender = await engine.spawn(Puppet, { core: 0 });
  const scribe = await engine.spawn(Scribe, { core: 1 });
  const [sent, refusals] = await ask(sender, async (_, scribe) => {
    const usual = (n: number) => ({ a: n, b: `é${n}`.repeat(n % 12), c: n / 3 });
    const cyclic: Record<string, unknown> = usual(1);
    cyclic.b = cyclic;
    const odd = [
      ...[{ a: 1, b: 2 }, { a: 1, c: 2, b: 3 }, { ...usual(1), d: 4 }, {}, [1], null, cyclic],
      ...["✓", "x".repeat(49), -0, undefined, null, 1n, [2]].map((b) => ({ ...usual(1), b })),
    ];
    const bad = [
      Object.create(usual(1)),
      { ...usual(1), c: () => {} },
      Object.defineProperty(usual(1), "c", { get: () => scribe.tell.second(1) }),
    ];
    const [sent, refusals]: unknown[][] = [[], []];
    for (const value of [...odd, ...bad]) {
      for (const each of [...Array.from({ length: 300 }, (_, n) => usual(n)), value]) {
        try {
          scribe.tell.first(each);
          sent.push(each);
        } catch (error) {
          refusals.push(error instanceof TypeError);
        }
      }
    }
    await scribe.ready();
    return [sent, refusals];
  }, scribe);
  assertEquals(refusals, [true, true, true]);
  deepStrictEqual(await scribe.ask.takeHeard(), sent.map((value) => ["first", sender.id, value]));
});

const COUNT = 100_000;
const AT = COUNT - 50;

for (const core of [0, 1]) {
  for (const upset of ["throw", "stop", "await", "vanish"] satisfies Upset[]) {
    const where = core === 0 ? "one core" : "two cores";
    Deno.test(`a long run of tells on ${where} loses nothing to a handler's ${upset}`, async () => {
      await using engine = await startEngine();
      const seen = new Int32Array(new SharedArrayBuffer(8));
      const sender = await engine.spawn(Puppet, { core: 0 });
      const supervise = upset === "throw" ? {} : undefined;
      const tripwire = await engine.spawn(Tripwire, { core, args: [seen, AT, upset], supervise });
      await ask(
        sender,
        async (_, tripwire, count) => {
          for (let n = 0; n < count; n++) tripwire.tell.step(n);
          await tripwire.ask.ping().catch(() => {});
        },
        tripwire,
        COUNT,
      );

      const handled = upset === "stop" || upset === "vanish" ? AT + 1 : COUNT;
      assertEquals([...seen], [handled, 0]);
      const letters = await engine.deadLetters.reach(COUNT - handled);
      assertEquals(
        letters.filter(({ method }) => method === "step").map(({ args, sender }) => [args, sender]),
        Array.from({ length: COUNT - handled }, (_, index) => [[handled + index], sender.id]),
      );
      const { cores } = await engine.stats();
      const others = upset === "stop" ? 1 : 2;
      assertEquals(cores[0].handled + cores[1].handled, handled + others);
    });
  }
}
