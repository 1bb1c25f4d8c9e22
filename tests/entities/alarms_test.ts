import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { entities, Entity } from "@troupe/actors/entities";
import { SortedSet } from "../../core/entities/stores/memory/sorted_set.ts";
import { seededRandom } from "../../core/testing/random.ts";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Stepper } from "./actors.ts";
import { events, hooks, open, test } from "./hands.ts";

const HOUR = 3_600_000;

test("a class without onAlarm leaves the alarms for one that has it", {}, async (scene) => {
  const { engine, hands, ask, logs } = scene;
  class Reader extends Entity {}
  class Limited extends Entity {
    static timeLimit = 10_000;
  }
  class ByField extends Entity {
    protected override onAlarm = () => events.push(`alarm ${this.entity.key}`);
  }
  for (const key of "abc") await ask(key, ({ entity, ctx }) => entity.setAlarm(ctx.now() + 100));
  await hands.close();
  for (const Class of [Reader, Limited]) {
    const logged = logs.entries.length;
    await using _ = await entities(engine, Class, { name: "hands", idleTimeout: 10 });
    await engine.sleep(HOUR);
    assert(logs.entries.length > logged && logs.entries.length <= logged + engine.cores);
  }
  assertMatch(logs.entries[0].message, /Alarms of "hands" are due, and their class has no onAlarm/);
  events.length = 0;
  await entities(engine, ByField, { name: "hands" });
  await engine.sleep(10);
  assertEquals(events.sort(), ["alarm a", "alarm b", "alarm c"]);
});

test("a refused alarm takes along the changes made with it, and no others", {}, async ({ ask }) => {
  await ask("a", ({ entity }) => entity.save("before"));
  for (const time of [NaN, new Date("never"), "soon" as never]) {
    const together: Parameters<typeof ask>[1][] = [
      ({ entity }) => Promise.all([entity.save("after"), entity.setAlarm(time)]),
      ({ entity }) => Promise.all([entity.setAlarm(time), entity.save("after")]),
      ({ entity }) => Promise.all([entity.setAlarm(time), entity.delete()]),
    ];
    for (const deed of together) {
      await assertRejects(() => ask("a", deed), Error, "Cannot set an alarm");
      assertEquals(await ask("a", ({ entity }) => entity.state), "before");
    }
  }
  await ask("a", ({ entity }) => entity.setAlarm(NaN).catch(() => entity.save("caught")));
  assertEquals(await ask("a", ({ entity }) => entity.state), "caught");
});

for (const [options, most] of [[{ maxBackground: 6 }, 6], [{ maxActive: 3 }, 3]] as const) {
  test(
    `alarms and their retries run ${most} at a time: ${Object.keys(options)}`,
    options,
    async (scene) => {
      const { engine, ask } = scene;
      const tries = new Map<string, number>();
      let [running, peak] = [0, 0];
      hooks.onAlarm = async ({ own: { ctx, entity: { key } } }) => {
        peak = Math.max(peak, ++running);
        await ctx.sleep(500);
        running--;
        if (tries.set(key, (tries.get(key) ?? 0) + 1).get(key) === 1) throw new Error("Not yet");
      };
      const due = engine.now() + 1000;
      for (const key of range(40)) await ask(`${key}`, ({ entity }) => entity.setAlarm(due));
      await engine.sleep(HOUR);
      assertEquals([peak, [...tries.values()]], [most, range(40).map(() => 2)]);
    },
  );
}

for (const where of ["onStart, to itself", "onStart, to now", "onAlarm", "a handler"]) {
  test(`an alarm that fails backs off, though it is set again in ${where}`, {}, async (scene) => {
    const { engine, ask } = scene;
    const due = engine.now() + 10;
    let tries = 0;
    hooks.onAlarm = async ({ own: { ctx, entity } }) => {
      tries++;
      if (where === "onAlarm") await entity.setAlarm(ctx.now());
      throw new Error("Down");
    };
    await ask("a", ({ entity }) => entity.setAlarm(due));
    if (where.startsWith("onStart")) {
      hooks.onStart = ({ own }) => own.entity.setAlarm(where.endsWith("now") ? own.ctx.now() : due);
    }
    for (const _ of range(20)) {
      await engine.sleep(3000);
      if (where === "a handler") await ask("a", ({ entity }) => entity.setAlarm(due));
    }
    // Gaps of 1, 2, 4, 8, 16 and 32 s, each less up to a quarter.
    assert(tries === 6 || tries === 7, `${tries} tries`);
  });
}

test("an alarm set in onStart comes after the one that is due, also if that fails", {
  idleTimeout: 10,
}, async ({ engine, ask }) => {
  const start = engine.now();
  const hours: number[] = [];
  hooks.onStart = ({ own: { ctx, entity } }) => entity.setAlarm(ctx.now() + HOUR);
  hooks.onAlarm = ({ own: { ctx } }) => {
    if (hours.push(Math.round((ctx.now() - start) / HOUR)) === 1) throw new Error("Not yet");
  };
  await ask("a", () => {});
  await engine.sleep(3.5 * HOUR);
  assertEquals(hours, [1, 1, 2, 3]);
});

test("onStart can take off an alarm that is due", {}, async ({ engine, hands, ask }) => {
  await ask("a", ({ entity, ctx }) => entity.setAlarm(ctx.now() + 100));
  await hands.close();
  hooks.onStart = ({ own: { entity } }) => entity.setAlarm(undefined);
  hooks.onAlarm = () => events.push("alarm");
  const again = await open(engine, {});
  await engine.sleep(HOUR);
  assertEquals([events.includes("alarm"), await Array.fromAsync(again.hands.keys())], [false, []]);
});

Deno.test("alarms go by the system's time when that is stepped", async () => {
  await using engine = await startEngine({ cores: 1 });
  const steppers = await entities(engine, Stepper, { name: "steppers" });
  const { ask } = steppers.get("clock");
  await steppers.get("overtaken").ask.wakeIn(HOUR / 2);
  await ask.step(HOUR);
  await engine.logs.reach(1);
  await ask.step(-2 * HOUR);
  await steppers.get("not yet").ask.wakeIn(HOUR / 2);
  await steppers.get("soon").ask.wakeIn(20);
  const logs = await engine.logs.reach(2);
  assertEquals(logs.map(({ message }) => message.split(": ").at(-1)), ["overtaken", "soon"]);
});

Deno.test("a sorted set agrees with a sorted array", () => {
  const random = seededRandom(1, 1);
  const set = new SortedSet<number>((a, b) => a - b);
  const model = new Set<number>();
  for (const adding of [0.9, 0.5, 0]) {
    for (const _ of range(8000)) {
      const member = Math.floor(random() * 2000);
      if (random() >= adding) model.delete(member) && set.delete(member);
      else if (!model.has(member)) model.add(member) && set.add(member);
    }
    const members = [];
    for (let member = set.after(-1); member !== undefined; member = set.after(member)) {
      members.push(member);
    }
    assertEquals(members, [...model].sort((a, b) => a - b));
  }
});
