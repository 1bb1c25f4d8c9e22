import { threadOf } from "../records/address.ts";
import type { Clock } from "../util/clock.ts";
import type { Peers, Waiter } from "../records/services.ts";

/** How long a search waits for a thread's waiters before it goes on without them. */
const QUERY_TIMEOUT = 250;
const COMPLETE_TIMEOUT = 5000;

/** After a search comes a pause this many times as long, so that searching stays a small cost. */
const PAUSE_FACTOR = 3;
const LONGEST_PAUSE = 400;

/**
 * Finds actors that wait for each other, from the main thread.
 *
 * An actor is stuck only if all that it awaits is blocked by stuck actors: any other answer might
 * be the one it needs. The threads report at different moments, so a cycle counts only if a second
 * round finds the very same turns waiting for the very same requests.
 */
export class DeadlockDetector {
  readonly #peers: Peers;
  readonly #clock: Clock;
  readonly #threads = new Set<number>();
  #searching = false;
  #again = false;

  constructor(peers: Peers, clock: Clock) {
    this.#peers = peers;
    this.#clock = clock;
  }

  async suspect(thread: number): Promise<void> {
    this.#threads.add(thread);
    this.#again = true;
    if (this.#searching) return;
    this.#searching = true;
    while (this.#again) {
      this.#again = false;
      const start = this.#clock.now();
      await this.#search();
      await this.#clock.sleep(Math.min((this.#clock.now() - start) * PAUSE_FACTOR, LONGEST_PAUSE));
    }
    this.#searching = false;
  }

  async #search(): Promise<void> {
    // A handler may await a million requests. A cycle among the first of each is a cheap first sign.
    if (stuckAmong(await this.#collect(false)).length === 0) return;
    const seen = new Set(stuckAmong(await this.#collect(true)).map(fingerprint));
    if (seen.size === 0) return;
    const again = (await this.#collect(true)).filter((each) => seen.has(fingerprint(each)));
    for (const cycle of cyclesOf(stuckAmong(again))) this.#break(cycle);
  }

  async #collect(complete: boolean): Promise<Waiter[]> {
    const found: Waiter[][] = [];
    const queries = [...this.#threads].map(async (thread) => {
      // It is dropped until it answers, so that a blocked core is not asked again and again.
      this.#threads.delete(thread);
      const waiters = await this.#peers.query(thread).waiters(complete);
      if (waiters.length > 0) this.#threads.add(thread);
      found.push(waiters);
    });
    // Complete lists can be long, and come from threads that have just shown that they answer.
    await this.#clock.within(
      complete ? COMPLETE_TIMEOUT : QUERY_TIMEOUT,
      Promise.allSettled(queries),
    );
    // A group's restart may be waiting for one of these, on a thread that has no slow request.
    if (!complete && found.flat().some(({ blocks }) => blocks.some((id) => id < 0))) {
      for (const thread of this.#peers.all) this.#threads.add(thread);
    }
    return found.flat();
  }

  #break(cycle: Waiter[]): void {
    const victim = cycle.reduce((best, each) => each.first.rank >= best.first.rank ? each : best);
    const start = cycle.indexOf(victim);
    const labels = [...cycle.slice(start), ...cycle.slice(0, start + 1)].map(({ label }) => label);
    const explanation = `deadlock, since ${labels[0]} waits for ` +
      `${labels.slice(1).join(", which waits for ")}. Use tell, or free a mailbox with ctx.later()`;
    this.#peers.notify(threadOf(victim.key)).breakDeadlock(victim.first.ticket, explanation);
  }
}

function fingerprint({ key, turn, awaits }: Waiter): string {
  return `${key} ${turn} ${awaits}`;
}

/** Finds the waiter that awaits, or blocks, each request. */
function byRequest(waiters: Waiter[], role: "awaits" | "blocks"): Map<number, Waiter> {
  return new Map(waiters.flatMap((each) => each[role].map((id) => [id, each] as const)));
}

/** Those that nothing outside the group can set going. */
function stuckAmong(waiters: Waiter[]): Waiter[] {
  const blockers = byRequest(waiters, "blocks");
  const askers = byRequest(waiters, "awaits");
  const free = new Set(waiters.filter(({ awaits }) => awaits.some((id) => !blockers.has(id))));
  // The set grows as it is walked: whoever waits for one that may go on may go on too.
  for (const { blocks } of free) {
    for (const id of blocks) if (askers.has(id)) free.add(askers.get(id)!);
  }
  return waiters.filter((waiter) => !free.has(waiter));
}

/** Cycles that share no actor. Every stuck actor leads into one. */
function cyclesOf(stuck: Waiter[]): Waiter[][] {
  const blockers = byRequest(stuck, "blocks");
  const visited = new Set<Waiter>();
  const cycles: Waiter[][] = [];
  for (let waiter of stuck) {
    const path: Waiter[] = [];
    for (; !visited.has(waiter); waiter = blockers.get(waiter.first.id)!) {
      visited.add(waiter);
      path.push(waiter);
    }
    if (path.includes(waiter)) cycles.push(path.slice(path.indexOf(waiter)));
  }
  return cycles;
}
