import { keys } from "../../nats/directory.ts";
import type { NodeParts } from "../parts.ts";
import type { PartitionMapStore } from "./partition_map_store.ts";

/**
 * Throws if a node hosts this name in another store than `store`, which is `undefined` for JetStream.
 * Each store has a map of its own, so every key would have two instances, and two states.
 */
export async function checkSameStore(
  action: string,
  { connection, directory }: NodeParts,
  { escapedName, map }: PartitionMapStore,
  store: string | undefined,
): Promise<void> {
  const known = new Set(map.hosts.map(({ id }) => keys.host(escapedName, id)));
  const leases = await connection.attempt(action, async () => {
    const all = await directory.keys(keys.host(escapedName, "*"));
    return await Promise.all(all.filter((key) => !known.has(key)).map((key) => directory.get(key)));
  });
  for (const lease of leases) {
    if (lease?.kind !== "actor" || lease.store === store) continue;
    const theirs = lease.store === undefined
      ? "JetStream"
      : `${store === undefined ? "" : "another database or schema of "}PostgreSQL`;
    throw new TypeError(
      `Cannot ${action}: another node hosts them in ${theirs}. Give all nodes the same store option`,
    );
  }
}
