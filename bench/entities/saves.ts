// Plain saves, in a process that measures when it is asked to. It also runs on release 0.2.
//
//   saves.ts STORE CORES

import { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { decodeStream, lines } from "@troupe/actors/protocols";
import { Counter } from "./counters.ts";

export const KEYS = 100;
export const IN_FLIGHT = 64;

/** Gives a rate, from a run of about so many milliseconds. */
export type Workload = (ms: number) => Promise<number>;

/** Keeps `lanes` calls under way. The time includes `finish`, which hears how many there were. */
export async function rateOf(
  ms: number,
  lanes: number,
  call: (lane: number) => Promise<unknown>,
  finish?: (calls: number) => Promise<void>,
): Promise<number> {
  const start = performance.now();
  let calls = 0;
  await Promise.all(Array.from({ length: lanes }, async (_, lane) => {
    for (; performance.now() - start < ms; calls++) await call(lane);
  }));
  await finish?.(calls);
  return calls / (performance.now() - start) * 1000;
}

/** Answers each line of "WORKLOAD MILLISECONDS" with a rate. */
export async function serveWorkloads(
  more?: (engine: Engine, store: string) => Promise<Record<string, Workload>>,
): Promise<void> {
  const [store, cores] = Deno.args;
  await using engine = await Engine.start({ cores: Number(cores), modules: [] });
  const counters = await entities(engine, Counter, { name: "counters", store });
  const workloads: Record<string, Workload> = {
    "saves": (ms) => rateOf(ms, KEYS, (lane) => counters.get(`${lane}`).ask.increment()),
    "one-key": (ms) => rateOf(ms, IN_FLIGHT, () => counters.get("hot").ask.increment()),
    ...await more?.(engine, store),
  };
  for await (const line of Deno.stdin.readable.pipeThrough(decodeStream(lines()))) {
    const [name, ms] = line.split(" ");
    console.log(await workloads[name](Number(ms)));
  }
}

if (import.meta.main) await serveWorkloads();
