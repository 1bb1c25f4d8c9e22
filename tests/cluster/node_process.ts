// A node in a process of its own. Its one argument is its `NodePlan` as JSON.

import { Engine } from "@troupe/actors";
import { type ClusterOptions, joinCluster } from "@troupe/actors/cluster";
import { ALLOWED, Target } from "./actors.ts";

export interface NodePlan extends ClusterOptions {
  expose?: string;
  group?: boolean;
  consume?: string;
}

const plan: NodePlan = JSON.parse(Deno.args[0]);
const engine = await Engine.start({ cores: 1, modules: [], signals: ["SIGTERM"] });
const cluster = await joinCluster(engine, plan);
cluster.allow(Target, ALLOWED);
const target = await engine.spawn(Target);
if (plan.expose !== undefined) {
  const exposure = await cluster.expose(plan.expose, target, { group: plan.group });
  exposure.closed.then(({ kind }) => console.log(`name ended: ${kind}`));
}
if (plan.consume !== undefined) await (await cluster.queue<Target>(plan.consume)).consume(target);
console.log("ready");
await engine.join();
