import { threadOf } from "../base/address.ts";
import type { Clock } from "../base/clock.ts";
import type { Peers, Suspect } from "../base/services.ts";

/** How long a search waits for a thread's suspects before it goes on without them. */
const QUERY_TIMEOUT = 250;

/** One link of a cycle: an actor, and the request by which it waits for the next. */
interface Step {
  readonly suspect: Suspect;
  readonly request: Suspect["awaits"][number];
}

/**
 * Finds actors that wait for each other, from the main thread.
 *
 * An actor is stuck only if all that it awaits is blocked by stuck actors: any other answer might
 * be the one it needs. The threads report at different moments, so a cycle counts only if a second
 * round finds the very same turns waiting for the very same requests.
 */
export class Deadlocks {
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
      await this.#search();
    }
    this.#searching = false;
  }

  async #search(): Promise<void> {
    const first = stuckAmong(await this.#collect());
    if (first.length === 0) return;
    const seen = new Set(first.map(fingerprint));
    const stuck = stuckAmong((await this.#collect()).filter((each) => seen.has(fingerprint(each))));
    for (const cycle of cyclesOf(stuck)) this.#break(cycle);
  }

  async #collect(): Promise<Suspect[]> {
    const found: Suspect[][] = [];
    const queries = [...this.#threads].map(async (thread) => {
      // It is dropped until it answers, so that a blocked core is not asked again and again.
      this.#threads.delete(thread);
      const suspects = await this.#peers.query(thread).suspects();
      if (suspects.length > 0) this.#threads.add(thread);
      found.push(suspects);
    });
    await this.#clock.within(QUERY_TIMEOUT, Promise.allSettled(queries));
    return found.flat();
  }

  #break(cycle: Step[]): void {
    const victim = cycle.reduce((best, step) =>
      step.request.rank >= best.request.rank ? step : best
    );
    const start = cycle.indexOf(victim);
    const labels = [...cycle.slice(start), ...cycle.slice(0, start + 1)]
      .map(({ suspect }) => suspect.label);
    const explanation = `deadlock, since ${labels[0]} waits for ` +
      `${labels.slice(1).join(", which waits for ")}. Use tell, or free a mailbox with ctx.later()`;
    this.#peers.notify(threadOf(victim.suspect.key))
      .breakDeadlock(victim.request.ticket, explanation);
  }
}

function fingerprint({ key, turn, awaits }: Suspect): string {
  return `${key} ${turn} ${awaits.map(({ id }) => id)}`;
}

function blockersAmong(suspects: Suspect[]): Map<number, Suspect> {
  return new Map(suspects.flatMap((suspect) => suspect.blocks.map((id) => [id, suspect] as const)));
}

/** Those that nothing outside the group can set going. */
function stuckAmong(suspects: Suspect[]): Suspect[] {
  const blockers = blockersAmong(suspects);
  const waiters = new Map(
    suspects.flatMap((each) => each.awaits.map(({ id }) => [id, each] as const)),
  );
  const free = new Set(suspects.filter(({ awaits }) => awaits.some(({ id }) => !blockers.has(id))));
  // The set grows as it is walked: whoever waits for one that may go on may go on too.
  for (const { blocks } of free) {
    for (const id of blocks) if (waiters.has(id)) free.add(waiters.get(id)!);
  }
  return suspects.filter((suspect) => !free.has(suspect));
}

/** Cycles that share no actor. Every stuck actor leads into one. */
function cyclesOf(stuck: Suspect[]): Step[][] {
  const blockers = blockersAmong(stuck);
  const visited = new Set<Suspect>();
  const cycles: Step[][] = [];
  for (let suspect of stuck) {
    const path: Step[] = [];
    while (!visited.has(suspect)) {
      visited.add(suspect);
      const request = suspect.awaits[0];
      path.push({ suspect, request });
      suspect = blockers.get(request.id)!;
    }
    const start = path.findIndex((step) => step.suspect === suspect);
    if (start >= 0) cycles.push(path.slice(start));
  }
  return cycles;
}
