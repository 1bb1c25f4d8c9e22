// All that the demo needs to run across processes. The actors do not know of it.

import type { Engine, Ref } from "@troupe/actors";
import { type Cluster, joinCluster } from "@troupe/actors/cluster";
import { SCHEDULER_NAME } from "./monitor.ts";
import { Scheduler } from "./scheduler.ts";
import { TaskWorker } from "./worker.ts";

const LOOK_AGAIN_MS = 200;

/** Lets workers in other processes find this engine's scheduler. */
export async function offerScheduler(engine: Engine, servers: string): Promise<void> {
  const cluster = await join(engine, servers, "coordinator");
  cluster.allow(Scheduler, ["register", "heartbeat", "answer", "leave"]);
  await cluster.expose(SCHEDULER_NAME, (await engine.lookup(Scheduler, SCHEDULER_NAME))!);
}

/** Waits for a coordinator, which may start later than its workers. */
export async function findScheduler(engine: Engine, servers: string): Promise<Ref<Scheduler>> {
  const cluster = await join(engine, servers, `worker ${Deno.pid}`);
  cluster.allow(TaskWorker, ["run", "shutdown"]);
  while (true) {
    const scheduler = await cluster.lookup(Scheduler, SCHEDULER_NAME);
    if (scheduler !== undefined) return scheduler;
    await engine.sleep(LOOK_AGAIN_MS);
  }
}

function join(engine: Engine, servers: string, name: string): Promise<Cluster> {
  return joinCluster(engine, { servers, name, namespace: "demo" });
}
