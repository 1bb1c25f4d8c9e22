// What an entity's author and callers see, on virtual time.

import {
  assert,
  assertEquals,
  assertRejects,
  assertStringIncludes,
  assertThrows,
} from "@std/assert";
import { Actor, AskError } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { MemoryStore } from "../../core/entities/stores/memory/store.ts";
import { range } from "../support/values.ts";
import { events, Hand, hooks, open, test } from "./hands.ts";

class Helper extends Actor {
  async work(ms: number) {
    await this.ctx.sleep(ms);
    return "done";
  }
}

test("an instance starts with its first message, and stops when idle", {
  idleTimeout: 1000,
}, async ({ engine, hands, ask }) => {
  await hands.get("a").ready();
  assertEquals(events, []);
  await ask("a", ({ entity }) => entity.save(1));
  for (const _ of range(5)) await engine.sleep(990).then(() => hands.get("a").ask.open());
  assertEquals(events, ["start a"]);
  await engine.sleep(1300);
  assertEquals(events, ["start a", "stop a"]);
  assertEquals(await ask("a", ({ entity }) => entity.state), 1);
});

test("neither limit stops an instance that has a handler or a stream", {
  idleTimeout: 10,
  maxActive: 1,
}, async ({ engine, hands, ask }) => {
  const ticks = hands.get("stream").with({ timeout: Infinity }).ask.ticks()[Symbol.asyncIterator]();
  await Promise.all([
    ask("handler", ({ ctx }) => ctx.sleep(20_000)),
    ask("later", ({ ctx }) => ctx.later(ctx.sleep(20_000))),
    ticks.next().then(() => ask("brief", () => {})).then(() => engine.sleep(5000)).then(() =>
      assertEquals(events.filter((event) => event.startsWith("stop")), ["stop brief"])
    ),
  ]);
  await ticks.return!();
  await engine.sleep(100);
  assertEquals(events.length, 8);
});

for (const limit of [{ idleTimeout: 10 }, { idleTimeout: 100, maxActive: 1 }]) {
  test(
    `a child keeps an instance only while it works: ${Object.keys(limit)}`,
    limit,
    async (scene) => {
      const { engine, hands, ask } = scene;
      const answers = range(engine.cores).map((core) =>
        ask(
          `k${core}`,
          async ({ ctx }) => ctx.forward(await ctx.spawn(Helper, { core })).work(9000),
        )
      );
      await engine.sleep(5);
      await hands.get("other").ask.open();
      assertEquals(await Promise.all(answers), answers.map(() => "done"));
      await engine.sleep(300);
      assertEquals(events.filter((event) => event.startsWith("stop k")).length, engine.cores);
    },
  );
}

test("maxActive stops the least recently used", { maxActive: 2 }, async ({ engine, hands }) => {
  for (const key of "abac") await hands.get(key).ask.open();
  await engine.sleep(10);
  assertEquals(events.filter((event) => event.startsWith("stop")), ["stop b"]);
});

test("a save copies at the call, and changes between two awaits are one", {}, async (scene) => {
  const { hands, ask } = scene;
  const seen = await ask("a", async ({ entity }) => {
    const state = { items: new Set([1n]) };
    const saved = entity.save(state);
    state.items.clear();
    await saved;
    return entity.state;
  });
  assertEquals(seen, { items: new Set([1n]) });
  const spoilt: Parameters<typeof ask>[1] = ({ entity }) =>
    Promise.all([entity.setAlarm(9e12), entity.save({ at: [() => {}] })]);
  await assertRejects(() => ask("a", spoilt), TypeError, 'Cannot save "a" of "hands": state.at[0]');
  assertEquals(await ask("a", ({ entity }) => [entity.state, entity.alarm]), [seen, undefined]);
  assertEquals(events, ["start a", "stop a", "start a"]);
  await assertRejects(() => ask("a", ({ entity, ctx }) => entity.save(ctx.self)), TypeError, "Ref");

  for (const state of [0, "", null, false]) {
    await ask("a", ({ entity, ctx }) => entity.save(state).then(() => ctx.stop()));
    assertEquals(await ask("a", ({ entity }) => entity.state), state);
  }
  await ask("a", ({ entity }) => Promise.all([entity.setAlarm(9e12), entity.delete()]));
  assertEquals(await Array.fromAsync(hands.keys()), []);
});

test("a save refuses what it could not give back, and keeps the state", {}, async ({ ask }) => {
  class Purse {
    #cents = 5;
    get cents() {
      return this.#cents;
    }
  }
  class Tags extends Set {
    first() {}
  }
  await ask("a", ({ entity }) => entity.save("before"));
  for (const value of [new Purse(), new Tags(), Promise.resolve(), new WeakMap(), new FormData()]) {
    await assertRejects(
      () => ask("a", ({ entity }) => entity.save({ at: [value] })),
      TypeError,
      `state.at[0] is an instance of ${value.constructor.name}`,
    );
  }
  assertEquals(await ask("a", ({ entity }) => entity.state), "before");
});

test("a failed tell replaces the instance, and the mail behind it waits", {}, async (scene) => {
  const { ask, tell, logs } = scene;
  tell("a", ({ entity }) => entity.save([1]));
  tell("a", ({ entity }) => {
    (entity.state as number[]).push(2);
    throw new Error("Half done");
  });
  assertEquals(await ask("a", ({ entity }) => entity.state), [1]);
  const [{ message }] = await logs.reach(1);
  assert(/Hand "a".*do failed, so the instance is replaced/.test(message), message);
});

test("an instance that has stopped cannot save over its successor", {}, async ({ ask }) => {
  let old: Hand["own"]["entity"];
  await ask("a", ({ entity, ctx }) => (old = entity, ctx.stop()));
  await ask("a", ({ entity }) => entity.save("new"));
  await assertRejects(() => old.save("old"), Error, "this instance has stopped");
  assertEquals(await ask("a", ({ entity }) => entity.state), "new");
});

test("an alarm wakes its key, and a throw is retried with backoff", {
  idleTimeout: 10,
}, async ({ engine, ask }) => {
  const start = engine.now();
  const times: number[] = [];
  hooks.onAlarm = ({ own: { ctx, entity } }) => {
    assertEquals(entity.alarm, undefined);
    if (times.push(ctx.now() - start) < 4) throw new Error("Not yet");
    if (times.length === 4) return entity.setAlarm(new Date(start + 100_000));
  };
  await ask("off", ({ entity }) => entity.setAlarm(start + 5));
  await ask("off", ({ entity }) => entity.setAlarm(undefined));
  await ask("a", ({ entity }) => entity.setAlarm(start + 10));
  await ask("a", ({ entity }) => entity.setAlarm(start + 5000));
  await engine.sleep(1e6);
  assertEquals([times.length, Math.round(times[0]), Math.round(times[4] / 10)], [5, 5000, 10_000]);
  for (const [at, most] of [1000, 2000, 4000].entries()) {
    const gap = times[at + 1] - times[at];
    assert(gap >= most * 0.75 && gap < most + 5, `${times}`);
  }
  assertEquals(await ask("a", ({ entity }) => entity.alarm), undefined);
  await assertRejects(() => ask("a", ({ entity }) => entity.setAlarm(NaN)), RangeError, "the time");
});

test("an alarm still fires if its removal fails while it is due", {}, async (scene) => {
  const { engine, ask } = scene;
  hooks.onAlarm = () => events.push("alarm");
  await ask("a", ({ entity, ctx }) => entity.setAlarm(ctx.now() + 100));
  const { commit } = MemoryStore.prototype;
  MemoryStore.prototype.commit = async () => {
    MemoryStore.prototype.commit = commit;
    await engine.sleep(200);
    throw new Error("the disk is full");
  };
  await ask("a", ({ entity }) => void entity.setAlarm(undefined));
  await engine.sleep(5000);
  assertEquals(events, ["start a", "stop a", "start a", "alarm"]);
});

test("an aborted ask is withdrawn, and ready() waits for room", {}, async (scene) => {
  const { engine, hands, number, tell } = scene;
  const start = engine.now();
  const aborter = new AbortController();
  tell("a", ({ ctx }) => ctx.sleep(1000));
  const asked = hands.get("a").with({ signal: aborter.signal }).ask.do(
    number(() => events.length = 0),
  );
  await engine.sleep(10);
  aborter.abort();
  await assertRejects(() => asked, DOMException);
  const nothing = number(() => {});
  for (const _ of range(10_000)) hands.get("a").tell.do(nothing);
  await hands.get("a").ready();
  assert(engine.now() - start >= 1000);
  assertEquals(events, ["start a"]);
});

test("after a close, calls are refused, and the name opens with its state", {}, async (scene) => {
  const { engine, hands, ask, tell } = scene;
  await assertRejects(() => open(engine, {}), Deno.errors.AlreadyExists, '"hands"');
  tell("a", ({ entity, ctx }) => ctx.sleep(50).then(() => entity.save(1)));
  await Promise.all([hands.close(), hands.close(), hands.closed]);
  assertEquals((await assertRejects(() => ask("a", () => {}), AskError)).reason, "stopped");
  assertEquals(await (await open(engine, {})).ask("a", ({ entity }) => entity.state), 1);
});

test(
  "a close answers what is behind later, and stops all instances together",
  {},
  async (scene) => {
    const { engine, hands, ask } = scene;
    const answer = ask(
      "a",
      ({ ctx, entity }) => ctx.later(ctx.sleep(50).then(() => entity.save(1))),
    );
    await Promise.all(range(20).map((key) => hands.get(`${key}`).ask.open()));
    const start = engine.now();
    hooks.onStop = ({ own: { ctx } }) => ctx.sleep(100);
    await Promise.all([hands.close(), answer]);
    assert(engine.now() - start < 100 * (engine.cores + 1), `${engine.now() - start} ms`);
  },
);

test("a broadcast to all actors starts no entity", {}, async ({ engine }) => {
  (engine.broadcast(Actor) as unknown as { open(key: string): void }).open("a");
  await engine.sleep(10);
  assertEquals(events, []);
});

test("errors name the class and the key, as text", {}, async ({ hands, number, logs }) => {
  const hand = hands.get(`a\n\x1b\x9b\u202e${"k".repeat(500)}`);
  const title = String.raw`Hand "a\n\u001b\u{9b}\u{202e}${"k".repeat(58)}…" of "hands"`;
  const slow = number(({ ctx }) => ctx.sleep(50));
  await assertRejects(() => hand.with({ timeout: 5 }).ask.do(slow), AskError, `from ${title}: no`);
  const failing = number(() => Promise.reject(new Error("No")));
  const { stack } = await assertRejects(async () => await hand.ask.do(failing), Error, "No");
  assertStringIncludes(stack!, `asked "do" of ${title}`);
  (hands.get("b").tell as unknown as { missing(): void }).missing();
  assertStringIncludes((await logs.reach(1))[0].message, '(Hand "b"): no-such-method');
  await hands.close();
  await assertRejects(() => hand.ready(), AskError, `${title}: it has stopped`);
});

test("mistakes are named", {}, async ({ engine, hands }) => {
  for (const key of ["", 7, undefined, "k".repeat(513)]) {
    assertThrows(() => hands.get(key as string), Error, "Cannot get an entity: the key");
  }
  const mistakes = {
    name: [undefined, "", "é".repeat(65)],
    idleTimeout: [-1, "1s"],
    maxActive: [0, 1.5],
    maxBackground: [0, "8"],
    mailboxLimit: [0, NaN],
    store: ["", ":memory:", "nats://host", 5, "shop.db"],
    args: [1],
    idle: [1],
  };
  for (const [option, values] of Object.entries(mistakes)) {
    for (const value of values) {
      await assertRejects(() => open(engine, { name: "b", [option]: value }), Error, option);
    }
  }
  class Plain extends Actor {}
  await assertRejects(() => entities(engine, Plain as never, { name: "b" }), TypeError, "Entity");
  await assertRejects(() => engine.spawn(Hand), TypeError, "use entities(engine, Hand");
  const { ask } = hands.get("a") as unknown as { ask: Record<string, () => Promise<void>> };
  for (const name of ["onAlarm", "entity", "missing"]) {
    await assertRejects(() => ask[name](), TypeError, "no such method");
  }
});
