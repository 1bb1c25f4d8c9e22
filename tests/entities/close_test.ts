// What a close says of the saves of the instances that it stops.

import { assert, assertEquals, assertRejects } from "@std/assert";
import { range } from "../support/values.ts";
import { beforeCommits, events, Hand, hooks, open, test, TransactionalHand } from "./hands.ts";

const failing = (...keys: string[]) =>
  beforeCommits(({ key }) => keys.includes(key) && Promise.reject(new Error("the disk is full")));

type Entity = Hand["own"]["entity"];
const lost: Record<string, [cause: string, save: (entity: Entity) => unknown]> = {
  "the store fails": ["the disk is full", (entity) => entity.save(1)],
  "the store fails a save that is not awaited": ["full", (entity) => void entity.save(1)],
  "a state cannot be stored": ['Cannot save "bad', (entity) => entity.save(() => {})],
  "a row cannot be stored": ["Cannot ", (entity) => entity.collection("c").set(1, Symbol())],
};

for (const Class of [Hand, TransactionalHand]) {
  for (const [what, [cause, save]] of Object.entries(lost)) {
    test(`a close of ${Class.name} rejects if ${what} in onStop`, { Class }, async (scene) => {
      const { engine, hands, logs } = scene;
      for (const key of ["bad 1", "good", "bad 2"]) await hands.get(key).ask.open();
      hooks.onStop = ({ own: { entity } }) => entity.key === "good" ? entity.save(1) : save(entity);
      using _ = failing("bad 1", "bad 2");
      const { closed } = hands;
      const error = await assertRejects(() => hands.close(), Error, cause);
      assert(error.message.startsWith('The entities "hands" are closed, but 2 could not save'));
      await closed;
      assert(logs.entries.length > 0);
      assertEquals(await (await open(engine, {})).hands.peek("good"), 1);
    });
  }
}

test(
  "a close counts the instances that make room while it waits",
  { maxActive: 1 },
  async (scene) => {
    const { hands, tell } = scene;
    hooks.onStop = ({ own }) => own.entity.save(1);
    using _ = failing("0", "1", "4");
    for (const key of range(5)) tell(`${key}`, ({ ctx }) => ctx.sleep(100));
    void hands.close();
    await hands.closed;
    await assertRejects(() => hands.close(), Error, "3 could not save");
  },
);

test("a close resolves after failures that are not its own", { idleTimeout: 50 }, async (scene) => {
  const { engine, hands, ask } = scene;
  using _ = failing("idle", "asked");
  hooks.onStop = ({ own }) => own.entity.save(1);
  await hands.get("idle").ask.open();
  await engine.sleep(100);
  assertEquals(events, ["start idle", "stop idle"]);
  await assertRejects(() => ask("refused", ({ entity }) => entity.setAlarm(NaN)), RangeError);
  const asked = assertRejects(() => ask("asked", ({ entity }) => entity.save(1)), Error, "full");
  await hands.close();
  await asked;
});

test("closed waits for the name, also if it is first read during a close", {}, async (scene) => {
  const { engine, hands, ask } = scene;
  const other = await ask("a", ({ entity }) => entity.lookup(Hand, "hands")) as typeof hands;
  const stopping = Promise.withResolvers<void>();
  hooks.onStop = async ({ own: { ctx, entity } }) => {
    stopping.resolve();
    await ctx.sleep(100);
    await entity.save("last");
  };
  const closing = hands.close();
  await stopping.promise;
  await other.closed;
  assertEquals(await (await open(engine, {})).hands.peek("a"), "last");
  await closing;
});
