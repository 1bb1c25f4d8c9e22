// Troupe beside plain postMessage, for `deno bench`. Both do the same count in an iteration, so the
// summary's ratio is the ratio of their rates. Spawning and checking are not timed.

import { Engine } from "@troupe/actors";
import * as postMessage from "./peers/programs/post_message.ts";
import * as troupe from "./peers/programs/troupe.ts";
import { checkResult, WORKLOADS } from "./peers/workloads.ts";

const COUNTS = new Map([
  ["stream-local", 50_000],
  ["stream-across", 50_000],
  ["pingpong-local", 10_000],
  ["pingpong-across", 2000],
  ["ask-local", 5000],
  ["ask-across", 1000],
]);

Deno.bench("Start two cores", async (stopwatch) => {
  stopwatch.start();
  await using _engine = await Engine.start({ cores: 2, modules: [] });
  stopwatch.end();
});

for (const [name, peer] of Object.entries({ Troupe: troupe, postMessage })) {
  // These last until the process ends: `deno bench` has no hook for the end of a group.
  const running = { 1: await peer.start(1), 2: await peer.start(2) };
  for (const [id, count] of COUNTS) {
    const workload = WORKLOADS.find((workload) => workload.id === id)!;
    const { title, unit, cores, program, burst } = workload;
    const group = `${title}: ${count.toLocaleString("en")} ${unit}`;
    Deno.bench(name, { group, baseline: peer === troupe }, async (stopwatch) => {
      const result = await running[cores].programs[program]!({ count, burst, stopwatch });
      checkResult(name, workload, count, result);
    });
  }
}
