import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { toPrometheus } from "@troupe/actors";
import { entities, Workflow } from "@troupe/actors/entities";
import { DatabaseSync } from "node:sqlite";
import { MemoryStore } from "../../core/entities/stores/memory/store.ts";
import { startEngine } from "../support/engine.ts";
import { cast, gate, open, opened, tell } from "../support/puppet.ts";
import { range } from "../support/values.ts";
import { Till } from "./till.ts";
import { beforeCommits, Hand, hooks, test, TransactionalHand } from "./hands.ts";
import { tempStore } from "./support.ts";

const HOUR = 3_600_000;
const QUIET = {
  ready: true,
  active: 0,
  commits: 0,
  failures: 0,
  queued: 0,
  overdue: 0,
  setAside: 0,
};
const bug = () => Promise.reject(new Error("a bug"));

for (const Class of [Hand, TransactionalHand]) {
  test(
    `${Class.name}: each failure counts once, and a rejected ask is none`,
    { Class },
    async (scene) => {
      const { ask, engine, hands, tell } = scene;
      const failures = async () => (await engine.sleep(100), (await hands.stats()).failures);
      await ask("a", bug).catch(() => {});
      assertEquals(await failures(), 0);
      tell("a", bug);
      assertEquals(await failures(), 1);
      {
        using _ = beforeCommits(bug);
        tell("b", ({ entity }) => entity.save(1));
        assertEquals(await failures(), 2);
      }
      hooks.onAlarm = bug;
      await ask("c", ({ entity }) => entity.setAlarm(engine.now()));
      assertEquals(await failures(), 3);
      hooks.onStart = bug;
      await ask("d", () => {}).catch(() => {});
      assertEquals(await failures(), 4);
    },
  );
}

test("stats count what was stored before the call, also beside a slow count", {}, async (scene) => {
  const { engine, hands } = scene;
  const { count } = MemoryStore.prototype;
  using restore = new DisposableStack();
  restore.defer(() => MemoryStore.prototype.count = count);
  MemoryStore.prototype.count = async function (now) {
    const counts = await count.call(this, now);
    return await engine.sleep(100).then(() => counts);
  };
  const earlier = hands.stats();
  await engine.sleep(10);
  await hands.get("a").with({ at: engine.now() + HOUR }).enqueue.open();
  assertEquals([(await hands.stats()).queued, (await earlier).queued], [1, 0]);
});

test("a workflow's long step is not overdue", {}, async ({ engine }) => {
  class Slow extends Workflow<void, void> {
    protected async run() {
      await this.workflow.step("slow", () => this.ctx.sleep(HOUR));
    }
  }
  const runs = await entities(engine, Slow, { name: "runs" });
  await runs.get("a").ask.start();
  for (const _ of range(100)) {
    await engine.sleep(7000);
    assertEquals((await runs.stats()).overdue, 0);
  }
});

test("stats follow instances, commits and queued work", { maxAttempts: 2 }, async (scene) => {
  const { ask, engine, enqueue, hands, number } = scene;
  assertEquals(await hands.stats(), QUIET);
  for (const key of ["a", "b", "c"]) await ask(key, ({ entity }) => entity.save(1));
  assertEquals(await hands.stats(), { ...QUIET, active: 3, commits: 3 });

  await hands.get("later").with({ at: engine.now() + 9 * HOUR }).enqueue.do(number(() => {}));
  await enqueue("a", bug);
  await (hands.get("b").enqueue as unknown as { gone(): Promise<void> }).gone();
  for (const _ of range(2)) await enqueue("c", ({ ctx }) => ctx.sleep(HOUR));
  hooks.onAlarm = ({ own }) => own.ctx.sleep(HOUR);
  await ask("d", ({ entity }) => entity.setAlarm(engine.now()));
  await engine.sleep(10_000);
  const { queued, overdue, setAside, failures } = await hands.stats();
  assertEquals([queued, overdue, setAside, failures], [3, 3, 2, 4]);

  await engine.sleep(4 * HOUR);
  const stats = await hands.stats();
  assertEquals(stats, { ...QUIET, commits: 12, failures: 4, queued: 1, setAside: 2 });
  assertEquals((await engine.stats()).entities, { hands: stats });
  assertEquals(await ask("a", ({ entity }) => entity.lookup(Hand, "hands").stats()), {
    ...stats,
    active: 1,
  });

  await hands.close();
  assertEquals([(await hands.stats()).ready, (await engine.stats()).entities], [false, {}]);
});

test("the store is counted only on request, and a long count is used again", {}, async (scene) => {
  const { count } = MemoryStore.prototype;
  let counts = 0;
  using _ = { [Symbol.dispose]: () => MemoryStore.prototype.count = count };
  MemoryStore.prototype.count =
    () => (counts++, Promise.resolve({ queued: 5e5, overdue: 0, setAside: 0 }));
  await scene.engine.sleep(HOUR);
  assertEquals(counts, 0);
  for (const _ of range(15)) {
    assertEquals((await scene.hands.stats()).queued, 1e6);
    await scene.engine.sleep(1000);
  }
  assertEquals(counts, 2 * 2);
});

test("a store that has stalled is waited for once", {}, async ({ engine, hands }) => {
  const { load } = MemoryStore.prototype;
  using _ = { [Symbol.dispose]: () => MemoryStore.prototype.load = load };
  MemoryStore.prototype.load = () => new Promise(() => {});
  const start = engine.now();
  for (const _ of range(5)) assertEquals((await hands.stats()).ready, false);
  assert(engine.now() - start < 1500);
});

Deno.test("a name is not ready while the beforeStop callbacks run", async () => {
  await using engine = await startEngine();
  const tills = await entities(engine, Till, { name: "tills" });
  const seen = [(await tills.stats()).ready];
  engine.beforeStop(async () => seen.push((await tills.stats()).ready));
  await engine.stop();
  assertEquals(seen, [true, false]);
});

Deno.test("a stuck core, a locked store and a stop each make a name not ready", async () => {
  using file = tempStore();
  await using engine = await startEngine();
  const name = 'a "till"\n';
  const tills = await entities(engine, Till, { name, store: file.path });
  const overall = async () => (await engine.stats()).entities![name];
  await Promise.all(range(10).map((key) => tills.get(`${key}`).ask.add()));
  const sound = { ...QUIET, active: 10, commits: 10 };
  assertEquals(await tills.stats(), sound);

  const [stuck, freed] = [gate(), gate()];
  tell(
    (await cast(engine)).a,
    ({ blockUntil }, stuck, freed) => {
      Atomics.store(stuck, 0, 1);
      Atomics.notify(stuck, 0);
      blockUntil(freed);
    },
    stuck,
    freed,
  );
  await opened(stuck);
  const other = new DatabaseSync(file.path);
  other.exec("UPDATE entities SET alarm = 1 WHERE key = CAST('9' AS BLOB)");
  const whileStuck = await Promise.all([tills.stats(), engine.stats()]);
  open(freed);
  other.exec("UPDATE entities SET alarm = NULL");
  assertEquals(whileStuck[0], { ...sound, ready: false, overdue: 1 });
  assertStringIncludes(
    toPrometheus(whileStuck[1]),
    "# TYPE troupe_entities_commits_total counter\n" +
      String.raw`troupe_entities_commits_total{name="a \"till\"\n"} 10`,
  );

  other.exec("BEGIN IMMEDIATE");
  const adding = tills.get("0").ask.add();
  while ((await overall()).ready);
  other.close();
  await adding;
  assertEquals(await tills.stats(), { ...sound, commits: 11 });

  await engine.stop();
  const { ready, queued } = await tills.stats();
  assert(!ready && Number.isNaN(queued));
});
