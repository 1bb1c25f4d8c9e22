// What more cores, and more of everything else, do to the time that work takes.

import type { Engine } from "@troupe/actors";
import { Child, denoRun } from "../child.ts";
import { figure } from "../figures.ts";
import { start } from "../peers/programs/troupe.ts";
import { Sink, Source, Station } from "../peers/programs/troupe_actors.ts";
import { Hoarder } from "./actors.ts";
import { checkEqual, type Finding, inTurns, millisecondsOf } from "./finding.ts";

const ROUNDS = 5;
const PAIRS = 8;
const FEW = 20_000;
/** "About ten times", with room for the caches and the collector. Quadratic work would give 100. */
const GROWTH_LIMIT = 15;
/** Enough that compiling, which each core does for itself, is a small part of the time. */
const DEMO_TASKS = 4000;
const DEMO_ROUNDS = 3;

/** Makes a pair of actors on these cores, and gives the function that exchanges `count` messages. */
export type Pair = (engine: Engine, cores: number[], count: number) => Promise<() => Promise<void>>;

export const stream: Pair = async (engine, cores, count) => {
  const source = await engine.spawn(Source, { core: cores[0] });
  const sink = await engine.spawn(Sink, { core: cores[1] });
  return async () => {
    const before = await sink.ask.total();
    await source.ask.send(sink, "stream", count, 1000);
    checkEqual("the stream's sum", await sink.ask.total() - before, count * (count + 1) / 2);
  };
};

export const pingPong: Pair = async (engine, cores, count) => {
  const ping = await engine.spawn(Station, { core: cores[0], args: [0] });
  const pong = await engine.spawn(Station, { core: cores[1], args: [1] });
  await Promise.all([ping.ask.link(pong), pong.ask.link(ping)]);
  return async () => checkEqual("the number of returns", await ping.ask.play(count), count / 2);
};

export async function* manyCores(): AsyncIterable<Finding> {
  await using two = await start(2);
  await using eight = await start(8);
  const kinds = [["streams", stream, 2_000_000], ["ping-pongs", pingPong, 10_000]] as const;
  for (const [name, pair, count] of kinds) {
    const prepare = async (engine: Engine) => {
      const pairs = await Promise.all(Array.from(
        { length: PAIRS },
        (_, index) => pair(engine, [index % engine.cores, (index + 1) % engine.cores], count),
      ));
      const runAll = () => Promise.all(pairs.map((run) => run()));
      await runAll();
      return async () => PAIRS * count / await millisecondsOf(runAll) / 1000;
    };
    const rates = await inTurns(ROUNDS, await prepare(two.engine), await prepare(eight.engine));
    yield {
      what: `Eight cores against two, ${PAIRS} ${name} across cores`,
      value: rates[1] / rates[0],
      unit: "x the rate",
      target: { atLeast: 0.5 },
      detail: `${figure(rates[1])} against ${figure(rates[0])} M messages/s, ` +
        `on ${navigator.hardwareConcurrency} CPUs`,
    };
  }
}

/**
 * Each size has an engine to itself, and the small one runs ten times over. Otherwise its garbage
 * would be collected, and paid for, outside the time that is measured.
 */
export async function* growth(): AsyncIterable<Finding> {
  for (const kind of ["actors", "timers", "asks"] as const) {
    await using small = await start(2);
    await using large = await start(2);
    const prepare = async (engine: Engine, count: number, repeats: number) => {
      const hoarder = await engine.spawn(Hoarder, { core: 0 });
      const run = async () => {
        for (let left = repeats; left > 0; left--) {
          checkEqual(kind, await hoarder.ask[kind](count), count);
        }
      };
      await run();
      return async () => await millisecondsOf(run) / repeats;
    };
    const [few, many] = await inTurns(
      ROUNDS,
      await prepare(small.engine, FEW, 10),
      await prepare(large.engine, 10 * FEW, 1),
    );
    yield {
      what: `Ten times the ${kind === "asks" ? "pending asks" : kind}`,
      value: many / few,
      unit: "x the time",
      target: { atMost: GROWTH_LIMIT },
      detail: `${figure(FEW)} in ${figure(few)} ms, ${figure(10 * FEW)} in ${figure(many)} ms`,
    };
  }
}

export async function* demo(): AsyncIterable<Finding> {
  const main = import.meta.resolve("../../examples/distributed_computing/main.ts");
  const ours = (cores: number) =>
    denoRun(main, "--json", `--cores=${cores}`, `--tasks=${DEMO_TASKS}`, "--rate=1000000");
  const bare = (threads: number) =>
    denoRun(import.meta.resolve("./bare_demo.ts"), `${threads}`, `${DEMO_TASKS}`);
  let checksum: unknown;
  const time = (command: string[]) => async (): Promise<number> => {
    await using child = new Child("the demo", command);
    let line = "";
    while (!line.startsWith("{")) line = await child.read();
    const summary = JSON.parse(line);
    checkEqual("the number of tasks completed", summary.completed, DEMO_TASKS);
    checkEqual("the checksum", summary.checksum, checksum ??= summary.checksum);
    return summary.elapsedMs;
  };
  const commands = [ours(1), ours(2), bare(1), bare(2)];
  const [one, two, bareOne, bareTwo] = await inTurns(DEMO_ROUNDS, ...commands.map(time));
  yield {
    what: "The demo's CPU-bound tasks, two cores against one",
    value: one / two,
    unit: "x as fast",
    target: { atLeast: 1.8 },
    detail: `${figure(DEMO_TASKS)} tasks in ${figure(two)} ms against ${figure(one)} ms; ` +
      `bare workers are ${figure(bareOne / bareTwo)} x as fast`,
  };
}
