// Random programs, under crashes and evictions, with slow handlers, cancels and events.

import { assert, assertEquals } from "@std/assert";
import { entities, Workflow } from "@troupe/actors/entities";
import { crash, explore } from "@troupe/actors/testing";
import { seededRandom } from "../../core/testing/random.ts";
import { range } from "../support/values.ts";
import { fail, HOUR } from "./support.ts";

const EVENTS = 6;
/** For each run, what it has been given in each of its passes. */
let passes: Map<number, string[][]>;

class Random extends Workflow<number, string[]> {
  protected async run(seed: number) {
    const { ctx, workflow } = this;
    const random = seededRandom(seed, 0);
    const pick = (count: number) => Math.floor(random() * count);
    const given: string[] = [];
    passes.getOrInsert(seed, []).push(given);
    const step = async () => {
      await ctx.sleep(ctx.random() * 50);
      return ctx.random() < 0.2 ? fail(`${ctx.random()}`) : ctx.random();
    };
    const call = (depth: number): Promise<unknown> => {
      const kind = pick(depth < 2 ? 8 : 5);
      if (kind >= 5) {
        const branches = range(3).map(() => call(depth + 1).then(() => call(depth + 1)));
        return kind === 5 ? Promise.race(branches) : Promise.all(branches);
      }
      const outcome = kind < 3
        ? workflow.step(`step ${pick(2)}`, step, { attempts: 2 })
        : kind === 3
        ? workflow.sleep("pause", pick(1500))
        : workflow.waitFor("e", { timeout: pick(1500) });
      return outcome.then((value) => given.push(`${value}`), (error) => given.push(`${error}`));
    };
    for (const _ of range(4)) await call(0);
    return [...given];
  }

  async signalSlowly(value: string) {
    this.signal("e", value);
    await this.ctx.sleep(this.ctx.random() * 100);
  }
}

Deno.test("every pass of a random program is given the same, and each event once", async () => {
  let replays = 0;
  const options = { seed: 1, runs: 30, cores: 2, crashes: true, failOnError: true };
  await explore(options, async (engine, seed) => {
    passes = new Map();
    const runs = await entities(engine, Random, { name: "runs", maxActive: [1, 100][seed % 2] });
    const soon = () => engine.sleep(engine.random() * 2000);
    const insist = async <T>(call: () => PromiseLike<T>, tries = 20): Promise<T> =>
      await Promise.try(call).catch((error) => tries > 0 ? insist(call, tries - 1) : fail(error));
    const crashes = range(2).map(() => soon().then(() => crash(engine)));
    await Promise.all(
      range(3).map(async (n) => {
        const [run, input] = [runs.get(`${n}`), 3 * seed + n];
        await insist(() => run.ask.start(input));
        if (n === 0) crashes.push(soon().then(() => insist(() => run.ask.cancel())));
        for (const at of range(EVENTS)) {
          await engine.sleep(engine.random() * 300);
          await insist(() => run.with({ idempotencyKey: `${at}` }).ask.signalSlowly(`event ${at}`));
        }
        await engine.sleep(HOUR);
        assertEquals((await runs.peek(`${n}`))?.status, "completed");
        const given = await insist(() => run.ask.result());
        for (const pass of passes.get(input)!) {
          assertEquals(pass.slice(0, given.length), given.slice(0, pass.length));
        }
        const events = given.filter((each) => each.startsWith("event"));
        assertEquals(events, [...new Set(events)]);
        replays += passes.get(input)!.length - 1;
      }),
    );
    await Promise.all(crashes);
  });
  assert(replays > 100, `${replays}`);
});
