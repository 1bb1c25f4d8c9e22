// Gathers one name's figures, on the main thread, which goes on while a core is stuck.

import type { EntityDetails, RunChoice, Runs } from "../main/entity_details.ts";
import { type EntityMonitor, type EntityStats, monitorsOf, sumOf } from "../main/entity_stats.ts";
import type { ActorKey } from "../records/address.ts";
import type { Peers } from "../records/services.ts";
import type { ActorRef } from "../send/actor_ref.ts";
import type { Caller } from "../send/caller.ts";
import { extensions } from "../thread/extensions.ts";
import type { Thread } from "../thread/thread.ts";
import { textOf } from "./host/meter.ts";
import { type Arguments, type Kind, read, type Reading } from "./host/readings.ts";
import type { RunCounts } from "./host/run_readings.ts";
import { coreOf } from "./keys.ts";
import type { Counts } from "./stores/store.ts";
import { Tally } from "./tally.ts";

const EXTENSION = "entity monitors";

/** Milliseconds for which `entities.stats()` waits for the hosts and the store. */
export const PATIENCE = 1000;
/** How many failing keys, messages and runs the details list. */
const MOST_LISTED = 10;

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
  readonly #counts: Tally<Counts>;
  readonly #runCounts: Tally<RunCounts>;
  #checking: Promise<boolean> | undefined = undefined;
  #checkBegan = -Infinity;

  constructor(main: Thread, monitored: Monitored) {
    this.name = monitored.name;
    this.#main = main;
    this.#monitored = monitored;
    this.#counts = new Tally(main.clock, async () => {
      const { count } = monitored;
      return await count?.(Date.now()) ?? sumOf([NO_WORK, ...await this.#readStore("count")]);
    });
    this.#runCounts = new Tally(main.clock, async () => sumOf(await this.#readStore("countRuns")));
  }

  async stats(patience: number): Promise<EntityStats> {
    const { clock, deadlines, peers } = this.#main;
    const figures = this.#monitored.hosts
      .map(async (host) => this.#figures.set(host, await read(peers, host, "figures")));
    if (this.#checking === undefined) this.#checkBegan = clock.now();
    const checking = this.#checking ??= this.#isReady().catch(() => false)
      .finally(() => this.#checking = undefined);
    let ready = false;
    const verdict = Promise.all([checking, ...figures]).then(([isReady]) => ready = isReady);
    // A store that has stalled must not slow down each look at the engine.
    const storePatience = Math.max(this.#checkBegan + patience - clock.now(), patience / 10);
    // After the check if that is quick, or a long count would make the store seem not to answer.
    const counting = clock.within(storePatience / 2, checking).then(() => this.#counts.refresh());
    await Promise.all([
      clock.within(patience, Promise.allSettled(figures)),
      clock.within(storePatience, Promise.allSettled([verdict, counting])),
    ]);
    return {
      ready: ready && !deadlines.stopRequested,
      ...sumOf([NO_FIGURES, ...this.#figures.values()]),
      ...this.#counts.value ?? UNCOUNTED,
    };
  }

  async details(choice: RunChoice): Promise<EntityDetails> {
    const [failing, setAside, kinds] = await Promise.all([
      this.#readHosts("failing"),
      this.#readStore("setAside", MOST_LISTED),
      this.#readStore("isWorkflow"),
    ]);
    return {
      failing: failing.flat().sort((a, b) => b.time - a.time).slice(0, MOST_LISTED),
      setAside: setAside.flat().slice(0, MOST_LISTED),
      runs: kinds[0] ? await this.#runs(choice) : undefined,
    };
  }

  async #runs(choice: RunChoice): Promise<Runs | undefined> {
    await this.#runCounts.refresh();
    const counts = this.#runCounts.value;
    if (counts === undefined) return undefined;
    const statuses = Object.keys(counts) as (keyof RunCounts)[];
    const status = statuses.find((each) => each === choice.status) ??
      statuses.find((each) => counts[each] > 0) ?? statuses[0];
    const keys = (await this.#readStore("findRuns", status, MOST_LISTED)).flat().sort()
      .slice(0, MOST_LISTED);
    const key = choice.key ?? keys.at(0);
    if (key === undefined) return { counts, status, keys, key, run: undefined };
    // Its own host also knows the steps that are under way.
    const { hosts } = this.#monitored;
    const run = await read(this.#main.peers, hosts[coreOf(key, hosts.length)], "run", key)
      .catch((error) => ({
        status: "unreadable",
        error: textOf(error),
        steps: [],
        partial: false,
      }));
    return { counts, status, keys, key, run };
  }

  async #isReady(): Promise<boolean> {
    const { isReady } = this.#monitored;
    return await isReady?.() ?? (await this.#readHosts("isReady")).every(Boolean);
  }

  #readHosts<K extends Kind>(kind: K, ...args: Arguments<K>): Promise<Reading<K>[]> {
    const { hosts } = this.#monitored;
    return Promise.all(hosts.map((host) => read(this.#main.peers, host, kind, ...args)));
  }

  /** Asks the hosts that between them see all of the store. If any one does, a stuck core is passed over. */
  async #readStore<K extends Kind>(kind: K, ...args: Arguments<K>): Promise<Reading<K>[]> {
    const { hosts, sharded } = this.#monitored;
    const { peers } = this.#main;
    if (sharded || hosts.length === 0) return await this.#readHosts(kind, ...args);
    const quickest = await Promise.any(
      hosts.map((host) => read(peers, host, "figures").then(() => host)),
    );
    return [await read(peers, quickest, kind, ...args)];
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
