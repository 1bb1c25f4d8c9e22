// All that the engine knows of entities' figures. ./entities and ./cluster supply the monitors.

import type { ActorKey } from "../records/address.ts";
import type { Thread } from "../thread/thread.ts";
import type { EntityDetails, RunChoice } from "./entity_details.ts";

/**
 * The figures of one name of entities. The last three are counted in the store, over all nodes, and
 * are `NaN` while it cannot be read.
 */
export interface EntityStats {
  /** Whether every key can be answered now: its host and the store respond, and no stop has begun. */
  readonly ready: boolean;
  /** Instances on this node. */
  readonly active: number;
  /** Commits that this node has stored since it opened the name. Handlers may share one. */
  readonly commits: number;
  /**
   * How often on this node an instance or a workflow's run has failed, or a queued message could not
   * be given to its handler. An ask that throws is no failure, since its error goes to the asker.
   */
  readonly failures: number;
  /** Queued messages that wait, for now or for later. */
  readonly queued: number;
  /** Queued messages and alarms whose time has come, and that have not been handled yet. */
  readonly overdue: number;
  /** Queued messages that have used up their attempts. */
  readonly setAside: number;
}

/** Watches one open name, from the main thread. */
export interface EntityMonitor {
  readonly name: string;
  /** What has not answered in `patience` milliseconds counts as it last did, and as not ready. */
  stats(patience: number): Promise<EntityStats>;
  details(choice: RunChoice): Promise<EntityDetails>;
}

const monitors = new WeakMap<Thread, Map<ActorKey, EntityMonitor>>();

/** By the actor that stands for each name. */
export function monitorsOf(main: Thread): Map<ActorKey, EntityMonitor> {
  return monitors.getOrInsertComputed(main, () => new Map());
}

/** A name that is open in several stores has the sums of their figures. */
export async function collectEntityStats(
  main: Thread,
  patience: number,
): Promise<Record<string, EntityStats>> {
  const byName = Map.groupBy(monitorsOf(main).values(), ({ name }) => name);
  const entries = [...byName].map(async ([name, each]) => {
    const all = await Promise.all(each.map((monitor) => monitor.stats(patience)));
    return [name, { ...sumOf(all), ready: all.every(({ ready }) => ready) }] as const;
  });
  return Object.fromEntries(await Promise.all(entries));
}

/** Adds up the numbers of one or more records, field by field. */
export function sumOf<T extends object>(records: T[]): T {
  return records.reduce((sum, record) =>
    Object.fromEntries(
      Object.entries(record).map(([field, value]) => [field, sum[field as keyof T] + value]),
    ) as T
  );
}
