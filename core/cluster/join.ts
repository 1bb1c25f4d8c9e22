import { refuse } from "../util/checks.ts";
import { Engine, engineInternals } from "../engine.ts";
import { BUNDLED } from "../thread/worker.ts";
import { ServerConnection } from "./nats/connection.ts";
import { defaultFailureTimeout, Directory } from "./nats/directory.ts";
import { Node } from "./node.ts";
import { checkClusterOptions, type ClusterOptions, JOIN } from "./options.ts";
import { Incidents } from "./remote/incidents.ts";
import type { Cluster } from "./types.ts";
import { escapeName } from "./wire/stored.ts";

const DEFAULT_BUFFER_LIMIT = 64 * 1024 * 1024;

const joined = new WeakSet<Engine>();

/**
 * Makes an engine a node of the cluster that meets at the given NATS servers. Call it on the main
 * thread. Rejects at once if no server can be reached, or if one refuses the credentials.
 *
 * @example
 * ```ts no-run
 * import { Engine } from "@troupe/actors";
 * import { joinCluster } from "@troupe/actors/cluster";
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start();
 *   const cluster = await joinCluster(engine, {
 *     servers: "nats://127.0.0.1:4222",
 *     name: "web 1",
 *     token: Deno.env.get("NATS_TOKEN"),
 *   });
 *   console.log(await cluster.nodes());
 * }
 * ```
 */
export async function joinCluster(engine: Engine, options: ClusterOptions): Promise<Cluster> {
  if (!(engine instanceof Engine)) refuse(JOIN, "the engine", engine, "an Engine");
  checkClusterOptions(options);
  if (BUNDLED) throw new Error(`Cannot ${JOIN}: a bundle lacks the modules that its threads load`);
  if (joined.has(engine)) throw new Error(`Cannot ${JOIN}: the engine is in one. Close that first`);
  joined.add(engine);
  try {
    const node = await startNode(engine, options);
    void node.closed.then(() => joined.delete(engine));
    return node;
  } catch (error) {
    joined.delete(engine);
    throw error;
  }
}

async function startNode(engine: Engine, options: ClusterOptions): Promise<Node> {
  const { name, failureTimeout, bufferLimit = DEFAULT_BUFFER_LIMIT, replicas = 1 } = options;
  const namespace = escapeName(JOIN, "namespace", options.namespace ?? "default");
  const { thread } = engineInternals.directorOf(engine);
  const incidents = new Incidents(thread);
  const expectedTimeout = failureTimeout ?? defaultFailureTimeout(replicas);
  const connection = await ServerConnection.open(options, expectedTimeout, incidents);
  const shared = { connection, incidents, namespace, replicas };
  let node: Node | undefined;
  try {
    const directory = await Directory.open({ ...shared, failureTimeout });
    if (thread.deadlines.engineStopping) throw new Error(`Cannot ${JOIN}: the engine is stopping`);
    node = new Node({ ...shared, engine, thread, directory, name, bufferLimit });
    await node.start();
    return node;
  } catch (error) {
    await (node ?? connection).close();
    throw error;
  }
}
