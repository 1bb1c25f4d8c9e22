import type { Cell } from "../actors/cell.ts";
import { type Asker, isActor } from "../records/address.ts";
import { QUEUED } from "../records/counters.ts";
import { MAIL, READY, SPAWN } from "../records/record.ts";
import type { Peers, Waiter } from "../records/services.ts";
import { requestId } from "../records/ticket.ts";
import { DISMISSAL, type Pending } from "../send/pending.ts";
import type { Requests } from "../send/requests.ts";
import type { Clock } from "../util/clock.ts";
import type { Alarm } from "../util/heap.ts";
import { holdsUpGroup, stepOf } from "./group_waits.ts";

/** Milliseconds between reports: the first gap, and the longest that they double up to. */
const FIRST_GAP = 50;
const LONGEST_GAP = 1000;
/** A cycle can close with no new request, as when one is awaited late, so reports go on a while. */
const REPORT_FOR = 30_000;
/** A report costs in proportion to its waiters, so each puts it off by this many milliseconds. */
const DELAY_PER_WAITER = 0.05;
/** So it does to the thread's requests and queued mail, which put it off by a second at most. */
const DELAY_PER_REQUEST = 0.02;

/** One thread's part in finding deadlocks: it says who waits for what, and who blocks what. */
export class WaitGraph {
  readonly #peers: Peers;
  readonly #clock: Clock;
  readonly #requests: Requests;
  readonly #row: Float64Array;
  /** Actors, and the turn in which each made a request that has waited a while. */
  readonly #slow = new Map<Cell, number>();
  #nextReport: Alarm | undefined = undefined;
  #reportIsNear = false;
  #lastChange = 0;
  #putOff = false;

  constructor(peers: Peers, clock: Clock, requests: Requests, row: Float64Array) {
    this.#peers = peers;
    this.#clock = clock;
    this.#requests = requests;
    this.#row = row;
  }

  /** The handler that holds `cell`'s mailbox has a request that is taking a while. */
  notice(cell: Cell): void {
    const { serial } = cell.turn!;
    // One handler may bring a million requests here. The first has seen to the next report.
    if (this.#reportIsNear && this.#slow.get(cell) === serial) return;
    this.#reportIsNear = true;
    this.#slow.set(cell, serial);
    const now = this.#lastChange = this.#clock.now();
    if (this.#putOff || (this.#nextReport?.due ?? Infinity) <= now + FIRST_GAP) return;
    this.#clock.cancel(this.#nextReport);
    this.#nextReport = this.#clock.at(now, this.#report);
  }

  /** That handler has stopped sleeping, and may now wait for nothing but its requests. */
  woke(cell: Cell): void {
    if (this.#slow.get(cell) === cell.turn?.serial) this.notice(cell);
  }

  list(complete: boolean): Waiter[] {
    this.#prune();
    return [...this.#slow.keys()].flatMap((cell) => this.#describe(cell, complete) ?? []);
  }

  /** Rejects one request of a cycle. */
  break(ticket: number, explanation: string): void {
    const pending = this.#requests.table.get(ticket);
    if (pending !== undefined) {
      this.#requests.giveUp(pending, "deadlock", pending.error("deadlock", explanation));
    }
  }

  readonly #report = (): void => {
    const quietFor = this.#clock.now() - this.#lastChange;
    this.#nextReport = undefined;
    this.#prune();
    const load = this.#requests.table.size + this.#row[QUEUED];
    const delay = this.#slow.size * DELAY_PER_WAITER +
      Math.min(load * DELAY_PER_REQUEST, LONGEST_GAP);
    this.#putOff = !this.#putOff && delay > 1;
    if (this.#putOff) return void (this.#nextReport = this.#clock.after(delay, this.#report));
    this.#reportIsNear = false;
    if (this.#slow.size === 0 || quietFor > REPORT_FOR) return;
    this.#peers.notify(this.#peers.main).suspectDeadlock(this.#peers.self);
    const gap = Math.min(Math.max(quietFor, FIRST_GAP), LONGEST_GAP);
    this.#nextReport = this.#clock.after(gap, this.#report);
  };

  #prune(): void {
    for (const [cell, serial] of this.#slow) {
      if (cell.turn?.serial !== serial) this.#slow.delete(cell);
    }
  }

  #describe(cell: Cell, complete: boolean): Waiter | undefined {
    const turn = cell.turn!;
    // A handler that also sleeps may be racing the two, and will wake by itself.
    for (const sleep of cell.scope?.sleeps ?? []) if (sleep.turn === turn.mark) return undefined;
    const blocks = [...blockedBy(cell), ...holdsUpGroup(cell) ? [stepOf(cell.key)] : []];
    if (blocks.length === 0) return undefined;
    const awaited = this.#requests.awaitedBy(cell, complete ? Infinity : 1);
    if (awaited.length === 0) return undefined;
    const awaits = awaited.map((pending) => this.#requests.idOf(pending));
    const [{ ticket }] = awaited;
    return {
      key: cell.key,
      label: `${cell.label} in ${turn.method.name}`,
      turn: turn.serial,
      first: { id: awaits[0], ticket, rank: rankOf(awaited[0]) },
      awaits,
      blocks,
    };
  }
}

/** Rejecting an ask does the least harm; rejecting a parent's wait for its child, the most. */
function rankOf(pending: Pending): number {
  const { kind } = pending;
  if (kind === MAIL) return 4;
  if (kind === READY) return 3;
  if (kind === SPAWN) return 1;
  return pending.is(DISMISSAL) ? 0 : 2;
}

/** The requests that cannot be answered until an actor's mailbox is free. */
export function blockedBy(cell: Cell): number[] {
  const ids: number[] = [];
  const add = (asker: Asker | undefined): void => {
    if (asker === undefined || asker.ticket <= 0 || !isActor(asker.sender)) return;
    ids.push(requestId(asker.sender, asker.ticket));
  };
  add(cell.turn);
  cell.extras?.stopRequests?.forEach(add);
  add(cell.extras?.spawnRequest);
  for (let message = cell.mailbox?.first; message; message = message.next) add(message);
  return ids;
}
