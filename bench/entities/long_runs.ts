// How a workflow's time grows with its steps, and what sleeping runs hold.

import { Engine } from "@troupe/actors";
import { type Entities, entities, Workflow } from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { figure, median, verdict } from "../figures.ts";

const STEPS = 2000;
const ROUNDS = 3;
/** What counts as ten times as long. */
const MOST_TIME = 12.5;
const AT_ONCE = 500;
const DAY = 86_400_000;

export class Loop extends Workflow<{ steps: number; sleep?: number }> {
  static module = import.meta.url;

  protected async run({ steps, sleep }: { steps: number; sleep?: number }): Promise<void> {
    for (let n = 0; n < steps; n++) {
      await this.workflow.step("work", () => n);
      if (sleep !== undefined) await this.workflow.sleep("rest", sleep);
    }
  }
}

export async function compareRuns(dir: string, sleepers: number, cores: number): Promise<void> {
  await using engine = await Engine.start({ cores, modules: [], askTimeout: Infinity });
  const runs = await entities(engine, Loop, { name: "loops", store: `${dir}/loops.db` });
  const actors = async (): Promise<number> =>
    (await engine.stats()).cores.reduce((sum, core) => sum + core.actors, 0);
  const before = await actors();

  await compareLengths("", engine, runs);
  await compareLengths(", each with a sleep of 1 ms", engine, runs, 1);
  await simulate({ seed: 1 }, async (engine) => {
    const simulated = await entities(engine, Loop, { name: "loops" });
    await compareLengths(", each with a simulated sleep of a day", engine, simulated, DAY);
  });

  let started = 0;
  await Promise.all(Array.from({ length: AT_ONCE }, async () => {
    while (started < sleepers) await runs.get(`${started++}`).ask.start({ steps: 1, sleep: DAY });
  }));
  await engine.sleep(2000);
  const instances = await actors() - before;
  const { length } = await Array.fromAsync(runs.find("status", { equals: "waiting" }));
  console.log(
    `${figure(length)} sleeping runs hold ${
      figure(instances)
    } instances, 2 s after the last start: ` +
      verdict(length === sleepers && instances === 0),
  );
}

async function compareLengths(
  title: string,
  engine: Engine,
  runs: Entities<Loop>,
  sleep?: number,
): Promise<void> {
  const time = async (steps: number): Promise<number> => {
    const { ask } = runs.get(crypto.randomUUID()).with({ timeout: Infinity });
    const start = performance.now();
    await ask.start({ steps, sleep });
    // To wait for the result meanwhile would keep the instance.
    await engine.sleep(steps * (sleep ?? 0));
    await ask.result();
    return performance.now() - start;
  };
  await time(STEPS / 10);
  const rounds: number[][] = [];
  for (let round = 0; round < ROUNDS; round++) {
    rounds.push([await time(STEPS / 10), await time(STEPS)]);
  }
  const [few, many] = [0, 1].map((at) => median(rounds.map((round) => round[at])));
  console.log(
    `${figure(STEPS)} steps${title}: ${figure(many / 1000)} s, ` +
      `${figure(many / few)} times as long as a tenth: ${verdict(many / few <= MOST_TIME)}`,
  );
}
