/**
 * Kills, freezes and restarts three real servers and three nodes while every workload is busy, and
 * checks the promises of docs/cluster.md against what the nodes saw.
 *
 * A seed fixes the faults and their lengths. Who leads, and how processes interleave, is up to the
 * system, so a failure may need a few runs to come again.
 *
 * @module
 */
import { parseArgs } from "@std/cli/parse-args";
import { natsTest } from "../cluster/nats_server.ts";
import { type Round, runFailover } from "./run.ts";
import { WORKLOADS } from "./workloads/mod.ts";

const USAGE = `Usage: deno task test:failover [--seconds N] [--seed N] [--only A,B] [--log PREFIX]
  --seconds  Go on for this long with each set-up, after the rounds of the short run
  --seed     Fixes the faults. Default 1
  --only     Some of the workloads: ${Object.keys(WORKLOADS).join(", ")}
  --setup    One of the set-ups: defaults, hasty
  --log      Writes all that was noted to PREFIX-SETUP.log`;

const flags = parseArgs(Deno.args, { string: ["seconds", "seed", "only", "setup", "log"] });
const { _: words, seconds = "0", seed = "1", only, setup, log, ...unknown } = flags;
const workloads: string[] = only?.split(",") ?? Object.keys(WORKLOADS);

const SETUPS: Record<string, { title: string; failureTimeout?: number; opening: Round[] }> = {
  defaults: {
    title: "with the defaults, the loss of any one server goes unseen",
    opening: [{ server: "kill", long: true }, { server: "freeze", long: true }],
  },
  hasty: {
    title: "with a failureTimeout shorter than an election, the promises hold and all recovers",
    failureTimeout: 4000,
    opening: [
      { node: "kill", long: true },
      { node: "freeze", long: true },
      { server: "kill", node: "stop", long: false },
    ],
  },
};

if (
  words.length + Object.keys(unknown).length > 0 || !/^\d+ \d+$/.test(`${seconds} ${seed}`) ||
  !workloads.every((name) => name in WORKLOADS) || (setup !== undefined && !(setup in SETUPS))
) throw new Error(USAGE);

for (const [name, { title, failureTimeout, opening }] of Object.entries(SETUPS)) {
  if (setup !== undefined && setup !== name) continue;
  natsTest(title, () =>
    runFailover({
      seed: Number(seed),
      seconds: Number(seconds),
      log: log && `${log}-${name}.log`,
      failureTimeout,
      opening,
      workloads,
    }));
}
