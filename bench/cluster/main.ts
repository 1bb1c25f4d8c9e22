// Asks and tells between two processes, beside the NATS client alone, through one nats-server.
//
//   deno task bench:cluster [--rounds 9] [--asks 2000] [--tells 200000]

import { connect } from "@nats-io/transport-node";
import { parseArgs } from "@std/cli/parse-args";
import { Engine } from "@troupe/actors";
import { joinCluster } from "@troupe/actors/cluster";
import { startNats } from "../../tests/cluster/nats_server.ts";
import { Child } from "../child.ts";
import { median, refuse, verdict } from "../figures.ts";
import { Driver, Responder, workloads } from "./actors.ts";
import { bareWorkloads } from "./bare.ts";

const WARM_UP_ROUNDS = 3;

const flags = parseArgs(Deno.args, { default: { rounds: 9, asks: 2000, tells: 200_000 } });
const [rounds, asks, tells] = [flags.rounds, flags.asks, flags.tells].map(Number);
if (![rounds, asks, tells].every((n) => Number.isInteger(n) && n > 0)) {
  refuse("--rounds, --asks and --tells must be whole numbers above 0");
}

await using stack = new AsyncDisposableStack();
const { url } = stack.use(await startNats());
for (const kind of ["bare", "node"]) {
  const args = ["run", "--allow-read", "--allow-net", import.meta.resolve("./responder.ts")];
  await stack.use(new Child(kind, [Deno.execPath(), ...args, kind, url])).read();
}
const nats = stack.adopt(await connect({ servers: url, noAsyncTraces: true }), (n) => n.close());
const engine = stack.use(await Engine.start({ cores: 1, modules: [] }));
const cluster = await joinCluster(engine, { servers: url, name: "driver" });
const responder = (await cluster.lookup(Responder, "responder"))!;
const driver = (await engine.spawn(Driver)).with({ timeout: Infinity });

/** Median microseconds a message. The subjects take turns, so that a drift hits all alike. */
async function measure(workload: "ask" | "tell", count: number): Promise<[string, number][]> {
  const subjects = Object.entries({
    "bare NATS": () => bareWorkloads[workload](nats, count),
    "main thread to actor": () => workloads[workload](responder, count),
    "actor to actor": () => driver.ask.run(workload, responder, count),
  }).map(([name, run]) => ({ name, run, times: [] as number[] }));
  for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
    for (const { name, run, times } of subjects) {
      const start = performance.now();
      if (await run() !== count * (count - 1) / 2) throw new Error(`${name} lost messages`);
      if (round >= 0) times.push((performance.now() - start) * 1000 / count);
    }
  }
  return subjects.map(({ name, times }) => [name, median(times)]);
}

function report(name: string, figure: string, ratio: number, met: boolean): void {
  const outcome = name === "bare NATS" ? "" : `${ratio.toFixed(2)}x  ${verdict(met)}`;
  console.log(`  ${name.padEnd(22)}${figure.padStart(12)}  ${outcome}`);
}

console.log("One ask at a time (target: at most 1.5 times a bare request)");
const roundTrips = await measure("ask", asks);
for (const [name, time] of roundTrips) {
  const ratio = time / roundTrips[0][1];
  report(name, `${time.toFixed(0)} µs`, ratio, ratio <= 1.5);
}
console.log("A stream of tells (target: at least the rate of bare publishes)");
const streams = await measure("tell", tells);
for (const [name, time] of streams) {
  const ratio = streams[0][1] / time;
  report(name, `${(1 / time).toFixed(2)} M/s`, ratio, ratio >= 1);
}
