import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { sendable } from "@troupe/actors";
import { entities, Workflow } from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { recordingLogger } from "../support/engine.ts";
import { range } from "../support/values.ts";
import {
  actorCount,
  DAY,
  fail,
  HOUR,
  isUnexpected,
  open,
  SECOND,
  simulatedTest,
  untilAborted,
} from "./support.ts";

class Price {
  constructor(readonly cents: bigint) {}
}
sendable(Price, { encode: ({ cents }) => cents, decode: (cents) => new Price(cents) });

class Refused extends Error {
  code = 51;
}
sendable(Refused);

simulatedTest("a run gives its output, and a repeated start changes nothing", async (engine) => {
  let calls = 0;
  const { ask, runs } = await open(engine, async (workflow, input) => {
    const doubled = await workflow.step("double", () => (calls++, 2 * (input as number)));
    return await workflow.step("add", () => Promise.resolve(doubled + 1));
  });
  const early = ask.result();
  await Promise.all([runs.get("one").enqueue.start(20), runs.get("one").enqueue.start(20)]);
  assertEquals(await early, 41);
  await ask.start(7);
  assertEquals([await ask.result(), calls], [41, 1]);
  const { status, steps: [first, second] } = await ask.status();
  assertEquals([status, first.name, second.name], ["completed", "double", "add"]);
  assertEquals([first.kind, first.status, first.attempts], ["step", "completed", 1]);
  assert(first.began <= first.ended! && first.ended! <= second.began);
  const stored = await runs.peek("one");
  assertEquals(stored?.status && [stored.input, stored.output], [20, 41]);
});

simulatedTest("input, results and errors are the same in a replay", async (engine) => {
  const passes: unknown[][] = [];
  const shared = { list: [1], at: new Date(5), price: new Price(7n), none: undefined };
  const { ask } = await open(engine, async (workflow, input) => {
    (input as number[]).push(2);
    const result = await workflow.step("result", () => shared);
    result.list.push(2);
    const thrown = [new Refused("no", { cause: new Price(1n) }), "text", new Map([[1, 2]])];
    const errors = await Promise.all(
      thrown.map((error) =>
        workflow.step("error", () => Promise.reject(error), { attempts: 1 }).catch((error) => error)
      ),
    );
    passes.push([input, result, ...errors, errors[0].stack]);
    await workflow.sleep("long", DAY);
  });
  await ask.start([1]);
  await engine.sleep(2 * DAY);
  assertEquals(passes.length, 2);
  assertEquals(passes[1], passes[0]);
  const [input, result, error] = passes[1] as [unknown, unknown, Refused];
  assertEquals([input, result, shared.list], [[1, 2], { ...shared, list: [1, 2] }, [1]]);
  assert(error instanceof Refused);
  assertEquals([error.code, error.cause], [51, new Price(1n)]);
});

simulatedTest("what cannot be stored fails the run by name, and undoes nothing", async (engine) => {
  let result: unknown;
  const { runs } = await open(engine, async (workflow) => {
    try {
      return await workflow.step("fetch", () => result);
    } catch {
      return "undone";
    }
  });
  const bad = [{ close() {} }, new Response(), "x".repeat(5_000_000), runs.get("x")];
  for (const [index, value] of bad.entries()) {
    const { ask } = runs.get(`${index}`);
    result = value;
    await ask.start(0);
    await assertRejects(() => ask.result(), Error, 'Cannot store the result of the step "fetch": ');
    result = "mended";
    await ask.retry();
    assertEquals(await ask.result(), "mended");
  }
}, 1);

simulatedTest("a value of any depth is stored or refused, and no run hangs", async (engine) => {
  const nested = (depth: number): unknown => range(depth).reduce((inner: unknown) => [inner], 0);
  const { runs } = await open(engine, async (workflow, depth) => {
    await workflow.step("deep", () => nested(depth as number));
  });
  let [stored, refused] = [1, 4096];
  while (refused - stored > 1) {
    const depth = stored + refused >> 1;
    const { ask } = runs.get(`${depth}`);
    await ask.start(depth);
    await ask.result().then(() => stored = depth, ({ message }) => {
      assertMatch(message, /step "deep".*nested deeper/s);
      refused = depth;
    });
  }
  assert(stored > 50 && refused < 4096);
}, 1);

simulatedTest("an input, output, event or error that cannot be stored is named", async (engine) => {
  const { ask, runs } = await open(engine, async (workflow, input) => {
    if (input === "output") return { act() {} };
    await workflow.step("throw", () => Promise.reject(() => {}), { attempts: 1 });
  });
  await assertRejects(() => ask.start({ runs }), TypeError, "Cannot start a run: ");
  await assertRejects(() => ask.signal("e", new Uint8Array(5e6)), RangeError, 'Cannot signal "e"');
  assertEquals(await runs.peek("one"), undefined);
  await ask.start("output");
  await assertRejects(() => ask.result(), TypeError, "output.act is a function");
  await runs.get("two").ask.start("error");
  await assertRejects(() => runs.get("two").ask.result(), TypeError, 'the step "throw" has thrown');
}, 1);

simulatedTest("attempts back off under one id, and are counted across restarts", async (engine) => {
  const tries: { id: string; attempt: number; at: number }[] = [];
  const subject = await open(
    engine,
    (workflow, _, ctx) =>
      workflow.step("flaky", ({ id, attempt }) => {
        tries.push({ id, attempt, at: ctx.now() });
        fail(`try ${attempt}`);
      }, { attempts: 4, backoff: 10 * SECOND }),
  );
  await subject.ask.start(0);
  await engine.sleep(SECOND);
  const { status, steps: [{ attempts, error, until }] } = await subject.ask.status();
  assertEquals([status, attempts, (error as Error).message], ["waiting", 1, "try 1"]);
  await subject.restart();
  await assertRejects(() => subject.ask.result(), Error, "try 4");
  assertEquals(tries.map(({ attempt }) => attempt), [1, 2, 3, 4]);
  assertEquals(new Set(tries.map(({ id }) => id)).size, 1);
  assert(Math.abs(tries[1].at - until!) < 100);
  for (const n of range(3)) {
    const share = (tries[n + 1].at - tries[n].at) / (10 * SECOND * 2 ** n);
    assert(share >= 0.75 && share < 1.01, `${share}`);
  }
});

simulatedTest(
  "a step has 3 attempts, unless retryIf ends them; each may time out",
  async (engine) => {
    const seen: string[] = [];
    const { ask } = await open(engine, async (workflow) => {
      await workflow.step("plain", () => fail(`${seen.push("plain")}`)).catch(() => {});
      await workflow.step("final", () => Promise.reject(new Refused(`${seen.push("final")}`)), {
        retryIf: (error) => !(error instanceof Refused),
      }).catch(() => {});
      await workflow.step("slow", ({ signal }) => {
        signal.onabort = () => seen.push(signal.reason.name);
        return new Promise(() => {});
      }, { timeout: HOUR, attempts: 2 });
    });
    await ask.start(0);
    await assertRejects(() => ask.result(), DOMException, '"slow" has not ended in 3600000 ms');
    assertEquals(seen, ["plain", "plain", "plain", "final", "TimeoutError", "TimeoutError"]);
  },
);

Deno.test("a step that keeps failing is logged now and then", async () => {
  const { logger, logs } = recordingLogger();
  await simulate({ seed: 1, logger }, async (engine) => {
    const { ask } = await open(
      engine,
      (workflow) => workflow.step("call", () => fail("down"), { attempts: 25, backoff: 1 }),
    );
    await ask.start(0);
    await assertRejects(() => ask.result(), Error, "down");
  });
  const counts = logs.entries.filter(isUnexpected).map(({ message }) =>
    /"call" of "one" has failed (\d+)/.exec(message)?.[1]
  );
  assertEquals(counts, ["10", "20"]);
});

simulatedTest("no two steps have one id, not even of a key that is used again", async (engine) => {
  const ids: string[] = [];
  const { runs } = await open(engine, async (workflow) => {
    for (const name of ["a", "a", "1:a", "\ud800", "\ud801"]) {
      await workflow.step(name, ({ id }) => ids.push(id));
    }
  }, { keepFor: HOUR });
  for (const key of ["one", "two", "one"]) {
    await runs.get(key).ask.start(0);
    await engine.sleep(2 * HOUR);
  }
  assertEquals(new Set(ids).size, 15);
  for (const id of ids) assertMatch(id, /^\w{32}$/);
});

simulatedTest("a step, sleep or wait inside a step is refused, and not retried", async (engine) => {
  let calls = 0;
  const { runs } = await open(engine, (workflow, inner, ctx) =>
    workflow.step("outer", async () => {
      calls++;
      await ctx.sleep(5);
      if (inner === "step") await workflow.step("inner", () => {});
      else await (inner === "sleep" ? workflow.sleep("inner", 1) : workflow.waitFor("inner"));
    }));
  for (const inner of ["step", "sleep", "waitFor"]) {
    const { ask } = runs.get(inner);
    await ask.start(inner);
    await assertRejects(() => ask.result(), TypeError, '"inner" inside the step "outer"');
  }
  assertEquals(calls, 3);
}, 1);

simulatedTest("bad arguments and calls from outside a run are refused", async (engine) => {
  const subject = await open(engine, (workflow) => {
    const refusals: [() => unknown, string][] = [
      [() => workflow.step("", () => {}), 'its name is ""'],
      [() => workflow.step("x".repeat(257), () => {}), "1 to 256 characters"],
      [() => workflow.step("s", Promise.resolve() as never), "must be a function"],
      [() => workflow.step("s", () => {}, { attempts: 0 }), "attempts is 0"],
      [() => workflow.step("s", () => {}, { retries: 1 } as never), '"retries" is not among'],
      [() => workflow.sleep("s", NaN), "ms is NaN"],
      [() => workflow.waitFor("e", { timeout: -1 }), "timeout is -1"],
    ];
    for (const [call, message] of refusals) assertThrows(call, Error, message);
    return Promise.resolve();
  });
  for (const verb of ["status", "cancel", "retry"] as const) {
    await assertRejects(() => subject.ask[verb](), Deno.errors.NotFound, "has not been started");
  }
  await subject.ask.start(0);
  await subject.ask.result();

  class Eager extends Workflow {
    protected async run() {}
    nap() {
      return this.workflow.sleep("nap", 1);
    }
  }
  const eager = await entities(engine, Eager, { name: "eager" });
  await assertRejects(() => eager.get("a").ask.nap(), TypeError, "only the code of a run may");
}, 1);

simulatedTest("no message waits behind a step", async (engine) => {
  const { ask } = await open(
    engine,
    (workflow) => workflow.step("long", ({ signal }) => untilAborted(signal)),
  );
  await ask.start(0);
  await engine.sleep(HOUR);
  await Promise.all([ask.start(0), ask.signal("news", 1), ask.retry()]);
  const { status, steps } = await ask.status();
  assertEquals([status, ...steps.map((step) => step.status)], ["running", "running"]);
});

simulatedTest("retry goes on from the failure that ended the run", async (engine) => {
  const ran: string[] = [];
  let broken = true;
  const { runs } = await open(engine, async (workflow, wrap) => {
    const step = (name: string, fails: boolean) =>
      workflow.step(name, () => ran.push(name) && fails && fail(name), { attempts: 1 });
    await step("handled", true).catch(() => step("fallback", false));
    try {
      await Promise.all([step("left", broken), step("fine", false), step("right", broken)]);
    } catch (cause) {
      await step("undo", false);
      throw wrap ? new Error("wrapped", { cause }) : cause;
    }
    return "done";
  });
  for (const wrap of [false, true]) {
    const { ask } = runs.get(`${wrap}`);
    broken = true;
    await ask.start(wrap);
    await assertRejects(() => ask.result(), Error, wrap ? "wrapped" : "left");
    const failed = await Array.fromAsync(runs.find("status", { equals: "failed" }));
    assertEquals(failed, [{ key: `${wrap}`, value: "failed" }]);
    ran.length = 0;
    await ask.retry();
    await assertRejects(() => ask.result());
    assertEquals(ran.splice(0), ["left", "right"]);
    broken = false;
    await Promise.all([ask.retry(), ask.retry()]);
    assertEquals([await ask.result(), ran], ["done", ["left", "right"]]);
  }
});

simulatedTest("retry after a fault in run repeats no failure that was handled", async (engine) => {
  let [tries, broken] = [0, true];
  const { ask } = await open(engine, async (workflow) => {
    await workflow.step("first", () => fail(`${++tries}`), { attempts: 1 })
      .catch(() => workflow.step("fallback", () => {}));
    if (broken) fail("a bug");
  });
  await ask.start(0);
  await assertRejects(() => ask.result(), Error, "a bug");
  broken = false;
  await ask.retry();
  await ask.result();
  assertEquals(tries, 1);
});

simulatedTest(
  "thirty days pass with no instance, and thirty more remove the run",
  async (engine) => {
    const days: number[] = [];
    const began = engine.now();
    const { ask, runs, stored } = await open(engine, async (workflow, _, ctx) => {
      for (const _day of range(30)) {
        await workflow.sleep("a day", DAY);
        await workflow.step("remind", () => days.push(Math.floor((ctx.now() - began) / DAY)));
      }
    }, { idleTimeout: Infinity });
    const idle = await actorCount(engine);
    await ask.start(0);
    await assertRejects(() => runs.get("one").ask.result(), Error, "30000 ms");
    for (const _day of range(30)) {
      await engine.sleep(HOUR);
      assertEquals([await stored(), await actorCount(engine)], ["waiting", idle]);
      await engine.sleep(23 * HOUR);
    }
    assertEquals([await stored(), days], ["completed", range(30).map((day) => day + 1)]);
    await engine.sleep(29 * DAY);
    assertEquals((await ask.status()).steps.length, 60);
    await engine.sleep(DAY);
    assertEquals([await Array.fromAsync(runs.keys()), await actorCount(engine)], [[], idle]);
  },
  2,
);

simulatedTest("a long run is not replayed for each of its sleeps", async (engine) => {
  let passes = 0;
  const { ask } = await open(engine, async (workflow, _, ctx) => {
    passes++;
    for (const n of range(300)) {
      await workflow.step("work", () => n);
      await workflow.sleep("rest", 2 * SECOND);
    }
    return ctx.now();
  });
  await ask.start(0);
  await engine.sleep(HOUR);
  await ask.result();
  assert(passes <= 11, `${passes}`);
}, 1);

simulatedTest(
  "a loop is replayed only while it is short, whatever it waits for",
  async (engine) => {
    const passes = new Map<unknown, number>();
    const { runs } = await open(engine, async (workflow, kind) => {
      passes.set(kind, (passes.get(kind) ?? 0) + 1);
      for (const n of range(200)) {
        await workflow.step("work", () => n);
        if (kind === "event") await workflow.waitFor("next");
        else await workflow.sleep("rest", kind === "even" ? DAY : n % 7 * HOUR);
      }
      await workflow.sleep("retire", 1000 * DAY);
    });
    const idle = await actorCount(engine);
    for (const kind of ["even", "uneven", "event"]) await runs.get(kind).ask.start(kind);
    for (const _ of range(200)) {
      await engine.sleep(DAY);
      await runs.get("event").ask.signal("next");
    }
    await engine.sleep(210 * DAY);
    assertEquals([passes.size, await actorCount(engine)], [3, idle]);
    assert(Math.max(...passes.values()) <= 50, `${[...passes]}`);
  },
  1,
);

simulatedTest("a run fails at its limit of steps", async (engine) => {
  const { ask } = await open(
    engine,
    (workflow) => Promise.all(range(100_001).map(() => workflow.step("many", () => {}))),
  );
  await ask.start(0);
  await assertRejects(() => ask.result(), RangeError, "a run may have 100000 steps");
}, 1);

simulatedTest("results that come together may be more than one commit takes", async (engine) => {
  const { ask } = await open(engine, async (workflow) => {
    const big = new Uint8Array(4_000_000);
    return (await Promise.all(range(20).map(() => workflow.step("big", () => big)))).length;
  });
  await ask.start(0);
  assertEquals(await ask.result(), 20);
}, 1);

simulatedTest("maxBackground paces the runs that wake together", async (engine) => {
  let [running, most] = [0, 0];
  const { runs } = await open(engine, async (workflow, _, ctx) => {
    await workflow.sleep("night", HOUR);
    await workflow.step("write", async () => {
      most = Math.max(most, ++running);
      await ctx.sleep(2 * SECOND);
      running--;
    });
  }, { maxBackground: 4 });
  await Promise.all(range(30).map((n) => runs.get(`${n}`).ask.start(0)));
  await engine.sleep(2 * HOUR);
  const completed = await Array.fromAsync(runs.find("status", { equals: "completed" }));
  assertEquals([completed.length, most], [30, 4]);
}, 2);

simulatedTest("a copy of a step's argument has all of it", async (engine) => {
  const { ask } = await open(engine, (workflow) =>
    workflow.step("charge", (argument) => {
      const { id, attempt, signal } = argument;
      assertEquals({ ...argument }, { id, attempt, signal });
      return Object.keys(argument).sort();
    }));
  await ask.start(0);
  assertEquals(await ask.result(), ["attempt", "id", "signal"]);
});

simulatedTest("code that a finished run has left behind gets no further", async (engine) => {
  const seen: string[] = [];
  const { ask } = await open(engine, (workflow, _, ctx) => {
    void ctx.sleep(1).then(async () => {
      seen.push("woke");
      await workflow.step("late", () => seen.push("ran")).finally(() => seen.push("settled"));
    });
    return Promise.resolve("done");
  });
  await ask.start(0);
  assertEquals(await ask.result(), "done");
  await engine.sleep(SECOND);
  assertEquals([seen, (await ask.status()).steps], [["woke"], []]);
});

Deno.test("a failed run is logged and counted once, and shows the step that it cut off", async () => {
  const { logger, logs } = recordingLogger();
  await simulate({ seed: 1, logger }, async (engine) => {
    let broken = true;
    const { ask, runs } = await open(engine, (workflow, _, ctx) =>
      Promise.all([
        workflow.step("hotel", () => ctx.sleep(1000).then(() => "booked")),
        workflow.step("flight", () => broken ? fail("full") : "booked", { attempts: 1 }),
      ]));
    const steps = async () =>
      (await ask.status()).steps.map(({ name, status }) => `${name} ${status}`);
    await ask.start(0);
    await engine.sleep(10_000);
    assertEquals(await steps(), ["flight failed", "hotel cancelled"]);
    broken = false;
    await ask.retry();
    assertEquals(await ask.result(), ["booked", "booked"]);
    assertEquals(await steps(), ["flight completed", "hotel completed"]);
    assertEquals((await runs.stats()).failures, 1);
  });
  assertEquals(
    logs.entries.map((log) => [log.level, isUnexpected(log), /full/.test(`${log.details}`)]),
    [["warn", false, true]],
  );
});
