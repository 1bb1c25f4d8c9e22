import type { Engine } from "@troupe/actors";
import {
  type ClusterEntitiesOptions,
  type ClusterOptions,
  joinCluster,
} from "@troupe/actors/cluster";
import type { Entities } from "@troupe/actors/entities";
import { startEngine } from "../support/engine.ts";
import { Gate, Item, ITEM_METHODS } from "./entity_actors.ts";

export const STREAM = "TROUPE_default_ENTITIES_items";

export const keysUpTo = (count: number) => Array.from({ length: count }, (_, n) => `key ${n}`);

type Options = Partial<ClusterOptions> & {
  cores?: number;
  spillLimit?: number;
  entities?: Partial<ClusterEntitiesOptions>;
};

/** A node in this process that has opened the entities "items". */
export async function startHost(nats: { url: string }, name: string, options: Options = {}) {
  const { cores = 1, spillLimit, entities, ...rest } = options;
  const engine = await startEngine({ cores, spillLimit });
  try {
    const cluster = await joinCluster(engine, { servers: nats.url, name, ...rest });
    cluster.allow(Item, ITEM_METHODS);
    const items = await cluster.entities(Item, { name: "items", args: [name], ...entities });
    return { engine, cluster, items, [Symbol.asyncDispose]: () => engine.stop() };
  } catch (error) {
    await engine.stop();
    throw error;
  }
}

/** The node of each key. */
export function whereAre(items: Entities<Item>, keys: string[]) {
  return Promise.all(keys.map((key) => items.get(key).ask.where()));
}

/** So many keys that are on one node. */
export async function keysOn(items: Entities<Item>, node: string, count: number) {
  const found: string[] = [];
  for (let n = 0; found.length < count; n++) {
    if (await items.get(`key ${n}`).ask.where() === node) found.push(`key ${n}`);
  }
  return found;
}

/** Keeps core 0 from all else until the result is disposed of. */
export async function blockCore(engine: Engine) {
  const word = new Int32Array(new SharedArrayBuffer(4));
  (await engine.spawn(Gate, { core: 0 })).tell.block(word);
  return {
    [Symbol.dispose]() {
      Atomics.store(word, 0, 1);
      Atomics.notify(word, 0);
    },
  };
}

export function warningsOf({ logs }: Awaited<ReturnType<typeof startEngine>>) {
  return logs.entries.filter(({ level }) => level === "warn").map(({ message }) => message);
}
