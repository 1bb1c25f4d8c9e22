// How long a socket and a timer wait on a core that messages keep busy. The engine has one core,
// which leaves a CPU for the client's process.

import { Child, denoRun } from "../child.ts";
import { figure, median, quantile } from "../figures.ts";
import { start } from "../peers/programs/troupe.ts";
import { checkResult, WORKLOADS } from "../peers/workloads.ts";
import { Bystander } from "./actors.ts";
import type { Finding } from "./finding.ts";

const DURATION_MS = 3000;
const COUNT = 500_000;
const UNTIMED = { start() {}, end() {} };

export async function* latency(): AsyncIterable<Finding> {
  yield* beside("a stream", "stream-local");
  yield* beside("ping-pong", "pingpong-local");
}

async function* beside(name: string, id: string): AsyncIterable<Finding> {
  const workload = WORKLOADS.find((workload) => workload.id === id)!;
  await using running = await start(1);
  let flooding = true;
  let messages = 0;
  async function flood(): Promise<void> {
    const job = { count: COUNT, burst: workload.burst, stopwatch: UNTIMED };
    for (; flooding; messages += COUNT) {
      checkResult("Troupe", workload, COUNT, await running.programs[workload.program]!(job));
    }
  }
  const begun = performance.now();
  // Two, so that one has mail while the other is between runs.
  const floods = Promise.all([flood(), flood()]);

  const bystander = await running.engine.spawn(Bystander);
  const port = await bystander.ask.open();
  const command = denoRun(import.meta.resolve("./echo_client.ts"), `${port}`, `${DURATION_MS}`);
  await using client = new Child("the echo's client", command);
  const echoes: number[] = JSON.parse(await client.read());
  const lateness = await bystander.ask.lateness();
  flooding = false;
  await floods;

  const rate = messages / (performance.now() - begun) / 1000;
  for (const [what, samples] of [["Socket echo", echoes], ["Timer lateness", lateness]] as const) {
    yield {
      what: `${what} at p99, on a core saturated by ${name}`,
      value: quantile(samples, 0.99),
      unit: "ms",
      target: { atMost: 5 },
      detail: `median ${figure(median(samples))} ms, worst ${figure(Math.max(...samples))} ms, ` +
        `${samples.length} samples, beside ${figure(rate)} M messages/s`,
    };
  }
}
