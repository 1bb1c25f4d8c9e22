// One node of the failover test. Its one argument is its `NodePlan` as JSON.

import { type DeadLetter, Engine } from "@troupe/actors";
import { joinCluster } from "@troupe/actors/cluster";
import { postgres } from "@troupe/actors/postgres";
import { setTimeout as sleep } from "node:timers/promises";
import { diceFor } from "../soak/dice.ts";
import { BUFFER_LIMIT, type Host, insist, note } from "./workload.ts";
import { WORKLOADS } from "./workloads/mod.ts";

export interface NodePlan {
  servers: string[];
  failureTimeout: number | undefined;
  replicas: number;
  /** The URL of PostgreSQL, if entities are there. */
  database: string | undefined;
  workloads: string[];
  seed: number;
  slot: number;
  life: number;
}

const { workloads, seed, slot, life, database, ...options }: NodePlan = JSON.parse(Deno.args[0]);
const node = `${slot}.${life}`;
const listeners: ((letter: DeadLetter) => void)[] = [];
const log = (message: string) => note("log", { message });
const engine = await Engine.start({
  cores: 1,
  modules: [],
  logger: { debug() {}, info: log, warn: log, error: log },
  onDeadLetter: (letter) => listeners.forEach((listener) => listener(letter)),
});
const settings = { ...options, name: node, bufferLimit: BUFFER_LIMIT };
const cluster = await insist("join failed", () => joinCluster(engine, settings));
let stopping = false;
Deno.addSignalListener("SIGTERM", async () => {
  stopping = true;
  await engine.stop();
  Deno.exit();
});
// A node must not outlive a test that was killed.
Deno.stdin.readable.pipeTo(new WritableStream()).then(() => Deno.exit(1));

const host: Host = {
  engine,
  cluster,
  node,
  slot,
  life,
  store: database === undefined ? undefined : postgres(database),
  random: diceFor(seed, 1 + slot + 10 * life).random,
  onDeadLetter: (listener) => listeners.push(listener),
  async repeat(pause, step) {
    try {
      for (; !stopping; await sleep(pause)) await step();
    } catch (error) {
      if (!stopping) throw error;
    }
  },
};
await Promise.all(workloads.map((name) => WORKLOADS[name].start(host)));
note("started");
