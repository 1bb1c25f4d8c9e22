// Asks, tells and saves between two processes, beside the NATS client alone, through one nats-server.
//
//   deno task bench:cluster [--rounds 9] [--asks 2000] [--tells 200000] [--saves 5000]
//     [--only ask|tell|entity-ask|save|failover]

import { Kvm } from "@nats-io/kv";
import { connect } from "@nats-io/transport-node";
import { parseArgs } from "@std/cli/parse-args";
import { Engine } from "@troupe/actors";
import { joinCluster } from "@troupe/actors/cluster";
import { startNats } from "../../tests/cluster/nats_server.ts";
import { Child } from "../child.ts";
import { median, refuse, select, verdict } from "../figures.ts";
import { Driver, Responder, Tally, workloads } from "./actors.ts";
import { bareWorkloads } from "./bare.ts";

const WARM_UP_ROUNDS = 3;
/** Saves go to so many keys, with so many under way. */
const KEYS = 1024;
const LANES = 64;
const FAILURE_TIMEOUT = 5000;

const flags = parseArgs(Deno.args, {
  default: { rounds: 9, asks: 2000, tells: 200_000, saves: 5000 },
  string: ["only"],
});
const [rounds, asks, tells, saves] = [flags.rounds, flags.asks, flags.tells, flags.saves].map(
  Number,
);
if (![rounds, asks, tells, saves].every((n) => Number.isInteger(n) && n > 0)) {
  refuse("--rounds, --asks, --tells and --saves must be whole numbers above 0");
}

await using stack = new AsyncDisposableStack();
const { url } = stack.use(await startNats());

async function startResponder(kind: string): Promise<Child> {
  const args = ["run", "--allow-read", "--allow-net", import.meta.resolve("./responder.ts")];
  const child = stack.use(new Child(kind, [Deno.execPath(), ...args, kind, url]));
  await child.read();
  return child;
}

await startResponder("bare");
const farNode = await startResponder("far");
const nats = stack.adopt(await connect({ servers: url, noAsyncTraces: true }), (n) => n.close());
const engine = stack.use(await Engine.start({ cores: 1, modules: [] }));
const cluster = await joinCluster(engine, { servers: url, name: "driver" });
cluster.allow(Tally, ["echo", "put"]);
const responder = (await cluster.lookup(Responder, "responder"))!;
const far = await cluster.entities(Tally, { name: "far", host: false });
const driver = (await engine.spawn(Driver)).with({ timeout: Infinity });

/** Median microseconds a message. The subjects take turns, so that a drift hits all alike. */
async function measure(
  count: number,
  runs: Record<string, () => Promise<number>>,
): Promise<[string, number][]> {
  const subjects = Object.entries(runs).map(([name, run]) => ({
    name,
    run,
    times: [] as number[],
  }));
  for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
    for (const { name, run, times } of subjects) {
      const start = performance.now();
      if (await run() !== count * (count - 1) / 2) throw new Error(`${name} lost messages`);
      if (round >= 0) times.push((performance.now() - start) * 1000 / count);
    }
  }
  return subjects.map(({ name, times }) => [name, median(times)]);
}

function ofRefs(workload: "ask" | "tell", count: number): Promise<[string, number][]> {
  return measure(count, {
    "bare NATS": () => bareWorkloads[workload](nats, count),
    "main thread to actor": () => workloads[workload](responder, count),
    "actor to actor": () => driver.ask.run(workload, responder, count),
  });
}

/** The first row is the peer. */
function reportTimes(rows: [string, number][], most: number): void {
  rows.forEach(([name, time], row) => {
    const ratio = time / rows[0][1];
    report(name, `${time.toFixed(0)} µs`, row > 0 ? ratio : undefined, ratio <= most);
  });
}

function reportRates(rows: [string, number][], least: number, unit: "k" | "M"): void {
  rows.forEach(([name, time], row) => {
    const ratio = rows[0][1] / time;
    const rate = `${((unit === "k" ? 1000 : 1) / time).toFixed(2)} ${unit}/s`;
    report(name, rate, row > 0 ? ratio : undefined, ratio >= least);
  });
}

function report(name: string, figure: string, ratio: number | undefined, met: boolean): void {
  const outcome = ratio === undefined ? "" : `${ratio.toFixed(2)}x  ${verdict(met)}`;
  console.log(`  ${name.padEnd(22)}${figure.padStart(12)}  ${outcome}`);
}

/** Each lane has keys of its own, so that no write waits for another to the same key. */
async function inLanes(write: (key: string, n: number) => Promise<number>): Promise<number> {
  let sum = 0;
  await Promise.all(Array.from({ length: LANES }, async (_, lane) => {
    for (let n = lane; n < saves; n += LANES) {
      const written = await write(`key-${n % KEYS}`, n);
      sum += written;
    }
  }));
  return sum;
}

const SECTIONS: Record<string, () => Promise<void>> = {
  async "ask"() {
    console.log("One ask at a time (target: at most 1.5 times a bare request)");
    reportTimes(await ofRefs("ask", asks), 1.5);
  },

  async "tell"() {
    console.log("A stream of tells (target: at least the rate of bare publishes)");
    reportRates(await ofRefs("tell", tells), 1, "M");
  },

  async "entity-ask"() {
    console.log("One ask of an entity at a time (target: at most 1.3 times that of a Ref)");
    const rows = await measure(asks, {
      "main thread to Ref": () => workloads.ask(responder, asks),
      "main thread to entity": () => workloads.ask(far.get("echo"), asks),
      "actor to Ref": () => driver.ask.run("ask", responder, asks),
      "actor to entity": () => driver.ask.askEntity(far, asks),
    });
    reportTimes(rows.slice(0, 2), 1.3);
    reportTimes(rows.slice(2), 1.3);
  },

  async "save"() {
    console.log(
      `Saves of ${KEYS} keys, ${LANES} at a time (target: half the rate of bare updates)`,
    );
    const bucket = await new Kvm(nats).create("bare");
    const revisions = new Map<string, number>();
    await using near = await cluster.entities(Tally, { name: "near" });
    const rows = await measure(saves, {
      "bare updates": () =>
        inLanes(async (key, n) => {
          revisions.set(
            key,
            await bucket.put(key, String(n), { previousSeq: revisions.get(key) ?? 0 }),
          );
          return n;
        }),
      "entities on this node": () => inLanes((key, n) => near.get(key).ask.put(n)),
      "entities on another": () => inLanes((key, n) => far.get(key).ask.put(n)),
    });
    reportRates(rows, 0.5, "k");
  },

  // The last, since it ends the other node.
  async "failover"() {
    console.log(
      `From kill -9 until all keys answer (target: twice the ${FAILURE_TIMEOUT} ms of failureTimeout)`,
    );
    await far.close();
    const shared = await cluster.entities(Tally, { name: "far" });
    const keys = Array.from({ length: KEYS }, (_, n) => shared.get(`key-${n}`));
    await Promise.all(keys.map(({ ask }) => ask.put(0)));
    const start = performance.now();
    await farNode.kill();
    await Promise.all(keys.map(({ ask }) => ask.put(1).catch(() => ask.put(1))));
    const time = performance.now() - start;
    report(
      "one of two nodes",
      `${time.toFixed(0)} ms`,
      time / FAILURE_TIMEOUT,
      time <= 2 * FAILURE_TIMEOUT,
    );
  },
};

for (const { id } of select(Object.keys(SECTIONS).map((id) => ({ id })), flags.only)) {
  await SECTIONS[id]();
}
