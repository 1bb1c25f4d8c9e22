// What the main thread reads off a host. These are calls between threads and not mail, so they are
// not counted, traced or limited, hold up no stop, and make no dead letter if the host is gone.

import { type ActorKey, threadOf } from "../../records/address.ts";
import type { Peers } from "../../records/services.ts";
import { extensions } from "../../thread/extensions.ts";
import type { Thread } from "../../thread/thread.ts";
import type { Meter } from "./meter.ts";
import type { Population } from "./population.ts";
import { countRuns, findRuns, isWorkflow, readRun, type RunHost } from "./run_readings.ts";

const EXTENSION = "entity readings";

interface ReadableHost extends RunHost {
  readonly serving: boolean;
  readonly meter: Meter;
  readonly population: Population;
  now(): number;
}

const READINGS = {
  figures: ({ population: { active }, meter: { commits, failures } }: ReadableHost) => (
    { active, commits, failures }
  ),
  /** No key is empty, so this load costs the least that one can. */
  isReady: async (host: ReadableHost) => host.serving && !!await host.store.load(""),
  count: (host: ReadableHost) => host.store.count(host.now()),
  failing: ({ meter }: ReadableHost) => [...meter.failing.values()],
  setAside: ({ store }: ReadableHost, limit: number) => store.tables?.setAside(limit) ?? [],
  isWorkflow,
  countRuns,
  findRuns,
  run: readRun,
};

type Readings = typeof READINGS;
export type Kind = keyof Readings;
export type Arguments<K extends Kind> = Parameters<Readings[K]> extends [unknown, ...infer Rest]
  ? Rest
  : never;
export type Reading<K extends Kind> = Awaited<ReturnType<Readings[K]>>;

/** By thread. Simulated cores share this module. */
const hosts = new WeakMap<Thread, Map<ActorKey, () => ReadableHost>>();

export function hostsOn(thread: Thread): Map<ActorKey, () => ReadableHost> {
  return hosts.getOrInsertComputed(thread, () => new Map());
}

/** Rejects if the host is gone. */
export function read<K extends Kind>(
  peers: Peers,
  host: ActorKey,
  reading: K,
  ...args: Arguments<K>
): Promise<Reading<K>> {
  return peers.query(threadOf(host))
    .extend(import.meta.url, [host, reading, args], EXTENSION) as Promise<Reading<K>>;
}

extensions.set(EXTENSION, (thread, request) => {
  const [key, reading, args] = request as [ActorKey, Kind, unknown[]];
  const host = hostsOn(thread).get(key)?.();
  if (host === undefined) throw new Error("its host has stopped");
  return Reflect.apply(READINGS[reading], undefined, [host, ...args]);
});
