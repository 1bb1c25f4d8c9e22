// Queued messages, when the clock or the store misbehaves, and schedules that are set again.

import { assertEquals, assertMatch } from "@std/assert";
import { MemoryStore } from "../../core/entities/stores/memory/store.ts";
import { MemoryTables } from "../../core/entities/stores/memory/tables.ts";
import { VirtualActors } from "../../core/thread/virtual_actors.ts";
import { range } from "../support/values.ts";
import { hooks, open, test, TransactionalHand } from "./hands.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const DAILY = { cron: "30 9 * * *", id: "daily" };
const TX = { Class: TransactionalHand };

/** Has `change` see what each call of a method gives. */
function alter<T, K extends keyof T>(
  object: T,
  name: K,
  change: (result: T[K] extends (...args: never) => infer R ? R : never) => unknown,
): Disposable {
  const method = object[name];
  object[name] = function (this: T, ...args: unknown[]) {
    return change(Reflect.apply(method as () => never, this, args));
  } as T[K];
  return { [Symbol.dispose]: () => object[name] = method };
}

test("messages are not forgotten when the clock goes back", TX, async ({ ask, engine, number }) => {
  let [step, handled] = [0, 0];
  using _ = alter(VirtualActors.prototype, "wallTime", (time) => time + step);
  const deed = number(() => (step = -HOUR, handled++));
  await ask("a", ({ entity }) => range(300).forEach(() => entity.self.enqueue.do(deed)));
  await engine.sleep(2 * HOUR);
  assertEquals(handled, 300);
});

test("a message that comes due as its key recovers from a failed read is handled", TX, async (
  { engine, enqueue, hands, number },
) => {
  let [reads, handled] = [0, 0];
  using _ = alter(
    MemoryTables.prototype,
    "inbox",
    (page) => reads++ === 0 ? Promise.reject(new Error("busy")) : page,
  );
  await hands.get("a").with({ at: engine.now() + 3000 }).enqueue.do(number(() => handled++));
  await enqueue("a", ({ ctx }) => ctx.sleep(5000));
  await engine.sleep(DAY);
  assertEquals(handled, 1);
});

test("a time of a schedule comes once, if its commit fails and is stored", TX, async (scene) => {
  const { engine, hands, number } = scene;
  const deed = number(({ entity }) => void entity.save(Number(entity.state ?? 0) + 1));
  await hands.get("a").with(DAILY).enqueue.do(deed);
  let commits = 0;
  using _ = alter(
    MemoryStore.prototype,
    "commit",
    (stored) => commits++ === 0 ? stored.then(() => Promise.reject(new Error("unsure"))) : stored,
  );
  await engine.sleep(2 * DAY);
  assertEquals(await hands.peek("a"), 2);
});

test("a schedule that each onStart sets again still comes", TX, async (scene) => {
  const { engine, hands, number } = scene;
  let runs = 0;
  const deed = number(() => runs++);
  hooks.onStart = ({ own }) => own.entity.self.with(DAILY).enqueue.do(deed);
  await hands.get("a").ask.open();
  await engine.sleep(3 * DAY);
  assertEquals(runs, 3);
});

test(
  "a schedule that is set again at each opening makes up for a missed time",
  TX,
  async (scene) => {
    const { engine, hands, number } = scene;
    const runs: string[] = [];
    const [deed, other] = ["same", "other"].map((name) => number(() => runs.push(name)));
    hooks.onStart = ({ own }) => own.ctx.sleep(100);
    for (const key of ["a", "b", "c"]) await hands.get(key).with(DAILY).enqueue.do(deed);
    await hands.close();
    await engine.sleep(DAY);
    const again = (await open(engine, TX)).hands;
    await again.get("a").with(DAILY).enqueue.do(deed);
    await again.get("b").with(DAILY).enqueue.do(other);
    await again.get("c").with({ ...DAILY, at: engine.now() + DAY }).enqueue.do(deed);
    await engine.sleep(HOUR);
    assertEquals(runs, ["same"]);
    await engine.sleep(DAY - HOUR);
    assertEquals(runs.sort(), ["other", "same", "same"]);
  },
);

test("a message whose handler would stream is not taken for handled", {}, async (scene) => {
  const { engine, hands, logs } = scene;
  await hands.get("a").enqueue.ticks();
  await engine.sleep(100);
  assertEquals((await hands.stats()).queued, 1);
  assertMatch(`${logs.entries[0].details}`, /nobody reads/);
});
