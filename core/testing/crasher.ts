import type { ActorKey } from "../records/address.ts";
import type { Crashable, Crashes } from "../thread/platform.ts";
import type { Thread } from "../thread/thread.ts";

/** Mail takes two hops to an entity: to its host, or to one that looks it up, and on from there. */
const HOPS = 2;

/**
 * Crashes all the hosts of a simulation in one instant, and restarts them in another. In between they
 * swallow the mail that was on its way.
 */
export class Crasher implements Crashes {
  readonly hosts: Set<Crashable> = new Set();
  readonly killed: Set<ActorKey> = new Set();
  readonly random: (() => number) | undefined;
  readonly #threads: () => Thread[];
  #moments = 0;
  #down: Promise<void> | undefined = undefined;

  /** Without `random`, nothing crashes unasked. */
  constructor(threads: () => Thread[], random: (() => number) | undefined) {
    this.#threads = threads;
    this.random = random;
  }

  /** The chance falls as they are counted, so a short run is hit, and a long one gets on. */
  mayCrash(): void {
    if (this.#down === undefined && this.random!() * (++this.#moments + 2) < 1) this.#begin();
  }

  async crash(): Promise<void> {
    while (this.#down !== undefined) await this.#down;
    this.#begin();
    await this.#down;
  }

  #begin(): void {
    const threads = this.#threads();
    if (threads[0].deadlines.engineStopping) return;
    const hosts = [...this.hosts];
    this.#down = this.#restart(threads, hosts, hosts.map((host) => host.crash()));
  }

  async #restart(threads: Thread[], hosts: Crashable[], writes: Promise<unknown>[]): Promise<void> {
    await Promise.all(writes);
    for (let hop = 0; hop < HOPS; hop++) {
      await Promise.allSettled(
        threads.flatMap(({ peers }) => peers.all.map((other) => peers.query(other).ping())),
      );
    }
    // Only now, so that an asker who tries again at once does not fail twice for one crash.
    for (const { requests } of threads) {
      for (const pending of requests.table.all()) {
        if (hosts.some((host) => host.hasLost(pending))) {
          requests.refuse(pending, "stopped", "its process has crashed");
        }
      }
    }
    this.#down = undefined;
    for (const host of hosts) host.restart();
  }
}
