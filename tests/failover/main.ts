/**
 * Kills, freezes and restarts three real servers, three nodes and PostgreSQL while every workload is busy, and
 * checks the promises of docs/cluster.md against what the nodes saw.
 *
 * A seed fixes the faults and their lengths. Who leads, and how processes interleave, is up to the
 * system, so a failure may need a few runs to come again.
 *
 * @module
 */
import { parseArgs } from "@std/cli/parse-args";
import { natsTest, NEWER } from "../cluster/nats_server.ts";
import { lacksPostgres, postgresTest } from "../support/postgres.ts";
import { type Round, runFailover } from "./run.ts";
import { WORKLOADS } from "./workloads/mod.ts";

const USAGE = `Usage: deno task test:failover [--seconds N] [--seed N] [--only A,B] [--log PREFIX]
  --seconds  Go on for this long with each set-up, after the rounds of the short run
  --seed     Fixes the faults. Default 1
  --only     Some of the workloads: ${Object.keys(WORKLOADS).join(", ")}
  --setup    One of the set-ups: defaults, hasty, entities, entities-hasty, entities-single, postgres
  --log      Writes all that was noted to PREFIX-SETUP.log`;

const flags = parseArgs(Deno.args, { string: ["seconds", "seed", "only", "setup", "log"] });
const { _: words, seconds = "0", seed = "1", only, setup, log, ...unknown } = flags;
const chosen: string[] = only?.split(",") ?? Object.keys(WORKLOADS);

interface Setup {
  title: string;
  failureTimeout?: number;
  replicas?: number;
  program?: string;
  withDatabase?: boolean;
  workloads?: string[];
  opening: Round[];
}

const OF_REFS = ["links", "names", "groups", "queue"];
const OF_ENTITIES = ["counters", "transfers"];

const SETUPS: Record<string, Setup> = {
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
  entities: {
    title: "with the defaults, entities ride out the loss of a server, and a node's stop",
    program: NEWER,
    workloads: OF_ENTITIES,
    opening: [{ server: "kill", long: true }, { node: "stop", long: false }],
  },
  "entities-hasty": {
    title: "replicated entities lose and repeat nothing, whatever fails",
    failureTimeout: 4000,
    program: NEWER,
    workloads: OF_ENTITIES,
    opening: [
      { node: "kill", long: true },
      { node: "freeze", long: true },
      { server: "freeze", node: "kill", long: false },
    ],
  },
  "entities-single": {
    title: "nor do entities with one replica, on the oldest server",
    failureTimeout: 3000,
    replicas: 1,
    workloads: OF_ENTITIES,
    opening: [{ node: "freeze", long: true }, { server: "kill", blackout: true, long: false }],
  },
  postgres: {
    title: "on PostgreSQL, the books are right whatever fails, the database included",
    failureTimeout: 4000,
    program: NEWER,
    withDatabase: true,
    workloads: ["counters", "bank", "bookings"],
    opening: [
      { database: "kill", long: false },
      { database: "freeze", node: "kill", long: false },
      { node: "freeze", long: true },
      { server: "kill", node: "stop", long: false },
    ],
  },
};

if (
  words.length + Object.keys(unknown).length > 0 || !/^\d+ \d+$/.test(`${seconds} ${seed}`) ||
  !chosen.every((name) => name in WORKLOADS) || (setup !== undefined && !(setup in SETUPS))
) throw new Error(USAGE);

for (const [name, each] of Object.entries(SETUPS)) {
  const { title, failureTimeout, replicas = 3, program, opening, withDatabase = false } = each;
  const workloads = (each.workloads ?? OF_REFS).filter((workload) => chosen.includes(workload));
  if (setup !== undefined && setup !== name || workloads.length === 0) continue;
  const test = withDatabase && lacksPostgres() ? postgresTest : natsTest;
  test(title, () =>
    runFailover({
      seed: Number(seed),
      seconds: Number(seconds),
      log: log && `${log}-${name}.log`,
      failureTimeout,
      replicas,
      program,
      withDatabase,
      opening,
      workloads,
    }), program);
}
