// A node in a process of its own. Its one argument is its `NodePlan` as JSON.

import { Engine } from "@troupe/actors";
import { type ClusterOptions, joinCluster } from "@troupe/actors/cluster";
import { ALLOWED, Target } from "./actors.ts";

export interface NodePlan extends ClusterOptions {
  expose?: string;
  group?: boolean;
  consume?: string;
  concurrency?: number;
}

const { expose, group, consume, concurrency, ...options }: NodePlan = JSON.parse(Deno.args[0]);
const engine = await Engine.start({ cores: 1, modules: [], signals: ["SIGTERM"] });
const cluster = await joinCluster(engine, options);
cluster.allow(Target, ALLOWED);
const target = await engine.spawn(Target);
if (expose !== undefined) {
  const exposure = await cluster.expose(expose, target, { group });
  exposure.closed.then(({ kind }) => console.log(`name ended: ${kind}`));
}
if (consume !== undefined) {
  await (await cluster.queue<Target>(consume)).consume(target, { concurrency });
}
console.log("ready");
await engine.join();
