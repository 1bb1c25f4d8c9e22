import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertRejects,
  assertStringIncludes,
} from "@std/assert";
import { Actor, AskError } from "@troupe/actors";
import { entities, Entity } from "@troupe/actors/entities";
import { pool } from "@troupe/actors/patterns";
import { simulate } from "@troupe/actors/testing";
import { recordingLogger, startEngine } from "../support/engine.ts";
import { ask, assertRefused, Journal, Puppet, setup, tell } from "../support/puppet.ts";
import { range } from "../support/values.ts";

/** Far more than a handler that ends needs, even on a busy machine. */
const LIMIT = 150;
const supervise = { maxRestarts: Infinity };

export class Limited extends Puppet {
  static override module = import.meta.url;
  static timeLimit = LIMIT;
  #count = 0;

  count = (): number => ++this.#count;
  half(n: number): number {
    while (n % 2 !== 0);
    return n / 2;
  }
  async *halves(numbers: number[]) {
    for (const n of numbers) yield this.half(n);
  }
}

export class Brief extends Actor {
  static module = import.meta.url;
  static timeLimit = 1;

  inspect(): never {
    for (;;) Deno.inspect({ a: new Map() });
  }
  clone(): never {
    for (;;) structuredClone([{ a: [new ArrayBuffer(70_000)] }]);
  }
  compute(ms: number): void {
    for (const until = performance.now() + ms; performance.now() < until;);
  }
}

export class Tally extends Entity<number> {
  static module = import.meta.url;
  static timeLimit = LIMIT;
  #unsaved = 0;

  async add(hangs: boolean) {
    this.#unsaved++;
    while (hangs);
    await this.entity.save((this.entity.state ?? 0) + 1);
    return [this.entity.state, this.#unsaved];
  }
}

Deno.test("a loop, a regular expression and WebAssembly are interrupted, and the mail goes on", async () => {
  await using engine = await startEngine();
  const limited = await engine.spawn(Limited, { core: 0, supervise });
  const neighbour = await engine.spawn(Puppet, { core: 0 });
  const runaways = [
    () => {
      for (;;);
    },
    () => /^(a+)+$/.test(`${"a".repeat(64)}b`),
    () => {
      // (module (func (export "f") (loop (br 0))))
      const hex = "0061736d0100000001040160000003020100070501016600000a0901070003400c000b0b";
      const { f } =
        new WebAssembly.Instance(new WebAssembly.Module(Uint8Array.fromHex(hex))).exports;
      (f as () => void)();
    },
  ];
  for (const runaway of runaways) {
    await limited.ask.count();
    const [refused, behind] = [ask(limited, runaway), limited.ask.count()];
    const error = await assertRefused(refused, "timeout");
    assertStringIncludes(
      error.message,
      `Limited.run: it computed for longer than its timeLimit of ${LIMIT} ms`,
    );
    assertEquals([error.mayHaveRun, await behind, await neighbour.ask.echo(1)], [true, 1, 1]);
  }
  assertEquals(
    (await engine.logs.reach(3)).map(({ message }) => message.split(": ")[1]),
    range(3).map(() => "run failed, so the actor restarts"),
  );
});

Deno.test("a loop is interrupted also if it spends its time in calls that would swallow that", async () => {
  await using engine = await startEngine();
  const brief = await engine.spawn(Brief, { supervise });
  for (const _ of range(5)) {
    await assertRefused(brief.ask.inspect(), "timeout");
    await assertRefused(brief.ask.clone(), "timeout");
  }
});

Deno.test("a handler that ends in time answers, throws and awaits as any other does", async () => {
  await using engine = await startEngine();
  const limited = await engine.spawn(Limited);
  await assertRejects(() => limited.ask.fail("its own"), Error, "its own");
  const late = await ask(limited, async ({ ctx }, limit) => {
    const rung = Promise.withResolvers<string>();
    ctx.after(0, () => rung.resolve("cancelled")).cancel();
    ctx.after(1, () => rung.resolve("set"));
    ctx.later(rung.promise);
    await ctx.sleep(limit + 50);
    return rung.promise;
  }, LIMIT);
  assertEquals([late, await limited.ask.count(), await limited.ask.count()], ["set", 1, 2]);
  tell(limited, ({ ctx }) => ctx.stop());
  await assertRefused(limited.ask.count(), "stopped");
  assertEquals(engine.logs.entries.filter(({ level }) => level === "error"), []);
});

Deno.test("a tell, a timer, a stream and an I/O callback that overrun each fail the actor", async () => {
  await using engine = await startEngine();
  const journal = await engine.spawn(Journal);
  const args = setup(journal, { onStop: ({ note }, reason) => note(reason) });
  const limited = await engine.spawn(Limited, { args: [args], supervise });
  limited.tell.half(1);
  tell(limited, ({ ctx }) =>
    ctx.after(0, () => {
      for (;;);
    }));
  await journal.ask.reach(2);

  const halves: number[] = [];
  await assertRefused(
    (async () => {
      for await (const n of limited.ask.halves([2, 4, 5, 6])) halves.push(n);
    })(),
    "timeout",
  );
  assertEquals(halves, [1, 2]);

  const port = await ask(limited, async ({ ctx }) => {
    const server = await ctx.serveHttp("http://127.0.0.1:0", () => {
      for (;;);
    });
    return server.address.port;
  });
  const response = await fetch(`http://127.0.0.1:${port}/`);
  await response.body?.cancel();
  assertEquals(response.status, 503);

  for (const reason of await journal.ask.reach(4) as { error: unknown }[]) {
    assertInstanceOf(reason.error, AskError);
  }
  assertEquals(await limited.ask.count(), 1);
});

Deno.test("a pool loses only the item that overruns, and an entity only what it had not saved", async () => {
  await using engine = await startEngine();
  const members = await pool(engine, Limited);
  const halves = members.map(
    [2, 3, 4, 6, 8],
    (ask, n) => ask.half(n).catch(({ reason }) => reason),
  );
  assertEquals(await Array.fromAsync(halves), [1, "timeout", 2, 3, 4]);

  await using tallies = await entities(engine, Tally, { name: "tallies" });
  const { ask } = tallies.get("a");
  const [first, hung, behind] = [ask.add(false), ask.add(true), ask.add(false)];
  await assertRefused(hung, "timeout");
  assertEquals([await first, await behind], [[1, 1], [2, 1]]);
});

Deno.test("handlers that end just as their time runs out never take the core with them", async () => {
  await using engine = await startEngine();
  const outcomes = await Promise.all(
    range(2).map(async (core) => {
      const brief = await engine.spawn(Brief, { core, supervise });
      const reasons = new Set();
      // Around the limit, and around the moment when Deno's timer rings.
      for (const n of range(40)) {
        await brief.ask.compute((n % 2 ? 0.9 : 20.9) + n / 100).catch(({ message }) =>
          reasons.add(/timeLimit/.test(message))
        );
      }
      await brief.stop();
      return [...reasons];
    }),
  );
  assertEquals(outcomes, [[true], [true]]);
});

Deno.test("a simulation interrupts a handler too, and a bad timeLimit is refused", async () => {
  await simulate({ seed: 1, logger: recordingLogger().logger }, async (engine) => {
    const limited = await engine.spawn(Limited, { supervise });
    await assertRefused(limited.ask.half(1), "timeout");
    assertEquals(await limited.ask.half(2), 1);
    for (const bad of [0, -1, NaN, "5", null]) {
      class Bad extends Actor {
        static timeLimit = bad as number;
      }
      await assertRejects(() => engine.spawn(Bad), Error, "its static timeLimit is");
    }
    class Unlimited extends Limited {
      static override timeLimit = Infinity;
    }
    assert(await (await engine.spawn(Unlimited)).ask.count());
  });
});
