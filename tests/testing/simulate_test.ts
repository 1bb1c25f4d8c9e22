import { assert, assertAlmostEquals, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { Actor, AskError, type CallOptions, type Engine, type Ref } from "@troupe/actors";
import { explore, simulate } from "@troupe/actors/testing";
import { recordingLogger } from "../support/engine.ts";
import { runChaos } from "./chaos/run.ts";

const DAY = 86_400_000;
const quiet = { seed: 1, logger: recordingLogger().logger };

class Idler extends Actor<Idler> {
  core = () => this.ctx.core;
  nap = (ms: number) => this.ctx.sleep(ms);
  hang = () => new Promise<void>(() => {});
  hangOn = (other: Ref<Idler>): Promise<void> => other.ask.hang();
  chatter = (): void => this.ctx.self.tell.chatter();
  beat = () => void this.ctx.every(10, () => {});
  fail(): void {
    throw new Error("broken");
  }
}

async function failureOf(body: (engine: Engine) => unknown, maxSteps?: number): Promise<Error> {
  return await assertRejects(() => simulate({ ...quiet, maxSteps }, body), Error);
}

Deno.test("the same seed gives the same run, alone or beside others, and another does not", async () => {
  const weather = { faults: true, stops: true, cycles: true, slow: false, abrupt: false };
  const historyOf = async (seed: number) => (await runChaos(seed, weather)).history.join("\n");
  const seeds = [1, 2, 3, 4, 5, 6, 2 ** 32 + 1];
  const alone = [];
  for (const seed of seeds) alone.push(await historyOf(seed));
  assertEquals(await Promise.all(seeds.map(historyOf)), alone);
  assertEquals(new Set(alone).size, seeds.length);
});

Deno.test("a run does not depend on the objects that the process has sent before", async () => {
  class Sink extends Actor {
    take = (_: unknown) => this.ctx.sleep(1);
  }
  const run = () =>
    simulate(quiet, async (engine) => {
      const sink = await engine.spawn(Sink, { mailboxLimit: 8 });
      const times = [];
      for (let n = 0; n < 20; n++) {
        await sink.ready();
        sink.tell.take({ ["a".repeat(200)]: n, ["b".repeat(200)]: n, text: "x".repeat(800) });
        times.push(engine.now());
      }
      return times;
    });
  assertEquals(await run(), await run());
});

Deno.test("classes with the same name and source are told apart", async () => {
  const make = (answer: number) =>
    class Twin extends Actor {
      answer = () => answer;
    };
  const [One, Two] = [make(1), make(2)];
  await simulate({ seed: 1, cores: 1 }, async (engine) => {
    const twins = [await engine.spawn(One, { name: "one" }), await engine.spawn(Two)];
    assertEquals(await Promise.all(twins.map((twin) => twin.ask.answer())), [1, 2]);
    await assertRejects(() => engine.lookup(Two, "one"), TypeError);
  });
});

Deno.test("values go through the real codec, whatever their size", async () => {
  class Echo extends Actor {
    echo = (...values: unknown[]) => values;
  }
  await explore({ runs: 5 }, async (engine) => {
    const echo = await engine.spawn(Echo);
    const value = { map: new Map([[1n, -0]]), bytes: new Uint8Array(100_000).fill(7) };
    const [copy] = await echo.ask.echo(value) as [typeof value];
    assert(copy !== value && copy.bytes.every((byte) => byte === 7));
    assertEquals(copy.map, value.map);
    const many = Array.from({ length: 254 }, (_, index) => index + 0.5);
    for (const each of await Promise.all(many.map(() => echo.ask.echo(...many)))) {
      assertEquals(each.join(), many.join());
    }
    await assertRejects(() => echo.ask.echo(() => {}), TypeError, "function");
  });
});

Deno.test("sleeps, ask time-outs and backoff run on virtual time", async () => {
  await simulate(quiet, async (engine) => {
    const timed = async (wait: () => Promise<unknown>) => {
      const began = engine.now();
      await wait();
      return engine.now() - began;
    };
    const idler = await engine.spawn(Idler, { supervise: { backoff: 20_000 } });
    const patient = idler.with({ timeout: Infinity });
    assertAlmostEquals(await timed(() => patient.ask.nap(DAY)), DAY, 10);
    const timingOut = () => assertRejects(() => idler.ask.nap(31_000), AskError, "30000 ms");
    assertAlmostEquals(await timed(timingOut), 30_000, 100);
    await patient.ask.core();
    idler.tell.fail();
    assertAlmostEquals(await timed(() => patient.ask.core()), 22_500, 2510);
  });
});

Deno.test("asks that are made together each keep their own time-out and signal", async () => {
  await simulate(quiet, async (engine) => {
    const idler = await engine.spawn(Idler);
    const began = engine.now();
    const end = async (options: CallOptions) => {
      const { message } = await assertRejects(() => idler.with(options).ask.nap(1000), Error);
      return [Math.round(engine.now() - began), message.split(": ").at(-1)];
    };
    const [used, unused] = [new AbortController(), new AbortController()];
    const ends = [
      end({ timeout: 500 }),
      end({ timeout: 500, signal: used.signal }),
      end({ timeout: 500, signal: unused.signal }),
      end({ timeout: 200 }),
      end({ timeout: 500 }),
    ];
    await engine.sleep(3);
    ends.push(end({ timeout: 500 }));
    used.abort(new Error("enough"));
    const [long, short] = ["nothing came within 500 ms", "nothing came within 200 ms"];
    assertEquals(
      await Promise.all(ends),
      [[500, long], [3, "enough"], [500, long], [200, short], [500, long], [503, long]],
    );
    await idler.ask.core();
  });
});

Deno.test("neither ticks nor endless chatter hold up virtual time", async () => {
  class Ticker extends Actor {
    #ticks = 0;
    ticks = () => this.#ticks;
    protected override onTick() {
      this.#ticks++;
    }
  }
  await simulate({ seed: 1, maxSteps: 10_000 }, async (engine) => {
    const ticker = await engine.spawn(Ticker);
    await engine.sleep(DAY);
    assert(await ticker.ask.ticks() > 1000);
  });
  await simulate({ ...quiet, cores: 1 }, async (engine) => {
    const idler = await engine.spawn(Idler);
    idler.tell.chatter();
    await engine.sleep(100);
    assert((await engine.stats()).cores[0].handled > 1000);
    await idler.stop();
  });
});

Deno.test("a run in which nothing can happen fails, and says who waits for whom", async () => {
  const { message } = await failureOf(async (engine) => {
    const idler = await engine.spawn(Idler, { name: "lazy" });
    idler.tell.hang();
    await idler.stop();
  });
  assertMatch(message, /seed 1: no message is on its way/);
  assertMatch(message, /The test waits to see Idler "lazy" \(.*\) stop\n/);
  assertMatch(message, /Idler "lazy" .* in hang, waits for a promise that is no ask/);
});

Deno.test("a run that ends in a time-out says who waited for whom at that moment", async () => {
  const { message, cause } = await failureOf(async (engine) => {
    const front = await engine.spawn(Idler, { name: "front" });
    await front.ask.hangOn(await engine.spawn(Idler, { name: "back" }));
  });
  assertMatch(message, /The test waits .*"front".*\n.*"front".* "hang" from .*"back".*\n.*"back"/);
  assert(cause instanceof AskError);
});

Deno.test("a run that would tick for ever fails at its step limit", async () => {
  const { message } = await failureOf(async (engine) => {
    (await engine.spawn(Idler)).tell.beat();
    await new Promise(() => {});
  }, 2000);
  assertMatch(message, /after 2000 steps.*\n.*The test waits .*\n.*Idler .* has 1 timer running/);
});

Deno.test("a core's stray errors are logged, and the test's own fail the run", async () => {
  class Sloppy extends Actor {
    drop(): void {
      this.ctx.sleep(5).then(() => Promise.reject(new Error("rejected")));
      queueMicrotask(() => {
        throw new Error("thrown");
      });
    }
  }
  const { logger, logs } = recordingLogger();
  await simulate({ seed: 1, logger }, async (engine) => {
    await (await engine.spawn(Sloppy, { core: 2 })).ask.drop();
    await engine.sleep(100);
  });
  assertEquals(logs.entries.map(({ message, details }) => `${message}: ${details}`), [
    "[core 2] Uncaught error: Error: thrown",
    "[core 2] Unhandled rejection: Error: rejected",
  ]);
  const { message } = await failureOf(async (engine) => {
    void (await engine.spawn(Idler)).ask.fail();
    await engine.sleep(100);
  });
  assertEquals(message, "broken");
});

Deno.test("the engine is stopped afterwards, however the body ended", async () => {
  const reasons: string[] = [];
  class Tidy extends Idler {
    protected override onStop({ kind }: { kind: string }) {
      reasons.push(kind);
    }
  }
  const [engine, ref] = await simulate(quiet, async (engine) => {
    return [engine, await engine.spawn(Tidy)] as const;
  });
  await assertRejects(() => ref.ask.core(), AskError, "stopped");
  await assertRejects(() => engine.spawn(Tidy), AskError);
  const error = new RangeError("mine");
  assert(
    error === await failureOf((engine) => engine.spawn(Tidy).then(() => Promise.reject(error))),
  );
  assertEquals(reasons, ["shutdown", "shutdown"]);
});

Deno.test("an actor that does not stop fails the run", async () => {
  const { message } = await failureOf(async (engine) => (await engine.spawn(Idler)).tell.hang());
  assertMatch(message, /Left behind: Idler .* in hang/);
});

Deno.test("a failure that reaches the top fails the run, unless join() takes it", async () => {
  const crash = async (engine: Engine) => {
    (await engine.spawn(Idler, { supervise: { maxRestarts: 0 } })).tell.fail();
    await engine.sleep(1000);
  };
  assertEquals((await failureOf(crash)).message, "broken");
  await simulate(quiet, async (engine) => {
    await crash(engine).catch(() => {});
    await assertRejects(() => engine.join(), Error, "broken");
  });
});

Deno.test("bad options of a simulation are named", async () => {
  const body = () => {};
  await assertRejects(() => simulate({ seed: 0.5 }, body), RangeError, "seed is 0.5");
  await assertRejects(() => simulate({} as never, body), TypeError, "seed is undefined");
  await assertRejects(() => simulate({ seed: 1, cores: 0 }, body), RangeError, "cores is 0");
  await assertRejects(() => simulate({ seed: 1 }, null as never), TypeError, "the body");
  await assertRejects(() => explore({ runs: 0 }, body), RangeError, "runs is 0");
  await assertRejects(() => explore({ runs: 1, cores: 0 }, body), RangeError, "cores is 0");
});
