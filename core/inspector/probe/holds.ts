import type { Cell } from "../../actors/cell.ts";
import type { Asker } from "../../records/address.ts";
import { requestId } from "../../records/ticket.ts";
import type { Thread } from "../../thread/thread.ts";
import type { HeldAsks } from "../queries.ts";
import { stateOf } from "./census.ts";
import type { Scans, Walk } from "./scans.ts";

const MOST_LISTED = 8;
/** How far into a mailbox asks are looked for. */
const MOST_MESSAGES = 1000;

interface Sighting {
  readonly cell: Cell;
  readonly obstacle: object;
  readonly since: number;
}

/** Finds the actors of one thread that keep others waiting, by seeing the same obstacle again. */
export class Holds {
  readonly #thread: Thread;
  readonly #scans: Scans;
  /** By the obstacle. The engine keeps no time for a turn, which would cost every message. */
  readonly #firstSeen = new WeakMap<object, number>();

  constructor(thread: Thread, scans: Scans) {
    this.#thread = thread;
    this.#scans = scans;
  }

  async list(): Promise<HeldAsks[]> {
    const sightings = await this.#scans.run("holds", (walk) => this.#longest(walk));
    return sightings.filter(({ cell, obstacle }) => this.#obstacleIn(cell) === obstacle)
      .map(({ cell, since }) => ({
        hold: { ...stateOf(cell), since, delaysStop: this.#delaysStop(cell) },
        requests: requestsIn(cell),
      }));
  }

  async #longest(walk: Walk): Promise<Sighting[]> {
    const { cells, clock } = this.#thread;
    const now = clock.now();
    const longest: Sighting[] = [];
    await walk(cells.slots, (cell) => {
      const obstacle = this.#obstacleIn(cell);
      if (obstacle === undefined) return;
      const since = this.#firstSeen.get(obstacle) ?? now;
      this.#firstSeen.set(obstacle, since);
      if (longest.length === MOST_LISTED && since >= longest.at(-1)!.since) return;
      longest.push({ cell, obstacle, since });
      longest.sort((a, b) => a.since - b.since).splice(MOST_LISTED);
    });
    return longest;
  }

  /** An object that stays the same for as long as the actor gets no further. */
  #obstacleIn(cell: Cell): object | undefined {
    const { gone, mailbox, phase, scope, turn } = cell;
    // A parent that stops its children is not to blame for them.
    if (gone || scope?.refusesChildren) return undefined;
    if (this.#delaysStop(cell)) return turn ?? cell;
    if (turn === undefined) return phase === "running" ? undefined : mailbox?.first;
    // A told handler that nothing waits behind may be a loop that is meant to last.
    return cell.hasMail || turn.ticket > 0 || phase !== "running" ? turn : undefined;
  }

  #delaysStop({ ending, extras, scope, turn }: Cell): boolean {
    if (ending) return true;
    if (turn === undefined && !scope?.hasWorkToFinish) return false;
    return extras?.stopRequests !== undefined || this.#thread.deadlines.engineStopping;
  }
}

function requestsIn({ mailbox, turn }: Cell): number[] {
  const askers: Asker[] = turn ? [turn] : [];
  for (let next = mailbox?.first; next && askers.length < MOST_MESSAGES; next = next.next) {
    askers.push(next);
  }
  return askers.filter(({ ticket }) => ticket > 0)
    .map(({ sender, ticket }) => requestId(sender, ticket));
}
