/**
 * The same actors across processes and machines, over NATS with JetStream.
 *
 * ```ts no-run
 * import { Actor, Engine } from "@troupe/actors";
 * import { joinCluster } from "@troupe/actors/cluster";
 *
 * export class Counter extends Actor {
 *   #total = 0;
 *   add(n: number): number {
 *     return this.#total += n;
 *   }
 * }
 *
 * // Start `nats-server -js`, then run this twice.
 * if (import.meta.main) {
 *   await using engine = await Engine.start();
 *   const cluster = await joinCluster(engine, { servers: "127.0.0.1:4222", name: `pid ${Deno.pid}` });
 *   const counter = await cluster.lookup(Counter, "counter");
 *   if (counter !== undefined) console.log(await counter.ask.add(1));
 *   else {
 *     cluster.allow(Counter, ["add"]);
 *     await cluster.expose("counter", await engine.spawn(Counter));
 *     await engine.join();
 *   }
 * }
 * ```
 *
 * @module
 */

import "../../io/deno_version.ts";

export { joinCluster } from "./join.ts";
export type { ClusterOptions, ClusterTlsOptions } from "./options.ts";
export type {
  Additions,
  Cluster,
  ClusterEntitiesOptions,
  ClusterStats,
  ConsumeOptions,
  Ending,
  ExposeOptions,
  Imported,
  ImportOptions,
  Queue,
  Registration,
  SetAsideMessage,
} from "./types.ts";
