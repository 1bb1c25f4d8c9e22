// What an engine costs before it has any work.

import { Engine } from "@troupe/actors";
import process from "node:process";
import { Child, denoRun } from "../child.ts";
import { figure, median } from "../figures.ts";
import { Adder } from "../peers/programs/troupe_actors.ts";
import { type Finding, millisecondsOf } from "./finding.ts";

const SETTLE_MS = 1000;
const IDLE_MS = 3000;
const STARTS = 7;

export async function* idle(): AsyncIterable<Finding> {
  await using engine = await Engine.start({ cores: 4, modules: [] });
  for (let core = 0; core < engine.cores; core++) await engine.spawn(Adder, { core });
  await engine.sleep(SETTLE_MS);
  const before = process.cpuUsage();
  const elapsed = await millisecondsOf(() => engine.sleep(IDLE_MS));
  const { user, system } = process.cpuUsage(before);
  yield {
    what: "Idle engine of four cores",
    value: (user + system) / 1000 / elapsed * 100,
    unit: "% of a CPU",
    target: { atMost: 1 },
    detail: `the whole process over ${IDLE_MS / 1000} s, with an actor on each core`,
  };
}

export async function* startUp(): AsyncIterable<Finding> {
  async function startOnce() {
    const begun = performance.now();
    await using child = new Child("start-up", denoRun(import.meta.resolve("./fresh_start.ts")));
    return { start: Number(await child.read()), whole: performance.now() - begun };
  }
  // This one fills the module cache.
  await startOnce();
  const runs = [];
  while (runs.length < STARTS) runs.push(await startOnce());
  yield {
    what: "Engine.start of two cores, in a fresh process",
    value: median(runs.map(({ start }) => start)),
    unit: "ms",
    target: { atMost: 150 },
    detail: `median of ${STARTS}; ${figure(median(runs.map(({ whole }) => whole)))} ms from ` +
      "launching Deno to an answer from each core",
  };
}
