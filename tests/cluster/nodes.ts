import { jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { assertEquals } from "@std/assert";
import type { Ref } from "@troupe/actors";
import { type ClusterOptions, joinCluster } from "@troupe/actors/cluster";
import { startEngine } from "../support/engine.ts";
import { startDeno } from "../support/process.ts";
import { ALLOWED, Flaky, Holder, Target, Watcher } from "./actors.ts";
import type { NodePlan } from "./node_process.ts";

/** The `failureTimeout` of tests that wait for it. */
export const SHORT = 1500;

/** A node in this process. */
export async function startNode(nats: { url: string }, options: Partial<ClusterOptions> = {}) {
  const engine = await startEngine({ cores: 1 });
  try {
    const cluster = await joinCluster(engine, { servers: nats.url, name: "here", ...options });
    cluster.allow(Target, ALLOWED);
    return {
      engine,
      cluster,
      /** Waits for the name to be there. */
      find: (name: string) => eventually(() => cluster.lookup(Target, name).catch(() => undefined)),
      /** Waits for the name to give a `Ref` that answers. */
      reach: (name: string) =>
        eventually(async () => {
          const ref = await cluster.lookup(Target, name);
          return await ref?.ask.echo(true).catch(() => false) ? ref : undefined;
        }),
      async watch(ref: Ref) {
        return (await engine.spawn(Watcher, { args: [ref] })).ask.reason;
      },
      [Symbol.asyncDispose]: () => engine.stop(),
    };
  } catch (error) {
    await engine.stop();
    throw error;
  }
}

/** Joins and leaves. */
export async function visit(options: Omit<ClusterOptions, "name">) {
  await using node = await startNode({ url: "" }, options);
  assertEquals(await node.cluster.nodes(), ["here"]);
}

/** A node in another process, with one `Target`. */
export async function spawnNode(nats: { url: string }, plan: Partial<NodePlan> = {}, env = {}) {
  const json = JSON.stringify({ servers: nats.url, name: "there", ...plan });
  const args = ["run", "--allow-read", "--allow-net", "--allow-env=TEST_NODE"];
  const process = startDeno([...args, "tests/cluster/node_process.ts", json], {
    env: { TEST_NODE: "1", ...env },
  });
  await Promise.race([
    process.stdout.find((line) => line === "ready"),
    process.ended.then(() => Promise.reject(new Error(process.stderr.entries.join("\n")))),
  ]);
  return process;
}

/** A node that takes a queue's messages with a `Holder` or a `Flaky`. */
export async function startWorker(nats: { url: string }, options: Partial<ClusterOptions> = {}) {
  const node = await startNode(nats, options);
  node.cluster.allow(Holder, ["hold", "take", "relay"]);
  node.cluster.allow(Flaky, ["attempt"]);
  return node;
}

/** What an operator has: JetStream's API, and a plain client. */
export async function operate(nats: { url: string }) {
  const client = await connect({ servers: nats.url, reconnect: false });
  const { consumers, streams } = await jetstreamManager(client);
  return { client, consumers, streams, [Symbol.asyncDispose]: () => client.close() };
}

/** Polls for a state of NATS or of another node, of which this one gets no event. */
export async function eventually<T>(
  probe: () => T | Promise<T>,
  patience = 20_000,
): Promise<NonNullable<T>> {
  for (const deadline = performance.now() + patience; performance.now() < deadline;) {
    const result = await probe();
    if (result) return result;
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  throw new Error(`Never came true: ${probe}`);
}
