import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { Actor } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { range } from "../support/values.ts";
import { beforeCommits, events, Hand, hooks, test, TransactionalHand } from "./hands.ts";

const TX = { Class: TransactionalHand };

const count = (entity: Hand["own"]["entity"]) => {
  const next = (entity.state as number ?? 0) + 1;
  entity.save(next);
  return next;
};

test("a handler is one commit, also across its awaits", TX, async ({ ask, hands }) => {
  const commits: string[][] = [];
  using _ = beforeCommits(({ changes }) => commits.push(changes.map(({ kind }) => kind).sort()));
  await ask("a", async ({ entity, ctx }) => {
    await entity.save(1);
    await ctx.sleep(100);
    assertEquals([entity.state, await hands.peek("a")], [1, undefined]);
    entity.collection("c").set(1, 1);
    await entity.index("i", 1);
    await entity.self.with({ at: 1e15 }).enqueue.open();
    entity.setAlarm(1e15);
  });
  assertEquals(commits, [["alarm", "enqueue", "index", "row", "state"]]);
});

test("sync never resolves before a transaction's changes are on disk", TX, async (scene) => {
  const { ask, engine, hands } = scene;
  using _ = beforeCommits(() => engine.sleep(100));
  const saveAndLook = async (entity: Hand["own"]["entity"], state: number) => {
    entity.save(state);
    await entity.sync();
    return await hands.peek("a");
  };
  const stuck = ask("a", ({ entity }) => saveAndLook(entity, 1));
  await assertRejects(() => stuck, TypeError, "committed when it ends");
  assertEquals(await ask("a", ({ entity }) => entity.sync().then(() => entity.state)), undefined);
  assertEquals(await ask("a", ({ entity, ctx }) => ctx.later(saveAndLook(entity, 2))), 2);
  let seen: Promise<unknown> | undefined;
  await ask("a", ({ entity }) => void (seen = saveAndLook(entity, 3)));
  assertEquals(await seen, 3);
});

test("a throw discards the changes, also from reads, and keeps the instance", TX, async (scene) => {
  const { ask, engine, hands, logs } = scene;
  await ask("a", ({ entity }) => (entity.save({ n: 1 }), entity.collection("c").set(1, "kept")));
  for (const waits of [false, true]) {
    await assertRejects(() =>
      ask("a", ({ entity, ctx }) => {
        const fail = () => {
          (entity.state as { n: number }).n = 2;
          entity.collection("c").clear();
          entity.index("i", 1);
          entity.setAlarm(1e15);
          entity.lookup(Hand, "hands").get("b").enqueue.open();
          // A ref that is not the entity's own.
          hands.get("c").enqueue.open();
          throw new RangeError("no");
        };
        return waits ? ctx.sleep(1).then(fail) : fail();
      }), RangeError);
  }
  const seen = await ask("a", async ({ entity }) => {
    return [entity.state, entity.alarm, await entity.collection("c").get(1)];
  });
  await engine.sleep(1000);
  assertEquals([seen, await Array.fromAsync(hands.find("i"))], [[{ n: 1 }, undefined, "kept"], []]);
  assertEquals([events, logs.entries], [["start a"], []]);
});

test("every answer waits for the disk, and the mailbox does not", TX, async (scene) => {
  const { ask, engine, hands, number } = scene;
  let commits = 0;
  using _ = beforeCommits(() => (commits++, engine.sleep(100)));
  const start = engine.now();
  const answers = [
    ...range(50).map(() => ask("a", ({ entity }) => count(entity))),
    ask("a", ({ entity }) => entity.state),
    ask("a", () => Promise.reject("error")).catch((error) => error),
    ask("a", ({ entity, ctx }) => ctx.later(Promise.resolve(entity.state))),
    ...[
      async function* ({ entity }: Hand["own"]) {
        yield entity.state;
      },
      ({ entity }: Hand["own"]) => ReadableStream.from([entity.state]),
    ].map((deed) =>
      Array.fromAsync(hands.get("a").ask.do(number(deed)) as never).then(([item]) => item)
    ),
  ].map(async (answer) => [await answer, await hands.peek("a")]);
  const seen = await Promise.all(answers);
  assertEquals(seen.map(([answer]) => answer), [
    ...range(50).map((n) => n + 1),
    50,
    "error",
    50,
    50,
    50,
  ]);
  assert(
    seen.every(([answer, stored]) => Number(answer === "error" ? 50 : answer) <= Number(stored)),
  );
  assert(commits === 2 && engine.now() - start < 250, `${commits} commits`);
});

test("an answer that waits is what the handler gave, whatever follows", TX, async (scene) => {
  const { ask, engine, tell } = scene;
  using _ = beforeCommits(() => engine.sleep(100));
  const first = ask("a", ({ entity }) => (entity.save([1]), entity.state));
  const second = ask("a", ({ entity }) => void (entity.state as number[]).push(2));
  tell("a", () => Promise.reject(new Error("replaces the instance")));
  assertEquals([await first, await second], [[1], undefined]);
});

test("each item of any stream waits for the disk", TX, async (scene) => {
  const { engine, hands, number, tell } = scene;
  using _ = beforeCommits(() => engine.sleep(100));
  let feed: ReadableStreamDefaultController;
  const subscribe = number(() => new ReadableStream({ start: (each) => void (feed = each) }));
  const items = hands.get("a").ask.do(subscribe) as unknown as AsyncIterable<number>;
  tell("a", ({ entity }) => feed.enqueue(count(entity)));
  const seen = [];
  for await (const item of items) {
    if (seen.push([item, await hands.peek("a")]) === 2) break;
    tell("a", ({ entity }) => feed.enqueue(count(entity)));
  }
  assertEquals(seen, [[1, 1], [2, 2]]);
});

class Echo extends Actor {
  readonly #heard: unknown[] = [];
  echo(value: unknown) {
    this.#heard.push(value);
    return value;
  }
  heard() {
    return this.#heard;
  }
}

test("a forward waits for the commit, and goes with it", TX, async (scene) => {
  const { ask, engine, hands, tell } = scene;
  const echo = await engine.spawn(Echo);
  const pass = ({ ctx, entity }: Hand["own"]) => {
    const value = [count(entity)];
    ctx.forward(echo).echo(value);
    value.push(0);
  };
  let full = false;
  using _ = beforeCommits(() => engine.sleep(100).then(() => assert(!full, "full")));
  const first = ask("a", pass);
  tell("a", pass);
  assertEquals([await first, Number(await hands.peek("a")) >= 1], [[1], true]);
  assertEquals(await ask("a", (own) => own.ctx.sleep(1).then(() => pass(own))), [3]);
  await assertRejects(() => ask("a", (own) => (pass(own), assert(false, "no"))), Error, "no");
  full = true;
  await assertRejects(() => ask("a", pass), Error, "full");
  assertEquals(await echo.ask.heard(), [[1], [2], [3]]);
});

for (const Class of [Hand, TransactionalHand]) {
  test(
    `${Class.name}: an ask with an idempotency key is not forwarded`,
    { Class },
    async (scene) => {
      const echo = await scene.engine.spawn(Echo);
      const deed = scene.number(({ ctx }) => ctx.forward(echo).echo(1));
      const ref = scene.hands.get("a");
      await assertRejects(() => ref.with({ idempotencyKey: "k" }).ask.do(deed), TypeError, "later");
      assertEquals([await ref.ask.do(deed), await echo.ask.heard()], [1, [1]]);
    },
  );
}

test("what a failed handler has left running changes nothing", TX, async (scene) => {
  const { ask, engine, hands, logs } = scene;
  await assertRejects(() =>
    ask("a", ({ ctx, entity }) =>
      Promise.all(
        range(3).map(async (row) => {
          await ctx.sleep(10 * row);
          assert(row !== 1);
          entity.collection("c").set(row, count(entity));
          entity.lookup(Hand, "hands").get("b").enqueue.open();
        }),
      ))
  );
  await engine.sleep(1000);
  assertEquals([await Array.fromAsync(hands.keys()), events, logs.entries], [[], ["start a"], []]);
});

test("a message stays if its transaction is refused, also with later", TX, async (scene) => {
  const { engine, enqueue, hands } = scene;
  let runs = 0;
  await enqueue("a", ({ ctx, entity }) => {
    count(entity);
    if (runs++ === 0) entity.index("i", NaN);
    return ctx.later(ctx.sleep(10));
  });
  await engine.sleep(5000);
  assertEquals([runs, await hands.peek("a")], [2, 1]);
});

test("a commit that fails takes the handlers that saw its changes with it", TX, async (scene) => {
  const { ask, engine, hands, logs } = scene;
  await ask("a", ({ entity }) => count(entity));
  {
    using _ = beforeCommits(() => engine.sleep(100).then(() => Promise.reject(new Error("full"))));
    const outcomes = await Promise.allSettled([
      ...range(3).map(() => ask("a", ({ entity }) => count(entity))),
      ask("a", ({ entity }) => entity.state),
      ask("a", ({ entity }) => Promise.reject(new Error(`${entity.state}`))),
      ask("a", async ({ entity, ctx }) => [entity.state, await ctx.sleep(500)]),
    ]);
    for (const outcome of outcomes) {
      assertMatch(`${Object(outcome).reason}`, /Cannot save "a".*full/);
    }
  }
  assertEquals([await hands.peek("a"), await ask("a", ({ entity }) => count(entity))], [1, 2]);
  assertEquals(logs.entries.length, 1);
});

test("a refused change fails its handler, unless that has looked at it", TX, async (scene) => {
  const { ask, hands } = scene;
  const refusals: ((own: Hand["own"]) => Promise<void>)[] = [
    ({ entity }) => entity.save(() => {}),
    ({ entity }) => entity.setAlarm(NaN),
    ({ entity }) => entity.index("i", null as never),
    ({ entity }) => entity.collection("c").set(NaN, 1),
    ({ entity }) => entity.self.enqueue.do(Symbol()),
    ({ entity }) => entity.self.dequeue(""),
  ];
  for (const [done, refused] of refusals.entries()) {
    await assertRejects(
      () => ask("a", (own) => void (count(own.entity), refused(own))),
      Error,
      "Cannot",
    );
    await assertRejects(() => ask("a", async (own) => (count(own.entity), await refused(own))));
    assertEquals(await hands.peek("a") ?? 0, done);
    await ask("a", (own) => (count(own.entity), assertRejects(() => refused(own))));
  }
  assertEquals(events, ["start a"]);
});

test("hooks, timers and alarms are transactions too", TX, async ({ ask, engine, hands }) => {
  const saveAndFail = async ({ entity, ctx }: Hand["own"]) => {
    await entity.save("half done");
    await ctx.sleep(10);
    throw new Error("no");
  };
  hooks.onStart = ({ own }) => saveAndFail(own);
  await assertRejects(() => ask("a", () => {}));
  hooks.onStart = undefined;
  hooks.onStop = ({ own }) => saveAndFail(own);
  await ask("a", (own) => void own.ctx.after(1, () => saveAndFail(own)));
  hooks.onAlarm = ({ own }) => saveAndFail(own);
  await ask("a", ({ entity }) => entity.setAlarm(0));
  await engine.sleep(500);
  assertEquals(await hands.peek("a"), undefined);

  const commits: string[][] = [];
  using _ = beforeCommits(({ changes }) => commits.push(changes.map(({ kind }) => kind)));
  hooks.onAlarm = hooks.onStop = async ({ own }) => (count(own.entity), await own.ctx.sleep(10));
  await engine.sleep(600_000);
  assertEquals([commits, await hands.peek("a")], [[["state", "alarm"], ["state"]], 2]);
});

test("an alarm whose commit fails backs off", TX, async ({ ask, engine }) => {
  let rung = 0;
  hooks.onAlarm = () => rung++;
  await ask("a", ({ entity, ctx }) => entity.setAlarm(ctx.now() + 100));
  using _ = beforeCommits(() => Promise.reject(new Error("full")));
  await engine.sleep(4000);
  assertEquals(rung, 3);
});

test(
  "code beside the mailbox commits by itself, and sees no open transaction",
  TX,
  async (scene) => {
    const { ask, hands } = scene;
    const beside = ask("a", ({ entity, ctx }) => {
      entity.save("before later");
      return ctx.later((async () => {
        await ctx.sleep(50);
        const seen = [entity.state, await entity.collection("c").get(1)];
        await entity.save("beside");
        return [...seen, await hands.peek("a")];
      })());
    });
    await assertRejects(() =>
      ask("a", async ({ entity, ctx }) => {
        entity.save("discarded");
        entity.collection("c").set(1, "discarded");
        await ctx.sleep(100);
        throw new Error("no");
      })
    );
    assertEquals([await beside, await hands.peek("a")], [
      ["before later", undefined, "beside"],
      "beside",
    ]);
  },
);

test(
  "a commit has a limit, and a slow store holds up the mailbox before that",
  TX,
  async (scene) => {
    const { ask, engine, hands, tell } = scene;
    const value = new Uint8Array(15 * 2 ** 20);
    const fill = (rows: number[]) => ({ entity }: Hand["own"]) =>
      rows.forEach((row) => entity.collection("c").set(row, value));
    await assertRejects(() => ask("a", fill(range(5))), RangeError, "limit of 67108864 bytes");
    assertEquals(await Array.fromAsync(hands.keys()), []);
    const sizes: number[] = [];
    using _ = beforeCommits(({ changes }) => (sizes.push(changes.length), engine.sleep(100)));
    for (const row of range(3)) tell("a", fill([row]));
    await ask("a", () => {});
    assertEquals(sizes, [1, 1, 1]);
  },
);

test("a class cannot be transactional and reentrant", {}, async ({ engine }) => {
  class Both extends TransactionalHand {
    static reentrant = true;
  }
  await assertRejects(() => entities(engine, Both, { name: "both" }), TypeError, "reentrant");
});

class Limited extends TransactionalHand {
  static timeLimit = 20;
}

test("a handler that is past its timeLimit commits nothing", { Class: Limited }, async (scene) => {
  const { ask } = scene;
  await ask("a", ({ entity }) => count(entity));
  await assertRejects(
    () =>
      ask("a", ({ entity }) => {
        for (;;) count(entity);
      }),
    Error,
    "timeLimit",
  );
  assertEquals([await ask("a", ({ entity }) => entity.state), events.length], [1, 3]);
});
