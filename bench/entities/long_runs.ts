// How a workflow's time grows with its steps, and what sleeping runs hold.

import { Engine } from "@troupe/actors";
import { entities, Workflow } from "@troupe/actors/entities";
import { figure, verdict } from "../figures.ts";

const STEPS = 5000;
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

  const time = async (steps: number, sleep?: number): Promise<number> => {
    const { ask } = runs.get(crypto.randomUUID());
    const start = performance.now();
    await ask.start({ steps, sleep });
    await ask.result();
    return performance.now() - start;
  };
  for (const sleep of [undefined, 1]) {
    await time(STEPS / 10, sleep);
    const [few, many] = [await time(STEPS / 10, sleep), await time(STEPS, sleep)];
    console.log(
      `${figure(STEPS)} steps${sleep ? ", each with a sleep" : ""}: ${figure(many / 1000)} s, ` +
        `${figure(many / few)} times as long as a tenth: ${verdict(many / few <= MOST_TIME)}`,
    );
  }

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
