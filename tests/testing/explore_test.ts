import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { Actor } from "@troupe/actors";
import { explore, simulate } from "@troupe/actors/testing";
import { order } from "./shop.ts";

Deno.test("explore finds a race that most runs miss, and its seed repeats it", async () => {
  const racy = explore({ runs: 200 }, (engine) => order(engine, "deliver"));
  const failure = await assertRejects(() => racy, Error, "not in stock");
  const { seed } = failure as Error & { seed: number };
  assertMatch(failure.message, new RegExp(`^Seed ${seed} fails`));
  const run = (seed: number) => simulate({ seed }, (engine) => order(engine, "deliver"));
  for (const _ of [1, 2, 3]) await assertRejects(() => run(seed), Error, "not in stock");
  const outcomes = await Promise.allSettled(Array.from({ length: 100 }, (_, n) => run(n + 1)));
  assertEquals(outcomes.findIndex(({ status }) => status === "rejected") + 1, seed);
  assert(outcomes.filter(({ status }) => status === "fulfilled").length > 50);
  await explore({ runs: 200 }, (engine) => order(engine, "deliverSurely"));
});

Deno.test("explore counts up from its seed, and shows the log of the failed run alone", async () => {
  class Talker extends Actor {
    say = (text: string) => this.ctx.log.warn(text);
  }
  const seeds: number[] = [];
  const exploring = explore({ runs: 10, seed: 5 }, async (engine, seed) => {
    seeds.push(seed);
    await (await engine.spawn(Talker)).ask.say(`in run ${seed}`);
    if (seed === 7) throw "no luck";
  });
  const { message, cause } = await assertRejects(() => exploring, Error, "run 3 of 10");
  assertEquals([seeds, cause], [[5, 6, 7], "no luck"]);
  assertMatch(message, /log records:\n.*Talker.*in run 7$/);
});
