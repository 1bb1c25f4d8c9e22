import { assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { AskError } from "@troupe/actors";
import { type Entities, entities, Entity, type EntityRef } from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Box } from "./actors.ts";
import { events, Hand, hooks, test } from "./hands.ts";
import { tempStore } from "./support.ts";

class Log extends Entity<number[]> {
  add(n: number) {
    return this.entity.save([...this.entity.state ?? [], n]);
  }
  async *items() {
    yield* this.entity.state ?? [];
  }
}
class AuditLog extends Log {}

Deno.test("calls keep their order while the name that was looked up opens", async () => {
  class Writer extends Entity {
    async write() {
      const log = () => this.entity.lookup(Log, "logs").get(this.entity.key);
      for (const n of range(30)) {
        log().tell.add(n);
        if (this.ctx.random() < 0.5) await this.ctx.sleep(this.ctx.random() / 4);
      }
      return await Array.fromAsync(log().ask.items());
    }
  }
  for (const seed of range(25)) {
    await simulate({ seed, cores: 1 + seed % 3 }, async (engine) => {
      const writers = await entities(engine, Writer, { name: "writers" });
      const written = Promise.all([..."abc"].map((key) => writers.get(key).ask.write()));
      await engine.sleep(engine.random() * 2);
      await entities(engine, AuditLog, { name: "logs" });
      assertEquals(await written, range(3).map(() => range(30)), `Seed ${seed}`);
    });
  }
});

test("a call waits for its name within its time-out, also after a close", {}, async (scene) => {
  const { engine, ask, logs } = scene;
  const add = (n: number, timeout: number) =>
    ask("a", ({ entity }) => entity.lookup(Log, "logs").get("k").with({ timeout }).ask.add(n));
  const { reason } = await assertRejects(() => add(0, 20_000), AskError, 'Log "k" of "logs"');
  assertEquals(reason, "timeout");
  assertMatch(logs.entries[0].message, /Mail waits for the entities "logs", which are not open/);
  for (const expected of [[1], [1, 2]]) {
    const added = add(expected.length, 5000);
    await engine.sleep(4000);
    await using open = await entities(engine, Log, { name: "logs" });
    await added;
    assertEquals(await open.peek("k"), expected);
  }
});

test(
  "errors and dead letters say whom they are for, and that its name is not open",
  {},
  async (scene) => {
    const { hands, ask, logs } = scene;
    const whom = 'Log "k" of "lgos", which is not open';
    const mistakes: Record<string, Parameters<typeof ask>[1]> = {
      [`"add" from ${whom}: nothing came within 300 ms`]: ({ entity }) =>
        entity.lookup(Log, "lgos").get("k").with({ timeout: 300 }).ask.add(1),
      'from the entities "lgos", which are not open: nothing came': ({ entity }) =>
        entity.lookup(Log, "lgos").peek("k"),
    };
    for (const [text, deed] of Object.entries(mistakes)) {
      await assertRejects(() => ask("a", deed), AskError, text);
    }
    await hands.close();
    await logs.find(({ message }) => message.endsWith(`Dead letter: "add" for ${whom}: stopped`));
  },
);

test("errors of peek, find and keys name the entities", {}, async ({ hands }) => {
  await hands.close();
  const reads = [
    () => hands.peek("a"),
    () => Array.fromAsync(hands.find("i")),
    () => Array.fromAsync(hands.keys()),
  ];
  for (const read of reads) {
    await assertRejects(read, AskError, 'from the entities "hands": it has stopped');
  }
});

test(
  "a store's URL is not shown, and a length says its unit",
  {},
  async ({ engine, ask, hands }) => {
    for (const store of ["mysql://ada:secret@127.0.0.1/x", new URL("redis://:secret@127.0.0.1")]) {
      const { message } = await assertRejects(
        () => entities(engine, Log, { name: "x", store }),
        TypeError,
      );
      assertMatch(message, /^(?!.*secret).*store is the URL of a server/);
    }
    assertThrows(() => hands.get("😀".repeat(300)), RangeError, "600 UTF-16 units");
    const index = ask("a", ({ entity }) => entity.index("😀".repeat(100), 1));
    await assertRejects(() => index, RangeError, "200 UTF-16 units");
  },
);

test("a number in place of text is a TypeError", {}, async ({ engine, hands }) => {
  const five = 5 as never;
  assertThrows(() => hands.get(five), TypeError, "the key is 5");
  for (const option of ["idempotencyKey", "id", "cron", "timeZone"]) {
    assertThrows(() => hands.get("a").with({ [option]: five }), TypeError, `${option} is 5`);
  }
  assertThrows(() => hands.get("a").with({ at: NaN }), RangeError, "at is NaN");
  await assertRejects(() => entities(engine, Log, { name: five }), TypeError, "name is 5");
});

test(
  "what a lookup gives can be sent, and used whole, before the name is open",
  {},
  async (scene) => {
    const { engine, ask } = scene;
    const early = await ask("a", ({ entity }) => entity.lookup(Log, "logs")) as Entities<Log>;
    const added = early.get("k").ask.add(1);
    const peeked = ask("a", ({ entity }) => entity.lookup(Log, "logs").peek("other"));
    await engine.sleep(100);
    const open = await entities(engine, Log, { name: "logs" });
    assertEquals(await Promise.all([added, peeked]), [undefined, undefined]);
    const state: number[] | undefined = await early.peek("k");
    assertEquals([state, await Array.fromAsync(early.keys())], [[1], ["k"]]);
    await Promise.all([early.close(), early.closed, open.closed]);
  },
);

test("mail for a name that is not open has a limit, and is refused at a close", {
  mailboxLimit: 3,
}, async ({ hands, ask, engine }) => {
  const early = await ask("a", ({ entity }) => entity.lookup(Log, "logs").get("k")) as EntityRef<
    Log
  >;
  const outcomes = range(4).map((n) => early.ask.add(n).catch((error: AskError) => error.reason));
  await engine.sleep(10);
  assertEquals(await hands.get("b").ask.open(), "open");
  await hands.close();
  assertEquals(await Promise.all(outcomes), ["stopped", "stopped", "stopped", "mailbox-full"]);
});

test("an entity reaches itself and its own kind, also from an alarm", {}, async (scene) => {
  const { engine, hands, ask, number } = scene;
  const greet = number(({ entity, ctx }) => entity.save(`from ${ctx.sender?.id}`));
  hooks.onAlarm = async ({ own: { entity } }) => {
    entity.self.tell.do(greet);
    await entity.lookup(Hand, "hands").get("b").ask.do(greet);
  };
  const id = await ask("a", ({ entity, ctx }) => entity.setAlarm(0).then(() => ctx.self.id));
  await engine.sleep(10);
  assertEquals([await hands.peek("a"), await hands.peek("b")], [`from ${id}`, `from ${id}`]);
  const self = await ask(
    "a",
    ({ entity }) => entity.self as EntityRef as EntityRef<Hand>,
  ) as EntityRef<Hand>;
  await engine.sleep(1e6);
  assertEquals([self.key, await self.ask.open()], ["a", "open"]);
  const cycle = ask("a", ({ entity }) => entity.self.ask.open());
  assertEquals((await assertRejects(() => cycle, AskError)).reason, "deadlock");
});

test("a wrong lookup is named", {}, async ({ ask }) => {
  const mistakes: Record<string, Parameters<typeof ask>[1]> = {
    'looked up as "Log", and are of the class "Hand"': ({ entity }) =>
      entity.lookup(Log, "hands").get("b").ask.add(1),
    'Cannot peek at "b" of "hands": the entities': ({ entity }) =>
      entity.lookup(Log, "hands").peek("b"),
    "Cannot look up entities: the class": ({ entity }) => entity.lookup(Date as never, "hands"),
    "Cannot look up entities: name": ({ entity }) => entity.lookup(Log, ""),
  };
  for (const [text, deed] of Object.entries(mistakes)) {
    await assertRejects(() => ask("a", deed), TypeError, text);
  }
});

test(
  "peek gives what is stored, and neither starts an instance nor waits for one",
  {},
  async (scene) => {
    const { engine, hands, ask, tell } = scene;
    assertEquals([await hands.peek("a"), events], [undefined, []]);
    await ask("a", ({ entity }) => entity.save({ n: 1 }));
    tell("a", ({ entity, ctx }) => ((entity.state as { n: number }).n++, ctx.sleep(60_000)));
    await engine.sleep(10);
    assertEquals(await hands.peek("a"), { n: 1 });
    await assertRejects(() => hands.peek(""), TypeError, "Cannot peek at an entity: the key");
  },
);

Deno.test("a lookup goes to its own store if that has the name, and else to another", async () => {
  using store = tempStore();
  await using engine = await startEngine();
  const open = (name: string, store?: string) => entities(engine, Box, { name, store });
  const { ask } = (await open("callers", store.path)).get("a");
  await (await open("boxes")).get("k").ask.put("in memory");
  assertEquals(await ask.peer("k"), "in memory");
  const boxes = await open("boxes", store.path);
  await boxes.get("k").ask.put("on disk");
  assertEquals([await ask.peer("k"), await boxes.peek("k")], ["on disk", "on disk"]);
  store.sql("UPDATE entities SET checksum = 0");
  await assertRejects(
    () => boxes.peek("k"),
    Error,
    'Cannot peek at "k" of "boxes": its row is damaged',
  );
});
