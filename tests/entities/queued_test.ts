import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { type Entities, entities, Entity, type EntityRef } from "@troupe/actors/entities";
import { range } from "../support/values.ts";
import { beforeCommits, events, Hand, hooks, open, test, TransactionalHand } from "./hands.ts";
import { assertKeyReused } from "./support.ts";

const DAY = 86_400_000;

for (const Class of [Hand, TransactionalHand]) {
  const { name } = Class;

  test(`${name}: messages from one entity come in order, once`, { Class }, async (scene) => {
    const { ask, engine, number } = scene;
    const got: Record<string, number[]> = { b: [], c: [], a: [] };
    for (const round of range(3)) {
      await ask("a", ({ entity }) => {
        for (const n of range(100)) {
          const deed = number(({ entity }) => got[entity.key].push(round * 100 + n));
          for (const key in got) entity.lookup(Hand, "hands").get(key).enqueue.do(deed);
        }
      });
    }
    await engine.sleep(DAY);
    assertEquals(got, { a: range(300), b: range(300), c: range(300) });
  });

  test(`${name}: a throw backs off, holds up its sender alone, and is set aside`, {
    Class,
    maxAttempts: 4,
  }, async (scene) => {
    const { ask, engine, enqueue, hands, logs, number } = scene;
    const start = engine.now();
    const seen: [string, number][] = [];
    const note = (what: string) => () => seen.push([what, engine.now() - start]);
    const bad = number(() => (note("bad")(), Promise.reject(new Error("no good"))));
    const from = (key: string, ...deeds: number[]) =>
      ask(
        key,
        ({ entity }) =>
          Promise.all(deeds.map((deed) => entity.lookup(Hand, "hands").get("to").enqueue.do(deed))),
      );
    await from("a", bad, number(note("behind")));
    await from("b", number(note("other")));
    await engine.sleep(100);
    await from("a", number(note("further behind")));
    await enqueue("to", note("outside"));
    await hands.get("to").ask.open();
    await engine.sleep(DAY);
    assertEquals(
      seen.map(([what]) => what),
      ["bad", "other", "outside", "bad", "bad", "bad", "behind", "further behind"],
    );
    const times = seen.filter(([what]) => what === "bad").map(([, time]) => time);
    const shares = range(3).map((n) => (times[n + 1] - times[n]) / (1000 * 2 ** n));
    assert(shares.every((share) => share >= 0.75 && share < 1.05), `${shares}`);
    assertMatch(logs.entries.at(-1)!.message, /"do" for "to" of "hands" is set aside/);
  });

  test(`${name}: a time, an id and dequeue`, { Class }, async ({ ask, engine, hands, number }) => {
    const start = engine.now();
    const seen: [string, number][] = [];
    const note = (what: string) =>
      number(() => seen.push([what, Math.round((engine.now() - start) / DAY)]));
    const ref = hands.get("a");
    await ref.with({ at: start + 3 * DAY }).enqueue.do(note("third"));
    await ref.with({ at: start + DAY, id: "x" }).enqueue.do(note("replaced"));
    await ref.with({ at: new Date(start + 2 * DAY), id: "x" }).enqueue.do(note("second"));
    await ref.with({ at: start + DAY, id: "y" }).enqueue.do(note("dequeued"));
    await hands.get("b").with({ at: start + DAY, id: "y" }).enqueue.do(note("first"));
    await Promise.all([ref.dequeue("y"), ref.dequeue("unknown")]);
    assertEquals(events, []);
    // It is in the mailbox by the time that it is dequeued.
    await ref.with({ at: start + 100, id: "z" }).enqueue.do(note("too late"));
    await ask("a", ({ entity, ctx }) => ctx.sleep(1000).then(() => void entity.self.dequeue("z")));
    await engine.sleep(10 * DAY);
    assertEquals(seen, [["first", 1], ["second", 2], ["third", 3]]);
  });

  test(`${name}: a commit that fails leaves its messages, in order`, { Class }, async (scene) => {
    const { ask, engine, hands, number } = scene;
    let failures = 2;
    using _ = beforeCommits(({ key }) =>
      engine.sleep(5).then(() => {
        if (key === "b" && failures-- > 0) throw new Error("full");
      })
    );
    await ask("a", ({ entity }) => {
      for (const n of range(5)) {
        const deed = number(({ entity }) => void entity.save([...entity.state as [] ?? [], n]));
        entity.lookup(Hand, "hands").get("b").enqueue.do(deed);
      }
    });
    await engine.sleep(10_000);
    assertEquals(await hands.peek("b"), range(5));
  });

  test(
    `${name}: an idempotency key runs an ask once`,
    { Class, idempotencyTtl: DAY },
    async (scene) => {
      const { engine, hands, number } = scene;
      let runs = 0;
      const once = (idempotencyKey: string, key = "a") =>
        hands.get(key).with({ idempotencyKey }).ask;
      const quick = number(() => ({ run: ++runs }));
      const slow = number(({ ctx }) => ctx.later(ctx.sleep(100).then(() => ({ run: ++runs }))));
      for (const [run, deed] of [quick, slow].entries()) {
        const answers = await Promise.all(range(3).map(() => once(`key ${run}`).do(deed)));
        await engine.sleep(DAY / 4);
        answers.push(await once(`key ${run}`).do(deed));
        assertEquals(answers, range(4).map(() => ({ run: run + 1 })));
      }
      await assertKeyReused(() => once("key 0").do(slow));
      await assertKeyReused(() => once("key 0").open());
      assertEquals(await once("key 0", "another entity").do(quick), { run: 3 });
      await engine.sleep(DAY);
      assertEquals(await once("key 0").do(quick), { run: 4 });

      const flaky = number(() => ++runs < 6 ? Promise.reject(new Error("no")) : runs);
      await assertRejects(() => once("flaky").do(flaky), Error, "no");
      assertEquals([await once("flaky").do(flaky), await once("flaky").do(flaky)], [6, 6]);
      await assertRejects(() => once("ref").do(number(({ ctx }) => ctx.self)), TypeError, "result");
    },
  );

  test(
    `${name}: an idempotency key enqueues once`,
    { Class, idempotencyTtl: DAY },
    async (scene) => {
      const { ask, engine, hands, number } = scene;
      let runs = 0;
      const deed = number(() => runs++);
      const options = { idempotencyKey: "k" };
      const outside = hands.get("b").with(options).enqueue;
      const inside = (deed: number) =>
        ask(
          "a",
          ({ entity }) => entity.lookup(Hand, "hands").get("b").with(options).enqueue.do(deed),
        );
      for (const total of [1, 2]) {
        await Promise.all([outside.do(deed), inside(deed), outside.do(deed)]);
        await engine.sleep(1000);
        await inside(deed);
        await assertKeyReused(() => outside.do(0));
        await assertKeyReused(() => inside(0));
        await engine.sleep(DAY + 2000);
        assertEquals(runs, total);
      }
    },
  );
}

test(
  "of commits on any cores that race for an idempotency key, the losers store nothing",
  { Class: TransactionalHand },
  async ({ ask, engine, hands, number }) => {
    const senders = range(8).map((n) => `sender ${n}`);
    for (const target of range(8).map((n) => `target ${n}`)) {
      const ran: string[] = [];
      const outcomes = await Promise.allSettled(senders.map((sender) => {
        const deed = number(() => ran.push(sender));
        return ask(sender, ({ entity }) => {
          entity.save(target);
          entity.lookup(Hand, "hands").get(target).with({ idempotencyKey: "k" }).enqueue.do(deed);
        });
      }));
      await engine.sleep(1000);
      const states = await Promise.all(senders.map((sender) => hands.peek(sender)));
      const winners = senders.filter((_, at) => outcomes[at].status === "fulfilled");
      assertEquals(winners.length, 1);
      assertEquals([senders.filter((_, at) => states[at] === target), ran], [winners, winners]);
    }
  },
);

test(
  "a commit that is refused leaves its other idempotency keys free",
  { Class: TransactionalHand },
  async ({ ask, engine, hands, number }) => {
    const keys = range(8).map(String);
    let runs = 0;
    const [first, second] = range(2).map(() => number(() => runs++));
    const send = (keys: string[], deed: number) =>
      ask("a", ({ entity }) => {
        const others = entity.lookup(Hand, "hands");
        for (const key of keys) others.get(key).with({ idempotencyKey: "k" }).enqueue.do(deed);
      });
    await hands.get("7").with({ idempotencyKey: "k" }).enqueue.do(first);
    await assertKeyReused(() => send(keys, second));
    await send(keys, first);
    await engine.sleep(1000);
    assertEquals(runs, keys.length);
  },
);

test(
  "a message waits for its name to open, and for a release with its method",
  {},
  async (scene) => {
    const { ask, engine, logs } = scene;
    class Old extends Entity {}
    class New extends Old {
      greet(who: string) {
        return this.entity.save(who);
      }
    }
    await ask("a", ({ entity }) => entity.lookup(New, "later").get("k").enqueue.greet("ada"));
    const old = await entities(engine, Old, { name: "later" });
    await engine.sleep(5000);
    assertMatch(logs.entries[0].message, /"greet" for "k" of "later" cannot be handled/);
    const refused = ask(
      "a",
      ({ entity }) => entity.lookup(New, "later").get("k").enqueue.greet("bob"),
    );
    await assertRejects(() => refused, TypeError, 'looked up as "New"');
    await old.close();
    const opened = await entities(engine, New, { name: "later" });
    await engine.sleep(60_000);
    assertEquals(await opened.peek("k"), "ada");
  },
);

test(
  "a message whose entity cannot start is tried again",
  {},
  async ({ engine, enqueue, hands }) => {
    hooks.onStart = () => events.length < 3 ? Promise.reject(new Error("not yet")) : undefined;
    await enqueue("a", ({ entity }) => entity.save(1));
    await engine.sleep(500);
    assertEquals(events, ["start a"]);
    await engine.sleep(5000);
    assertEquals(await hands.peek("a"), 1);
  },
);

test("maxBackground bounds messages and alarms, and a backlog starves no key", {
  maxActive: 50,
  maxBackground: 2,
}, async (scene) => {
  const { ask, engine, enqueue } = scene;
  const done: string[] = [];
  let [running, most] = [0, 0];
  const work = async ({ ctx, entity }: Hand["own"]) => {
    most = Math.max(most, ++running);
    await ctx.sleep(10);
    running--;
    done.push(entity.key);
  };
  hooks.onAlarm = ({ own }) => work(own);
  await Promise.all(range(1000).map((n) => enqueue(`busy ${n % 2}`, work)));
  await Promise.all(range(5).map((n) => enqueue(`${n}`, work)));
  await ask("alarm", ({ entity }) => entity.setAlarm(0));
  await engine.sleep(DAY);
  assertEquals([most, done.length], [2, 1006]);
  assert(done.slice(-100).every((key) => key.startsWith("busy")));
});

test(
  "cron comes at each of its times, makes up for missed ones once, and ends with dequeue",
  {},
  async (scene) => {
    const { engine, hands, number } = scene;
    const times: string[] = [];
    const deed = number(({ ctx }) => times.push(new Date(ctx.now()).toISOString().slice(8, 16)));
    await hands.get("a").with({ cron: "30 9 * * *", id: "daily" }).enqueue.do(deed);
    await engine.sleep(2 * DAY);
    await hands.close();
    await engine.sleep(5 * DAY);
    const again = await open(engine, {});
    await engine.sleep(DAY);
    await again.hands.get("a").dequeue("daily");
    await engine.sleep(5 * DAY);
    assertEquals(times, ["01T09:30", "02T09:30", "08T00:00", "08T09:30"]);
  },
);

const CHANGES: [cron: string, timeZone: string, from: string, times: string[]][] = [
  // 02:30 is left out in March, and comes twice in October.
  ["30 2 * * *", "Europe/Berlin", "03-25T00:00", ["03-25T01:30", "03-26T01:30", "03-27T00:30"]],
  ["30 2 * * *", "Europe/Berlin", "10-28T00:00", ["10-28T00:30", "10-29T00:30", "10-30T01:30"]],
  ["30 2 * * *", "Europe/Berlin", "10-29T01:10", ["10-30T01:30"]],
  ["0 9 * * *", "America/New_York", "04-01T00:00", ["04-01T14:00", "04-02T13:00"]],
  ["0 9 * * *", "America/New_York", "10-28T00:00", ["10-28T13:00", "10-29T14:00"]],
  ["0 * * * *", "America/New_York", "10-29T04:10", ["10-29T05:00", "10-29T06:00", "10-29T07:00"]],
  ["*/30 * * * *", "Europe/Berlin", "03-26T00:10", ["03-26T00:30", "03-26T01:00", "03-26T01:30"]],
  ["*/30 * * * *", "Europe/Berlin", "10-29T00:10", [
    "10-29T00:30",
    "10-29T01:00",
    "10-29T01:30",
    "10-29T02:00",
  ]],
];

test("cron keeps to the local time across both changes of the clocks", {}, async (scene) => {
  const { engine, hands, number } = scene;
  const seen = await Promise.all(CHANGES.map(async ([cron, timeZone, from, { length }], key) => {
    const times: string[] = [];
    const deed = number(({ ctx, entity }) => {
      if (times.push(new Date(ctx.now()).toISOString().slice(5, 16)) === length) {
        return entity.self.dequeue("c");
      }
    });
    const at = new Date(`2000-${from}Z`);
    await hands.get(`${key}`).with({ cron, timeZone, at, id: "c" }).enqueue.do(deed);
    return times;
  }));
  await engine.sleep(400 * DAY);
  assertEquals(seen, CHANGES.map(([, , , times]) => times));
});

test("what cannot be enqueued is refused at the call, and nothing is stored", {}, async (scene) => {
  const { engine, hands } = scene;
  const ref = hands.get("a") as unknown as EntityRef<
    Record<string, (...args: unknown[]) => unknown>
  >;
  const options: [object, string][] = [
    [{ cron: "61 * * * *", id: "x" }, "cron"],
    [{ cron: "* * *", id: "x" }, "cron"],
    [{ cron: "0 0 30 2 *", id: "x" }, "to come"],
    [{ cron: "2030-01-01T00:00:00", id: "x" }, "cron"],
    [{ cron: "@daily", timeZone: "Mars/Olympus", id: "x" }, "timeZone"],
    [{ cron: "@daily" }, "id is undefined"],
    [{ timeZone: "UTC" }, "without cron"],
    [{ at: new Date(NaN) }, "at is"],
    [{ at: Infinity }, "at is"],
    [{ id: "x".repeat(257) }, "limit is 256"],
    [{ idempotencyKey: "" }, "idempotencyKey"],
    [{ idempotencykey: "k" }, "not among the options"],
    [{ timeout: -1 }, "timeout"],
  ];
  for (const [each, cause] of options) assertThrows(() => ref.with(each), Error, cause);
  assertThrows(() => ref.with({ idempotencyKey: "k" }).tell.open(), TypeError, "ask and enqueue");
  await assertRejects(() => ref.with({ at: 0 }).ask.open(), TypeError, "for enqueue");
  await assertRejects(() => ref.enqueue.open(ref), TypeError, "is a Ref");
  await assertRejects(() => ref.enqueue.open("x".repeat(2 ** 20)), RangeError);
  await assertRejects(() => ref.enqueue["onAlarm" as string](), TypeError, "no message");
  await assertRejects(() => ref.dequeue(1 as never), Error, "its id");
  await engine.sleep(DAY);
  assertEquals(events, []);
});

test("a replaced instance cannot enqueue, by a handle from wherever", {}, async ({ engine }) => {
  const outcomes: string[] = [];
  class Sink extends Entity<string[]> {
    take(word: string) {
      return this.entity.save([...this.entity.state ?? [], word]);
    }
  }
  class Relay extends Entity {
    constructor(readonly sinks: Entities<Sink>) {
      super();
    }
    /** Its timer is not the engine's, and so outlives it. */
    linger(ref: EntityRef<Sink>, sinks: Entities<Sink>) {
      void engine.sleep(100).then(() => this.send("late", ref, sinks));
      this.ctx.stop();
    }
    async send(word: string, ref: EntityRef<Sink>, sinks: Entities<Sink>) {
      for (const each of [ref, ref.with({}), sinks.get("k"), this.sinks.get("k")]) {
        outcomes.push(await each.enqueue.take(word).then(() => word, (error) => error.message));
      }
    }
  }
  const sinks = await entities(engine, Sink, { name: "sinks" });
  const relays = await entities(engine, Relay, { name: "relays", args: [sinks] });
  for (const key of ["gone", "succeeded"]) {
    const refused = `Cannot save "${key}" of "relays": this instance has stopped`;
    relays.get(key).tell.linger(sinks.get("k"), sinks);
    // Its handles arrive while the first instance is there, and are the second's.
    if (key === "succeeded") await relays.get(key).ask.send("fresh", sinks.get("k"), sinks);
    await engine.sleep(200);
    const fresh = key === "succeeded" ? Array(4).fill("fresh") : [];
    assertEquals(outcomes.splice(0), [...fresh, ...Array(4).fill(refused)]);
  }
  assertEquals(await sinks.peek("k"), Array(4).fill("fresh"));
});
