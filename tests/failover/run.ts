import { assertEquals } from "@std/assert";
import { postgres } from "@troupe/actors/postgres";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually } from "../cluster/nodes.ts";
import { diceFor } from "../soak/dice.ts";
import { startEngine } from "../support/engine.ts";
import type { Dice } from "../testing/chaos/plan.ts";
import { Deployment } from "./deployment.ts";
import { type Fault, History, SLACK } from "./history.ts";
import { SLOTS, unexcused } from "./workload.ts";
import { WORKLOADS } from "./workloads/mod.ts";

/** With replicas, as the manual gives it. */
const DEFAULT_FAILURE_TIMEOUT = 20_000;
/** Milliseconds in which JetStream has replaced a leader, as a rule. */
const ELECTION = 10_000;
const RECOVERY = 180_000;
/** Longer than loads and commits wait for PostgreSQL. */
const OUTLASTING = 27_000;
const KINDS = ["kill", "freeze", "stop"] as const;

/** What is struck in one round. */
export interface Round {
  server?: Fault["kind"];
  /** Strikes all three. */
  blackout?: boolean;
  node?: Fault["kind"];
  database?: Fault["kind"];
  /** Lasts until the rest have had to act on it. */
  long: boolean;
}

export interface RunOptions {
  seed: number;
  /** After `opening`, rounds are drawn until this many seconds have passed. */
  seconds: number;
  /** Played first, in a seeded order. */
  opening: Round[];
  failureTimeout: number | undefined;
  replicas: number;
  /** The nats-server to run, if not the usual one. */
  program: string | undefined;
  /** Whether entities are in PostgreSQL, which is then struck too. */
  withDatabase: boolean;
  workloads: string[];
  /** Where to write every note, as JSON lines. */
  log: string | undefined;
}

function drawRound(dice: Dice, withDatabase: boolean): Round {
  const [server, node, long] = [dice.pick(KINDS), dice.pick(KINDS), dice.chance(0.6)];
  if (withDatabase && dice.chance(0.5)) {
    return { ...dice.pick([{}, {}, { node }, { server }]), database: dice.pick(KINDS), long };
  }
  if (dice.chance(0.08)) return { server, blackout: true, long };
  return dice.pick([{ server, long }, { server, long }, { node, long }, { server, node, long }]);
}

async function play(
  deployment: Deployment,
  round: Round,
  dice: Dice,
  recover: () => Promise<void>,
) {
  const { history: { failureTimeout, faults }, trio } = deployment;
  const [slot, share] = [dice.pick(SLOTS), dice.random()];
  // The leader of the names as often as any other.
  const [other, leads] = [dice.pick(SLOTS), dice.chance(0.5)];
  const server = leads ? await trio.leaderOf("KV_troupe_default") : other;
  const servers = round.blackout ? SLOTS : [server];
  const long = round.node || round.blackout ? 1.1 * failureTimeout + SLACK + 1000 : ELECTION;
  const usual = round.long ? long * (1 + share / 4) : share * failureTimeout / 3;
  const outlasts = round.database && round.long && dice.chance(0.25);
  const duration = Math.round(outlasts ? OUTLASTING : usual);
  const strikes = [
    round.server && `${round.server} server ${servers}`,
    round.node && `${round.node} node ${deployment.nodes[slot]}`,
    round.database && `${round.database} PostgreSQL`,
  ];
  await using directory = await deployment.watchDirectory((server + 1) % SLOTS.length);
  const first = faults.length;
  const mendServers = round.server && await deployment.strikeServers(round.server, servers);
  const mendDatabase = round.database && await deployment.strikeDatabase(round.database);
  const mendNode = round.node && await deployment.strikeNode(round.node, slot);
  await sleep(duration);
  await mendServers?.();
  await mendDatabase?.();
  await mendNode?.();
  await recover();
  faults[first].outage = directory.longest();
  console.log(
    `${faults[first].from} ${strikes.filter(Boolean).join(" and ")} for ${duration} ms; ` +
      `no write to the directory for ${directory.longest()} ms`,
  );
}

/** Plays rounds of faults, each once all has recovered from the last, and audits what was noted. */
export async function runFailover(options: RunOptions) {
  const { seed, seconds, failureTimeout, replicas, workloads, withDatabase } = options;
  const dice = diceFor(seed, 0);
  const history = new History(failureTimeout ?? DEFAULT_FAILURE_TIMEOUT, !failureTimeout);
  await using deployment = await Deployment.start(
    history,
    {
      seed,
      failureTimeout,
      replicas,
      workloads,
    },
    options.program,
    withDatabase,
  );
  const problems: string[] = [];

  async function recover() {
    const since = Date.now();
    const behind = () =>
      workloads.filter((name) => !WORKLOADS[name].recovered(history, since, deployment.nodes));
    const done = () => sleep(250, deployment.crashes.length > 0 || behind().length === 0);
    await eventually(done, RECOVERY).catch(() => problems.push(`${behind()} never recovered`));
    await eventually(
      async () => await deployment.overdue(since) === 0 || sleep(250, false),
      RECOVERY,
    )
      .catch(() => problems.push("alarms or messages were never handled"));
    problems.push(...deployment.crashes);
    await deployment.trio.whole().catch(restartStraggler).catch(({ message }) =>
      problems.push(message)
    );
  }

  /** Now and then a restarted 2.10.27 server stays apart from the others, also with no node there. */
  async function restartStraggler(error: Error) {
    const behind = await deployment.trio.behind();
    if (behind.length !== 1) throw error;
    console.log(`${Date.now()} server ${behind} has not rejoined the others, and is restarted`);
    await (await deployment.strikeServers("kill", behind))();
    await deployment.trio.whole();
  }

  const opening = [...options.opening];
  const end = Date.now() + seconds * 1000;
  await recover();
  while (problems.length === 0 && (opening.length > 0 || Date.now() < end)) {
    const round = opening.splice(dice.below(opening.length), 1)[0] ?? drawRound(dice, withDatabase);
    await play(deployment, round, dice, recover);
  }
  for (const name of workloads) {
    console.log(`${name}: ${WORKLOADS[name].tally(history)}`);
    for (const problem of WORKLOADS[name].audit(history)) problems.push(`${name}: ${problem}`);
  }
  problems.push(...unexcused(history, "join failed"));
  if (deployment.database !== undefined && problems.length === 0) {
    await deployment.stopNodes();
    await using engine = await startEngine();
    for (const name of workloads) {
      await WORKLOADS[name].inspect?.(engine, postgres(deployment.database.url), history)
        .catch((error) => problems.push(`${name}: ${error.stack}`));
    }
  }
  if (options.log !== undefined) {
    const servers = deployment.trio.servers.flatMap((server) => server.log().entries);
    await Deno.writeTextFile(options.log, [history.toString(), ...servers].join("\n"));
  }
  assertEquals(problems.slice(0, 30), [], `${problems.length} problems with seed ${seed}`);
}
