// What an inspector costs with its page open, in a browser that shares the engine's CPUs.

import { inspect } from "@troupe/actors/inspector";
import type { Engine } from "@troupe/actors";
import { launchBrowser, noBrowser } from "../../tests/browser/browser.ts";
import { figure, median, quantile } from "../figures.ts";
import { start } from "../peers/programs/troupe.ts";
import { Adder } from "../peers/programs/troupe_actors.ts";
import { Asker } from "./actors.ts";
import { checkEqual, type Finding } from "./finding.ts";
import { type Pair, pingPong, stream } from "./scaling.ts";

const ROUNDS = 6;
/** The page asks for a view each second. */
const PAGE_INTERVAL = 1000;
const CROWD = 1_000_000;

const asks: Pair = async (engine, cores, count) => {
  const asker = await engine.spawn(Asker, { core: cores[0] });
  const other = await engine.spawn(Asker, { core: cores[1] });
  return async () => checkEqual("the number of answers", await asker.ask.run(other, count), count);
};

interface Workload {
  readonly name: string;
  readonly pair: Pair;
  readonly cores: number[];
  /** Messages in one run, which takes some milliseconds. */
  readonly count: number;
}

const STREAM = { name: "a stream across cores", pair: stream, cores: [0, 1], count: 500_000 };
const PING_PONG = { name: "ping-pong on one core", pair: pingPong, cores: [0, 0], count: 200_000 };
const ASKS = { name: "asks across cores", pair: asks, cores: [0, 1], count: 20_000 };

export async function* inspected(): AsyncIterable<Finding> {
  await using subject = await start(2);
  yield* compare(subject.engine, [STREAM, PING_PONG, ASKS], PAGE_INTERVAL);
}

export async function* inspectedCrowd(): AsyncIterable<Finding> {
  await using subject = await start(2);
  const { engine } = subject;
  for (let spawned = 0; spawned < CROWD; spawned += 1000) {
    await Promise.all(Array.from({ length: 1000 }, () => engine.spawn(Adder)));
  }
  const name = `${STREAM.name}, beside ${figure(CROWD)} idle actors`;
  yield* compare(engine, [{ ...STREAM, name }], 3 * PAGE_INTERVAL);
}

/** One engine takes turns with an inspector and without, for `span` milliseconds a workload. */
async function* compare(
  engine: Engine,
  workloads: Workload[],
  span: number,
): AsyncIterable<Finding> {
  if (noBrowser) return;
  await using browser = await launchBrowser();
  const page = await browser.open("about:blank");
  const runs = await Promise.all(
    workloads.map(({ pair, cores, count }) => pair(engine, cores, count)),
  );
  const measure = async (): Promise<number[]> => {
    const rates = [];
    for (const [index, run] of runs.entries()) {
      const start = performance.now();
      let messages = 0;
      for (; performance.now() - start < span; messages += workloads[index].count) await run();
      rates.push(messages / (performance.now() - start) / 1000);
    }
    return rates;
  };
  const measureWatched = async (): Promise<number[]> => {
    await using inspector = await inspect(engine);
    await page.goto(inspector.url);
    await page.locator("#actors tbody tr").first().waitFor();
    // Loading the page is no part of having it open.
    await page.waitForResponse(/view/);
    const rates = await measure();
    checkEqual("the page's status", await page.getByRole("status").innerText(), "Live");
    await page.goto("about:blank");
    // Nor must the browser's clearing up be charged to the other side.
    await page.waitForTimeout(300);
    return rates;
  };
  await measureWatched();
  const rounds: { alone: number[]; watched: number[] }[] = [];
  while (rounds.length < ROUNDS) {
    rounds.push({ alone: await measure(), watched: await measureWatched() });
  }
  for (const [index, { name }] of workloads.entries()) {
    const ratios = rounds.map(({ alone, watched }) => watched[index] / alone[index]);
    yield {
      what: `With the inspector's page open, ${name}`,
      value: median(ratios),
      unit: "x the rate",
      target: { atLeast: 0.95 },
      detail:
        `quartiles ${figure(quantile(ratios, 0.25))} and ${figure(quantile(ratios, 0.75))}; ` +
        `${figure(median(rounds.map(({ alone }) => alone[index])))} M/s without`,
    };
  }
}
