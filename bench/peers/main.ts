// The same workloads on Troupe and on its peers. programs/ has each peer's program, which opens by
// saying what "one core" and "across cores" mean for it.

import { parseArgs } from "@std/cli/parse-args";
import { cpus } from "node:os";
import { refuse, select } from "../figures.ts";
import { drawChart } from "./chart.ts";
import { measure } from "./measure.ts";
import { AbsentPeer, baseline, type Peer, PEERS } from "./peers.ts";
import { formatRow, formatSuite, type Report, summarise, summariseSuite } from "./report.ts";
import { SAVINA } from "./savina_workloads.ts";
import { BASELINE, PEER_NAMES } from "./workload.ts";
import { WORKLOADS } from "./workloads.ts";

const USAGE = `deno task bench:peers [flags]

  --only PATTERN  workloads whose id matches, such as "ring", "ordinary" or "savina"
  --peers LIST    some of ${PEER_NAMES.join(",")}
  --baseline REV  the commit of Troupe that runs as the peer "baseline" (${BASELINE})
  --rounds N      rounds for each peer (5; spawn takes at most 3)
  --seconds S     the length of a round, unless the workload has a set size (0.2)
  --actors N      idle actors to spawn (1000000)
  --json          JSON on standard output, and the table on standard error
  --chart FILE    draw the results as SVG

Workloads: ${WORKLOADS.map(({ id }) => id).join(", ")}

To profile one on Troupe, see bench/peers/solo.ts.`;

const flags = parseArgs(Deno.args, {
  string: ["only", "peers", "baseline", "rounds", "seconds", "actors", "chart"],
  boolean: ["json", "help"],
  default: {
    peers: PEER_NAMES.join(),
    baseline: BASELINE,
    rounds: "5",
    seconds: "0.2",
    actors: "1000000",
  },
  unknown: (flag: string) => refuse(`${flag} is not a flag; see --help`),
});
if (flags.help) {
  console.log(USAGE);
  Deno.exit();
}

function positive(flag: "rounds" | "seconds" | "actors", wanted: string, step?: number): number {
  const value = Number(flags[flag]);
  if (value > 0 && value < Infinity && (step === undefined || value % step === 0)) return value;
  refuse(`--${flag} is "${flags[flag]}", and must be ${wanted} above 0`);
}

const plan = {
  rounds: positive("rounds", "a whole number", 1),
  seconds: positive("seconds", "a number"),
  actors: positive("actors", "an even number", 2),
};
if (flags.chart === "") refuse("--chart needs the name of a file");
const workloads = select(WORKLOADS, flags.only);
const names: string[] = flags.peers.toLowerCase().split(",");
for (const name of names) {
  if (PEER_NAMES.some((known) => known === name)) continue;
  refuse(`--peers has "${name}", and takes only ${PEER_NAMES.join(", ")}`);
}

const print = flags.json ? console.error : console.log;
const report: Report = {
  machine: `Deno ${Deno.version.deno}, ${Deno.build.os}, ` +
    `${navigator.hardwareConcurrency} CPUs (${cpus()[0]?.model})`,
  rounds: plan.rounds,
  skipped: [],
  workloads: [],
  suites: [],
};
print(report.machine);

const present: Peer[] = [];
for (const peer of PEERS.toSpliced(1, 0, baseline(flags.baseline))) {
  if (!names.includes(peer.name) || !workloads.some(peer.takes)) continue;
  try {
    await peer.command(1);
    present.push(peer);
  } catch (error) {
    if (!(error instanceof AbsentPeer)) throw error;
    report.skipped.push({ peer: peer.label, reason: error.message });
    print(`Skipped ${peer.label}: ${error.message}`);
  }
}

for (const workload of workloads) {
  const peers = present.filter((peer) => peer.takes(workload));
  if (peers.length === 0) continue;
  const row = summarise(workload, await measure(workload, peers, plan));
  report.workloads.push(row);
  print(`\n${formatRow(row)}`);
}

const suite = summariseSuite(SAVINA, report.workloads);
if (Object.values(suite.ratios).some((ratio) => ratio !== null)) {
  report.suites.push(suite);
  print(`\n${formatSuite(suite)}`);
}

if (flags.json) console.log(JSON.stringify(report));
if (flags.chart) await Deno.writeTextFile(flags.chart, drawChart(report));
