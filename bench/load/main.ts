// How the engine behaves at rest and under load, each figure beside its target.

import { parseArgs } from "@std/cli/parse-args";
import { figure, refuse, select, verdict } from "../figures.ts";
import { idle, startUp } from "./at_rest.ts";
import { inspected, inspectedCrowd } from "./inspected.ts";
import { latency } from "./latency.ts";
import { demo, growth, manyCores } from "./scaling.ts";
import { timeLimit } from "./time_limit.ts";

// The idle figure covers the whole process, so it is taken before anything else has run in it.
const CHECKS = [
  { id: "idle", run: idle },
  { id: "start", run: startUp },
  { id: "latency", run: latency },
  { id: "time-limit", run: timeLimit },
  { id: "cores", run: manyCores },
  { id: "growth", run: growth },
  { id: "demo", run: demo },
  { id: "inspector", run: inspected },
  { id: "crowd", run: inspectedCrowd },
];

const flags = parseArgs(Deno.args, {
  string: ["only"],
  boolean: ["help"],
  unknown: (flag: string) => refuse(`${flag} is not a flag; see --help`),
});
if (flags.help) {
  const ids = CHECKS.map(({ id }) => id).join(", ");
  console.log(`deno task bench:load [--only PATTERN]\n\nThe pattern picks from ${ids}.`);
  Deno.exit();
}

for (const { run } of select(CHECKS, flags.only)) {
  for await (const { what, value, unit, target, detail } of run()) {
    const [bound, met] = "atMost" in target
      ? [`at most ${target.atMost}`, value <= target.atMost]
      : [`at least ${target.atLeast}`, value >= target.atLeast];
    const outcome = `${figure(value)} ${unit}; target ${bound}: ${verdict(met)}`;
    console.log("%s", `${what}\n  ${outcome}\n  (${detail})`);
  }
}
