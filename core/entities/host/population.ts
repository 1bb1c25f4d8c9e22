import type { Clock } from "../../util/clock.ts";
import type { Alarm } from "../../util/heap.ts";
import { List, type ListNode } from "../../util/list.ts";

/** Loads that may be under way. A load waits behind earlier saves, so this paces those too. */
const MAX_LOADING = 256;
/** With this many keys waiting to start, those who can wait with more are asked to. */
const CROWD = 1024;
/** Idleness is counted in sweeps, so that a message costs no look at the clock. */
const SWEEPS_PER_TIMEOUT = 4;
/** The most that one sweep looks at before others get the core. */
const SWEEP_SIZE = 1024;
/** The most that a start looks at in search of one to stop. */
const SEARCH_SIZE = 16;
/** The most that may be exempt from the idle time-out. */
const MAX_EXEMPT = 1000;
/** Milliseconds between tries to get back under the limit: the first gap, and the longest. */
const FIRST_GAP = 5;
const LONGEST_GAP = 1000;

export interface Resident extends ListNode<Resident> {
  usedAt: number;
  /** Whether it reports all its mail by `touch`, which costs each message a little. */
  watched: boolean;
  /** Whether a caller could tell if it were stopped now. */
  readonly busy: boolean;
  /** Settles when it is done with the store, which never depends on another resident. */
  start(): Promise<unknown>;
  /** Calls `leave` at once. */
  stop(): void;
}

/**
 * Decides when one host's instances start and stop. The limit gives way while none can be
 * stopped, since a busy one may be waiting for the very key that is to start.
 */
export class Population {
  readonly #clock: Clock;
  readonly #limit: number;
  readonly #sweepInterval: number;
  readonly #waiting = new List<Resident>();
  /** The least recently used first. */
  readonly #live = new List<Resident>();
  /** Those that run, and that no sweep looks at. */
  readonly #exempt = new List<Resident>();
  /** Those that are known to have been used since the last look for one to stop. */
  #unwatched: Resident[] = [];
  #loading = 0;
  #sweeps = 0;
  #closed = false;
  #nextSweep: Alarm | undefined = undefined;
  #nextTrim: Alarm | undefined = undefined;
  #room: PromiseWithResolvers<void> | undefined = undefined;

  constructor(clock: Clock, limit: number, idleTimeout: number) {
    this.#clock = clock;
    this.#limit = limit;
    this.#sweepInterval = Math.max(1, idleTimeout / SWEEPS_PER_TIMEOUT);
  }

  /** Starts a resident, now or when its turn comes. */
  enter(resident: Resident): void {
    if (this.#closed) return;
    this.#waiting.add(resident);
    this.#admit();
  }

  /** Counts a resident as running and just used: one that starts, or has left and not stopped. */
  keep(resident: Resident): void {
    if (this.#closed) return;
    this.#watchAll();
    resident.usedAt = this.#sweeps;
    this.#live.add(resident);
    this.#nextSweep ??= this.#clock.after(this.#sweepInterval, this.#tick);
    if (this.#live.size > this.#limit) this.#trimSoon();
  }

  touch(resident: Resident): void {
    resident.usedAt = this.#sweeps;
    if (resident.younger !== undefined && this.#live.delete(resident)) this.#live.add(resident);
  }

  /** `touch`, for mail that comes by way of the host, and so need not be watched for. */
  use(resident: Resident): void {
    this.touch(resident);
    if (!resident.watched || resident.list !== this.#live) return;
    resident.watched = false;
    this.#unwatched.push(resident);
  }

  leave(resident: Resident): void {
    if (this.#live.delete(resident) || this.#exempt.delete(resident)) return;
    this.#waiting.delete(resident);
  }

  /** Has the idle time-out pass over a resident, unless too many have asked for that. */
  exempt(resident: Resident): void {
    if (this.#exempt.size < MAX_EXEMPT && this.#live.delete(resident)) this.#exempt.add(resident);
  }

  endExemption(resident: Resident): void {
    if (this.#exempt.delete(resident)) this.keep(resident);
  }

  /** How many are running, or starting. */
  get active(): number {
    return this.#live.size + this.#exempt.size;
  }

  /** How many wait to start. */
  get waiting(): number {
    return this.#waiting.size;
  }

  /** Resolves when few keys are waiting to start; is `undefined` if few are. */
  get room(): Promise<void> | undefined {
    if (this.#waiting.size < CROWD) return undefined;
    return (this.#room ??= Promise.withResolvers()).promise;
  }

  close(): void {
    this.#closed = true;
    this.#clock.cancel(this.#nextSweep);
    this.#clock.cancel(this.#nextTrim);
    this.#room?.resolve();
  }

  #watchAll(): void {
    if (this.#unwatched.length === 0) return;
    for (const resident of this.#unwatched) resident.watched = true;
    this.#unwatched = [];
  }

  #admit(): void {
    if (this.#closed) return;
    const live = this.#live;
    for (let next; (next = this.#waiting.oldest) !== undefined && this.#loading < MAX_LOADING;) {
      this.#trim(this.#limit - 1, SEARCH_SIZE);
      if (live.size >= this.#limit && this.#loading > 0) break;
      this.#waiting.delete(next);
      this.keep(next);
      this.#loading++;
      next.start().then(this.#loaded, this.#loaded);
    }
    if (this.#room === undefined || this.#waiting.size >= CROWD / 2) return;
    this.#room.resolve();
    this.#room = undefined;
  }

  readonly #loaded = (): void => {
    this.#loading--;
    this.#admit();
  };

  /** Stops residents until `size` are left, or it has met `mostBusy` that are busy. */
  #trim(size: number, mostBusy: number): void {
    const live = this.#live;
    // At the limit, none is spared.
    if (this.active > size) { while (this.#exempt.oldest) this.endExemption(this.#exempt.oldest); }
    for (let left = Math.min(mostBusy, live.size); left > 0 && live.size > Math.max(size, 0);) {
      if (!this.#stopOldest()) left--;
    }
  }

  #trimSoon(): void {
    if ((this.#nextTrim?.due ?? Infinity) <= this.#clock.now() + FIRST_GAP) return;
    this.#clock.cancel(this.#nextTrim);
    this.#trimAfter(FIRST_GAP);
  }

  #trimAfter(gap: number): void {
    this.#nextTrim = this.#clock.after(gap, () => {
      this.#nextTrim = undefined;
      this.#trim(this.#limit, SWEEP_SIZE);
      if (this.#live.size > this.#limit) this.#trimAfter(Math.min(2 * gap, LONGEST_GAP));
    });
  }

  readonly #tick = (): void => {
    this.#sweeps++;
    this.#watchAll();
    this.#sweep();
  };

  readonly #sweep = (): void => {
    const live = this.#live;
    const expired = this.#sweeps - SWEEPS_PER_TIMEOUT;
    for (let left = SWEEP_SIZE; live.oldest !== undefined && live.oldest.usedAt < expired; left--) {
      if (left === 0) return void (this.#nextSweep = this.#clock.after(0, this.#sweep));
      this.#stopOldest();
    }
    this.#nextSweep = live.oldest && this.#clock.after(this.#sweepInterval, this.#tick);
  };

  /** One that is busy counts as used now. Tells whether it was stopped. */
  #stopOldest(): boolean {
    const oldest = this.#live.oldest!;
    const { busy } = oldest;
    if (busy) this.touch(oldest);
    else oldest.stop();
    return !busy;
  }
}
