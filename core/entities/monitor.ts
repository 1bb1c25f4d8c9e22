// Gathers one name's figures, on the main thread, which goes on while a core is stuck.

import { type EntityMonitor, type EntityStats, monitorsOf, sumOf } from "../main/entity_stats.ts";
import type { ActorKey } from "../records/address.ts";
import type { Peers } from "../records/services.ts";
import type { ActorRef } from "../send/actor_ref.ts";
import type { Caller } from "../send/caller.ts";
import { extensions } from "../thread/extensions.ts";
import type { Thread } from "../thread/thread.ts";
import { read, type Reading } from "./host/readings.ts";
import type { Counts } from "./stores/store.ts";

const EXTENSION = "entity monitors";

/** Milliseconds for which `entities.stats()` waits for the hosts and the store. */
export const PATIENCE = 1000;
/** A count of more rows than this is used again, for a millisecond for each hundred of them. */
const CHEAP_COUNT = 50_000;
const ROWS_PER_MILLISECOND = 100;

const NO_FIGURES = { active: 0, commits: 0, failures: 0 };
const NO_WORK: Counts = { queued: 0, overdue: 0, setAside: 0 };
const UNCOUNTED: Counts = { queued: NaN, overdue: NaN, setAside: NaN };
export const CLOSED: EntityStats = Object.freeze({ ready: false, ...NO_FIGURES, ...UNCOUNTED });

/** One open name. */
export interface Monitored {
  readonly name: string;
  /** Those of this node. */
  readonly hosts: ActorKey[];
  /** Whether each host's store counts only that host's keys. */
  readonly sharded: boolean;
  /** In a cluster, this stands for asking the hosts of this node, which may have no keys. */
  isReady?(): Promise<boolean>;
  /** Likewise. */
  readonly count?: (now: number) => Promise<Counts>;
}

/** It does nothing until it is asked, and has one check of the store under way at most. */
export class Monitor implements EntityMonitor {
  readonly name: string;
  readonly #main: Thread;
  readonly #monitored: Monitored;
  /** The latest of each host. */
  readonly #figures = new Map<ActorKey, Reading<"figures">>();
  #counts = UNCOUNTED;
  #countAgainAt = -Infinity;
  #checking: Promise<boolean> | undefined = undefined;
  #checkBegan = -Infinity;
  #counting: Promise<void> | undefined = undefined;

  constructor(main: Thread, monitored: Monitored) {
    this.name = monitored.name;
    this.#main = main;
    this.#monitored = monitored;
  }

  async stats(patience: number): Promise<EntityStats> {
    const { clock, deadlines, peers } = this.#main;
    const figures = this.#monitored.hosts
      .map(async (host) => this.#figures.set(host, await read(peers, host, "figures")));
    if (this.#checking === undefined) this.#checkBegan = clock.now();
    const checking = this.#checking ??= this.#isReady().catch(() => false)
      .finally(() => this.#checking = undefined);
    // Afterwards, or a long count would make the store seem not to answer.
    const counting = checking.then(() =>
      this.#counting ??= this.#count().finally(() => this.#counting = undefined)
    );
    let ready = false;
    const verdict = Promise.all([checking, ...figures]).then(([isReady]) => ready = isReady);
    // A store that has stalled must not slow down each look at the engine.
    const storePatience = Math.max(this.#checkBegan + patience - clock.now(), patience / 10);
    await Promise.all([
      clock.within(patience, Promise.allSettled(figures)),
      clock.within(storePatience, Promise.allSettled([verdict, counting])),
    ]);
    return {
      ready: ready && !deadlines.engineStopping,
      ...sumOf([NO_FIGURES, ...this.#figures.values()]),
      ...this.#counts,
    };
  }

  /** The hosts that between them see all of the store. */
  get #readers(): ActorKey[] {
    const { hosts, sharded } = this.#monitored;
    return sharded ? hosts : hosts.slice(0, 1);
  }

  async #isReady(): Promise<boolean> {
    const { hosts, isReady } = this.#monitored;
    if (isReady !== undefined) return await isReady();
    const answers = await Promise.all(hosts.map((host) => read(this.#main.peers, host, "isReady")));
    return answers.every(Boolean);
  }

  async #count(): Promise<void> {
    const { clock, peers } = this.#main;
    const { count } = this.#monitored;
    if (clock.now() < this.#countAgainAt) return;
    const parts = count
      ? [count(Date.now())]
      : this.#readers.map((host) => read(peers, host, "count"));
    const counts = this.#counts = await Promise.all(parts)
      .then((all) => sumOf([NO_WORK, ...all]), () => UNCOUNTED);
    const rows = counts.queued + counts.overdue + counts.setAside;
    if (rows > CHEAP_COUNT) this.#countAgainAt = clock.now() + rows / ROWS_PER_MILLISECOND;
  }
}

// The entities of one engine may be opened and asked on any thread.

type Order = [verb: "add", owner: ActorKey, Monitored] | [
  verb: "remove" | "stats",
  owner: ActorKey,
];

export async function addMonitor(peers: Peers, owner: ActorKey, name: Monitored): Promise<void> {
  await send(peers, ["add", owner, name]);
}

export async function removeMonitor(peers: Peers, owner: ActorKey): Promise<void> {
  await send(peers, ["remove", owner]);
}

export function statsOf(owner: ActorRef): Promise<EntityStats> {
  return send((owner.holder.caller as Caller).peers, ["stats", owner.key]) as Promise<EntityStats>;
}

function send(peers: Peers, order: Order): Promise<unknown> {
  return peers.query(peers.main).extend(import.meta.url, order, EXTENSION);
}

/** The main thread's side of `send`. */
export function extend(main: Thread, order: unknown): Promise<EntityStats> | EntityStats | void {
  const [verb, owner, monitored] = order as Order;
  const monitors = monitorsOf(main);
  if (verb === "stats") return monitors.get(owner)?.stats(PATIENCE) ?? CLOSED;
  if (verb === "add") monitors.set(owner, new Monitor(main, monitored));
  else monitors.delete(owner);
}

extensions.set(EXTENSION, extend);
