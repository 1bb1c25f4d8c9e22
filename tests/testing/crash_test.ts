import { assert, assertEquals, assertRejects } from "@std/assert";
import { AskError } from "@troupe/actors";
import { entities, Entity } from "@troupe/actors/entities";
import { crash, explore, probe, simulate } from "@troupe/actors/testing";
import { beforeCommits, events, Hand, hooks, test, TransactionalHand } from "../entities/hands.ts";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";

const HOUR = 3_600_000;

for (const Class of [Hand, TransactionalHand]) {
  test(
    `${Class.name}: a crash runs no more of an entity's code, and fails its asks`,
    { Class },
    async (scene) => {
      const { ask, engine, hands, logs, number, tell } = scene;
      const ran: string[] = [];
      const gate = Promise.withResolvers<void>();
      const waits: Record<string, (own: Hand["own"]) => unknown> = {
        sleep: ({ ctx }) => ctx.sleep(1000),
        later: ({ ctx }) => ctx.later(ctx.sleep(1000)),
        signal: ({ ctx }) => new Promise((resolve) => ctx.signal.onabort = resolve),
        ask: ({ entity, ctx }) =>
          ctx.sleep(10).then(() => entity.lookup(Hand, "hands").get("sleep").ask.open()),
        feed: ({ entity }) => Array.fromAsync(entity.collection("c").list({ follow: true })),
      };
      await ask(
        "sleep",
        ({ entity, ctx }) => (ctx.after(500, () => ran.push("timer")), entity.save(1)),
      );
      const stream = number(async function* ({ ctx }) {
        try {
          yield await ctx.sleep(1000);
        } finally {
          ran.push("stream");
        }
      });
      const asks = [
        ...Object.entries(waits).map(([key, wait]) =>
          ask(key, (own) => Promise.try(wait, own).finally(() => ran.push(key)))
        ),
        ask("sleep", () => ran.push("mail")),
        ask("gate", async ({ entity }) => {
          await gate.promise;
          entity.lookup(Hand, "hands").get("b").tell.do(number(() => ran.push("told")));
          await entity.save("after the crash");
        }),
        Array.fromAsync(hands.get("stream").ask.do(stream) as never),
      ].map((answer) => answer.catch((error) => error));
      await engine.sleep(100);
      tell("sleep", () => ran.push("on its way"));
      await crash(engine);
      gate.resolve();
      for (const error of await Promise.all(asks)) {
        assert(
          error instanceof AskError && error.reason === "stopped" && error.mayHaveRun,
          `${error}`,
        );
      }
      assertEquals(events.filter((event) => event.startsWith("stop")), []);
      assertEquals(await ask("sleep", ({ entity }) => entity.state), 1);
      await engine.sleep(HOUR);
      assertEquals([ran, await Array.fromAsync(hands.keys()), logs.entries], [[], ["sleep"], []]);
      assertEquals((await engine.stats()).cores.reduce((sum, { actors }) => sum + actors, 0), 3);
    },
  );

  test(`${Class.name}: alarms and queued messages outlive a crash`, { Class }, async (scene) => {
    const { ask, engine, enqueue, hands } = scene;
    const slowly = async ({ entity, ctx }: Hand["own"]) => {
      await ctx.sleep(1000);
      await entity.save((entity.state as number ?? 0) + 1);
    };
    hooks.onAlarm = ({ own }) => slowly(own);
    await Promise.all([
      ask("alarm", ({ entity }) => entity.setAlarm(0)),
      enqueue("queued", slowly),
    ]);
    for (const _ of range(2)) await engine.sleep(500).then(() => crash(engine));
    await engine.sleep(HOUR);
    assertEquals([await hands.peek("alarm"), await hands.peek("queued")], [1, 1]);
  });
}

test("a crash loses the answers that wait for a commit, and the commits behind it", {
  Class: TransactionalHand,
}, async (scene) => {
  const { ask, engine, hands } = scene;
  using _ = beforeCommits(() => engine.sleep(100));
  const put = (n: number) =>
    ask("a", ({ entity }) => entity.save(n)).catch((error) => error.reason);
  const answers = [put(1), engine.sleep(10).then(() => put(2))];
  await engine.sleep(50);
  await crash(engine);
  await engine.sleep(1000);
  assertEquals([await Promise.all(answers), await hands.peek("a")], [["stopped", "stopped"], 1]);
});

class Trial extends Entity<string> {
  async apart() {
    await this.entity.save("running");
    await this.entity.setAlarm(this.ctx.now() + 1000);
  }
  async together() {
    await Promise.all([this.entity.save("running"), this.entity.setAlarm(this.ctx.now() + 1000)]);
  }
  protected override onAlarm() {
    return this.entity.save("over");
  }
}

Deno.test("explore with crashes finds a save and an alarm that are stored apart", async () => {
  const outcomes = new Set<unknown>();
  const tryOut = (method: "apart" | "together", crashes: boolean) =>
    explore({ runs: 40, cores: 2, crashes, failOnError: true }, async (engine) => {
      const trials = await entities(engine, Trial, { name: "trials" });
      const answered = await trials.get("a").ask[method]().then(() => true, () => false);
      await engine.sleep(HOUR);
      const state = await trials.peek("a");
      if (state === "running") throw new Error("The trial never ends");
      outcomes.add(`${answered} ${state}`);
    });
  await tryOut("together", true);
  assertEquals(outcomes, new Set(["true over", "false over", "false undefined"]));
  await tryOut("apart", false);
  await assertRejects(() => tryOut("apart", true), Error, "The trial never ends");
});

Deno.test("a seed repeats its crashes, also while entities open and close", async () => {
  const run = (seed: number) =>
    simulate({ seed, crashes: true, failOnError: true }, async (engine) => {
      const bystander = await probe<{ ping(): void }>(engine);
      const history: unknown[] = [];
      await Promise.all(
        range(3).map(async (name) => {
          for (const _ of range(3)) {
            await using trials = await entities(engine, Trial, { name: `${name}` });
            history.push(
              await trials.get("a").ask.apart().catch((error) => error.reason),
              engine.now(),
            );
            trials.get("b").tell.apart();
          }
        }),
      );
      bystander.ref.tell.ping();
      await bystander.expect("ping");
      return history;
    });
  for (const seed of range(10)) assertEquals(await run(seed), await run(seed));
});

Deno.test("only a simulation can crash", async () => {
  await using engine = await startEngine({ cores: 1 });
  await assertRejects(() => crash(engine), TypeError, "simulation");
  await assertRejects(() => simulate({ seed: 1, crashes: 1 as never }, () => {}), Error, "crashes");
});
