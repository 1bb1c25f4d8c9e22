// Runs one workload on Troupe in this very process, where a profiler or V8's flags can reach it.

import { parseArgs } from "@std/cli/parse-args";
import { figure, refuse } from "../figures.ts";
import { start } from "./programs/troupe.ts";
import { millions } from "./report.ts";
import type { Workload } from "./workload.ts";
import { checkResult, warmUps, WORKLOADS } from "./workloads.ts";

const USAGE = `deno run -A [--v8-flags=...] bench/peers/solo.ts WORKLOAD [flags]

  --count N   the size of a round (the workload's set size, or else a million)
  --rounds N  how many rounds (5)
  --cold      do not run a little of the other workloads first`;

const flags = parseArgs(Deno.args, {
  string: ["count", "rounds"],
  boolean: ["cold", "help"],
  unknown: (arg: string) => !arg.startsWith("-") || refuse(`${arg} is not a flag; see --help`),
});
if (flags.help) {
  console.log(USAGE);
  Deno.exit();
}

function multiple(flag: "count" | "rounds", step: number, fallback: number): number {
  const value = Number(flags[flag] ?? fallback);
  if (value > 0 && value % step === 0) return value;
  refuse(`--${flag} is "${flags[flag]}", and must be a multiple of ${step} above 0`);
}

const chosen = WORKLOADS.find(({ id }) => id === flags._.join(" ")) ??
  refuse(`name one workload of ${WORKLOADS.map(({ id }) => id).join(", ")}`);
const count = multiple("count", chosen.size ? 1 : chosen.step, chosen.size ?? 1_000_000);
const rounds = multiple("rounds", 1, 5);

await using troupe = await start(chosen.cores);

/** Gives the seconds that the timed part took. */
async function run(workload: Workload, count: number): Promise<number> {
  let began = NaN, ended = NaN;
  const stopwatch = {
    start: () => began = performance.now(),
    end: () => ended = performance.now(),
  };
  const job = { count, burst: workload.burst, stopwatch };
  const [result] = [await troupe.programs[workload.program]!(job)].flat();
  checkResult("Troupe", workload, count, result);
  return (ended - began) / 1000;
}

for (const other of flags.cold ? [] : warmUps(chosen.cores)) await run(other, other.step);
for (let round = 0; round < rounds; round++) {
  const seconds = await run(chosen, count);
  const rate = millions(chosen.units(count) / seconds);
  console.log(`${chosen.id}: ${rate} million ${chosen.unit}/s, in ${figure(seconds)} s`);
}
