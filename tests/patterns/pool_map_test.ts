import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { Actor, drained, type Ref } from "@troupe/actors";
import { type Pool, pool } from "@troupe/actors/patterns";
import { simulate } from "@troupe/actors/testing";
import { recordingLogger } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Hand } from "./actors.ts";

/** Runs `body` on several seeds with three workers, and the list of what they have begun. */
async function withWorkers(
  body: (workers: Pool<Worker>, begun: number[], sleep: (ms: number) => Promise<void>) => unknown,
) {
  for (let seed = 0; seed < 8; seed++) {
    await simulate({ seed }, async (engine) => {
      begun.length = 0;
      await body(await pool(engine, Worker, { size: 3 }), begun, (ms) => engine.sleep(ms));
    });
  }
}

const begun: number[] = [];
const heard: string[] = [];

class Worker extends Actor {
  async square(n: number, ms = this.ctx.random() * 50, fails = false) {
    begun.push(n);
    await this.ctx.sleep(ms);
    if (fails) throw new Error(`no ${n}`);
    return n * n;
  }
  nothing(): void {}
  aside(ms: number): Promise<void> {
    return this.ctx.later(this.ctx.sleep(ms));
  }
  async quit(): Promise<void> {
    await this.ctx.sleep(50);
    this.ctx.stop();
  }
  async askBack(mapper: Ref<Mapper>, ms: number): Promise<void> {
    await this.ctx.sleep(ms);
    heard.push(await mapper.ask.ping().catch(({ reason }) => reason));
  }
}

/** An endless source that says how far it has come. */
function counter() {
  const state = { taken: 0, closed: false };
  const items = (function* () {
    try {
      for (;;) yield state.taken++;
    } finally {
      state.closed = true;
    }
  })();
  return { state, items };
}

Deno.test("map gives results in order, or as they are ready, for any kind of items", () =>
  withWorkers(async (workers) => {
    const squares = range(60).map((n) => n * n);
    for (const items of [range(60), new Set(range(60)), ReadableStream.from(range(60))]) {
      assertEquals(await Array.fromAsync(workers.map(items, (ask, n) => ask.square(n))), squares);
    }
    const unordered = workers.map([300, 100, 200], (ask, ms, index) => ask.square(index, ms), {
      ordered: false,
    });
    assertEquals(await Array.fromAsync(unordered), [1, 4, 0]);
    assertEquals(await Array.fromAsync(workers.map([], (ask) => ask.square(1))), []);
    assertEquals(await Array.fromAsync(workers.map([3], (ask, n) => ask.square(n, 60_000))), [9]);
  }));

Deno.test("map takes items only as results are taken, and leaving withdraws the rest", () =>
  withWorkers(async (workers, begun, sleep) => {
    const { state, items } = counter();
    const results = workers.map(items, (ask, n) => ask.square(n, n < 9 ? 1 : 10_000), {
      concurrency: 9,
    });
    await sleep(100);
    assertEquals(state.taken, 0);
    let given = 0;
    for await (const _ of results) {
      await sleep(100);
      assertEquals(state.taken, ++given + 9);
      if (given === 8) break;
    }
    await Promise.all(workers.members.map(drained));
    assertEquals([state.closed, begun.length], [true, 12]);
  }));

Deno.test("a failure is thrown at its place, and at once withdraws what comes after it", () =>
  withWorkers(async (workers, begun) => {
    const { state, items } = counter();
    const results: number[] = [];
    const times = [5000, 10, 100, 0, 200];
    await assertRejects(
      async () => {
        const fails = (n: number) => n === 2 || n === 4;
        for await (
          const each of workers.map(items, (ask, n) => ask.square(n, times[n] ?? 200, fails(n)))
        ) {
          results.push(each);
        }
      },
      Error,
      "no 2",
    );
    await Promise.all(workers.members.map(drained));
    assertEquals([results, state.closed], [[0, 1], true]);
    assert(begun.every((n) => [0, 1, 2, 4, 5].includes(n)), `${begun}`);
  }));

Deno.test("a failure of the items or of the question comes after the results before it", () =>
  withWorkers(async (workers) => {
    const broken = function* () {
      yield* [1, 2];
      throw new Error("broken");
    };
    for (const ordered of [true, false]) {
      const results = workers.map(broken(), (ask, n) => ask.square(n, n * 100), { ordered });
      const reads = range(4).map(() => results[Symbol.asyncIterator]().next());
      assertEquals(
        await Promise.all(reads.map((read) => read.then(({ value }) => value, String))),
        [
          1,
          4,
          "Error: broken",
          undefined,
        ],
      );
    }
    const rude = workers.map([1], () => JSON.parse("{"));
    await assertRejects(() => Array.fromAsync(rude), SyntaxError);
  }));

Deno.test("results come while the items wait, and a signal or return ends a read that waits", () =>
  withWorkers(async (workers) => {
    for (const how of ["signal", "return"]) {
      const stalling = async function* () {
        yield 3;
        await new Promise(() => {});
      };
      const controller = new AbortController();
      const { signal } = controller;
      const results = workers.map(stalling(), (ask, n) => ask.square(n), { signal });
      const iterator = results[Symbol.asyncIterator]();
      assertEquals((await iterator.next()).value, 9);
      const read = iterator.next().then(({ done }) => done, String);
      if (how === "signal") controller.abort("enough");
      else await iterator.return!();
      assertEquals(await read, how === "signal" ? "enough" : true);
    }
    const { state, items } = counter();
    const signal = AbortSignal.abort(new Error("before"));
    await assertRejects(
      () => Array.fromAsync(workers.map(items, () => 1, { signal })),
      Error,
      "before",
    );
    assertEquals(state.taken, 0);
  }));

Deno.test("map names what is wrong with its arguments", () =>
  withWorkers((workers) => {
    assertThrows(() => workers.map(5 as never, () => 1), RangeError, "items is 5");
    assertThrows(() => workers.map([], "square" as never), TypeError, "the question");
    assertThrows(() => workers.map([], () => 1, { concurrency: 0 }), RangeError, "concurrency");
    assertThrows(() => workers.map([], () => 1, { order: true } as never), TypeError, '"order"');
  }));

class Sharer extends Worker {
  static reentrant = true;
}

Deno.test("no item waits behind a slow one while a member is idle", async () => {
  for (const route of ["round-robin", "least-busy"] as const) {
    for (const [slow, concurrency] of [[0, undefined], [7, undefined], [3, 5], [12, 100]]) {
      await simulate({ seed: slow! }, async (engine) => {
        const workers = await pool(engine, Worker, { size: 2, route });
        const items = range(40).map((n) => ({ n, ms: n === slow ? 3000 : 10 }));
        for (const given of [items, range(40)]) {
          const results = workers.map<unknown, Promise<number>>(
            given,
            (ask, _, n) => ask.square(n, items[n].ms),
            { ordered: false, concurrency },
          );
          const squares = await Array.fromAsync(results);
          assertEquals([new Set(squares).size, squares.at(-1)], [40, slow! ** 2]);
        }
      });
    }
  }
});

Deno.test("members that are quick or reentrant are sent many items at a time", () =>
  simulate({ seed: 1 }, async (engine) => {
    const sharers = await pool(engine, Sharer, { size: 2 });
    const start = engine.now();
    await Array.fromAsync(sharers.map(range(32), (ask, n) => ask.square(n, 1000)));
    assert(engine.now() - start < 1100);

    const hands = await pool(engine, Hand, { size: 1 });
    let [underWay, most] = [0, 0];
    await Array.fromAsync(hands.map(range(200), async (ask) => {
      most = Math.max(most, ++underWay);
      await ask.who();
      underWay--;
    }));
    assertEquals(most, 16);
  }));

Deno.test("items may be one object that the source fills again and again", () =>
  withWorkers(async (workers) => {
    const items = function* () {
      for (const item = { n: 0 }; item.n < 20; item.n++) yield item;
    };
    const results = workers.map(items(), (ask, { n }) => ask.square(n));
    assertEquals(await Array.fromAsync(results), range(20).map((n) => n * n));
  }));

Deno.test("a slow item holds up no more than its member's share, whatever came before it", () =>
  simulate({ seed: 1 }, async (engine) => {
    const workers = await pool(engine, Worker, { size: 2 });
    const behindSlow = async (question: Parameters<typeof workers.map<number, unknown>>[1]) => {
      const results = workers.map(
        range(600),
        (ask, n) => n === 200 ? ask.square(n, 30_000) : question(ask, n, n),
        { ordered: false },
      );
      return (await Array.fromAsync(results)).reverse().indexOf(200 ** 2);
    };
    assertEquals(await behindSlow((ask) => ask.nothing()), 15);
    assertEquals(await behindSlow((ask, n) => n < 150 ? ask.aside(100) : ask.square(0, 10)), 0);
  }));

Deno.test("a member that stops in the middle of a map is dealt no further item", async () => {
  for (const seed of range(4)) {
    await simulate({ seed, logger: recordingLogger().logger }, async (engine) => {
      const workers = await pool(engine, Worker, { size: 2 });
      const results = workers.map(
        range(20),
        (ask, n) => (n === 2 ? ask.quit() : ask.square(n, 50)).then(() => 0, () => 1),
      );
      // One may be sent between the answer of `quit` and the news of the stop.
      assert((await Array.fromAsync(results)).filter(Boolean).length <= 1);
    });
  }
});

class Mapper extends Actor<Mapper> {
  ping = (): string => "pong";

  /** Leaves a map while its member is at work, and keeps the mailbox until that has asked back. */
  async leave(clock: Ref<Worker>): Promise<void> {
    const workers = await pool(this.ctx, Worker, { size: 1 });
    const results = workers.map(
      range(6),
      (ask, n) => n === 0 ? ask.square(0, 10) : ask.askBack(this.ctx.self, 500),
    );
    for await (const _ of results) {
      await this.ctx.sleep(10);
      break;
    }
    // Not an `await` of the ask, which would tell the detector that this handler will go on.
    await new Promise((resolve) => clock.ask.square(0, 3000).then(() => resolve(0)));
  }
}

Deno.test("a map that has been left is no part of a deadlock", () =>
  simulate({ seed: 1 }, async (engine) => {
    await (await engine.spawn(Mapper)).ask.leave(await engine.spawn(Worker));
    await engine.sleep(10);
    assertEquals(heard, ["pong"]);
  }));
