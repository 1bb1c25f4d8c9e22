import type { RunQueue } from "../actors/run_queue.ts";
import type { Timers } from "../actors/timers.ts";
import type { Doorbell } from "../channel/doorbell.ts";
import { AWAKE_SINCE, LOAD, LOAD_TIME, loadAfter, OVERDUE, PASSES } from "../records/counters.ts";
import { type Method, PASS_BUDGET } from "../records/method.ts";
import type { Outbox } from "../send/outbox.ts";
import type { SpawnBacklog } from "../send/spawn_backlog.ts";
import type { Clock } from "../util/clock.ts";
import type { Dispatcher } from "./dispatcher.ts";
import type { Work } from "./platform.ts";

/** Milliseconds. A budget that takes longer to spend has met a slow method. */
const SLOW = 0.25;
const PASS_COST = 2;
/** While mailboxes work off what the rings have just added, the rings wait: this long at most. */
const LONGEST_INTAKE_PAUSE = 0.5;
/** That pause ends after this many passes in which no message could run. */
const IDLE_PASSES_IN_PAUSE = 8;
const PASSES_BESIDE_A_PRODUCER = 16;
/** Milliseconds between readings of the CPU time, each of which is a system call. */
const LOAD_INTERVAL = 20;

export interface SchedulerParts {
  readonly self: number;
  readonly row: Float64Array;
  readonly mainRow: Float64Array;
  readonly cpuTime: () => number;
  readonly doorbell: Doorbell;
  readonly clock: Clock;
  readonly outbox: Outbox;
  readonly runQueue: RunQueue;
  readonly spawns: SpawnBacklog;
  readonly timers: Timers;
  /** One for each thread that sends to this one, by its index. */
  readonly dispatchers: readonly Dispatcher[];
}

/**
 * Shares each pass of a thread between its timers, ticks, mailboxes and rings.
 *
 * The clock is too dear to read for each message, so it is read when a budget is spent, and each
 * method has a cost that is learned from how long that took. A fast method gets 128 calls to a
 * budget, and a slow one spends it all, so that its answer is published and timers run before the
 * next.
 */
export class Scheduler implements Work {
  readonly doorbell: Doorbell;
  pause: Promise<void> | undefined = undefined;
  #onResumed: (() => void) | undefined = undefined;
  /** The dispatcher that the pause is for, if any. */
  #waiting: Dispatcher | undefined = undefined;
  readonly #parts: SchedulerParts;
  /** Which goes first in the next pass: a dispatcher, or past the last of them the run queue. */
  #firstSource = 0;
  #budget = PASS_BUDGET;
  #lastMethod: Method | undefined = undefined;
  #heardFromOthers = false;
  #lastIntake = 0;
  #idlePasses = IDLE_PASSES_IN_PAUSE;
  #passesThatOnlyFlushed = 0;
  #caughtUp = false;
  #cpuTime = 0;

  constructor(parts: SchedulerParts) {
    this.#parts = parts;
    this.doorbell = parts.doorbell;
  }

  get nextDue(): number {
    return this.#parts.clock.nextDue;
  }

  get sources(): number {
    return this.#parts.dispatchers.length + 1;
  }

  takeConversing(): boolean {
    const { outbox } = this.#parts;
    const conversing = this.#heardFromOthers || outbox.conversing;
    this.#heardFromOthers = outbox.conversing = false;
    return conversing;
  }

  hasWork(): boolean {
    const { runQueue, outbox, spawns, timers } = this.#parts;
    return runQueue.hasWork() || outbox.hasWork() || timers.ticking || !spawns.isEmpty ||
      this.poll(1);
  }

  poll(times: number): boolean {
    const { dispatchers } = this.#parts;
    let source = this.#firstSource;
    for (let left = times * dispatchers.length; left > 0; left--, source++) {
      if (source >= dispatchers.length) source = 0;
      if (dispatchers[source].reader.poll() === false) continue;
      // Those passed over have nothing, so this is still the next in turn.
      if (times > 1) this.#firstSource = source;
      return true;
    }
    return false;
  }

  get spent(): boolean {
    return this.#budget <= 0;
  }

  pass(now: number): void {
    const { sources } = this;
    const { outbox, spawns } = this.#parts;
    const budget = this.#budget;
    const busy = this.#beginPass(now);
    if (this.#pausesIntake(now)) this.#runSource(sources - 1, true);
    else {
      this.#lastIntake = now;
      this.#parts.runQueue.growth = 0;
      for (let left = sources; left > 0 && this.#budget > 0 && this.pause === undefined; left--) {
        this.#runSource(this.#firstSource, true);
        if (++this.#firstSource === sources) this.#firstSource = 0;
      }
    }
    const idle = this.#budget === budget;
    this.#budget -= busy ? PASS_BUDGET : PASS_COST;
    // A thread that is never idle still gets on with its spawns, a parent to a budget.
    if (!spawns.isEmpty && (idle || this.spent)) spawns.releaseLatest();
    // Some code is sending from a chain of microtasks. Passes between them would only slow it.
    if (!idle || !outbox.hasUnflushed) this.#passesThatOnlyFlushed = 0;
    else if (++this.#passesThatOnlyFlushed > PASSES_BESIDE_A_PRODUCER) this.#beginPause(undefined);
    outbox.flush();
  }

  step(now: number, source: number): void {
    this.#beginPass(now);
    this.#budget = 1;
    this.#runSource(source, false);
    while (!this.#parts.spawns.isEmpty) this.#parts.spawns.releaseLatest();
    this.#parts.outbox.flush();
  }

  /** Goes on with the ring that waits for an async handler. Each such message costs one microtask. */
  resume(): void {
    const dispatcher = this.#waiting;
    if (dispatcher === undefined) return;
    this.#budget = dispatcher.run(this.#budget, true);
    this.#lastMethod = dispatcher.lastMethod;
    if (dispatcher.waiting === false) this.endPause();
  }

  endPause(): void {
    this.#parts.outbox.flush();
    this.#onResumed?.();
    this.pause = this.#onResumed = this.#waiting = undefined;
  }

  took(ms: number): void {
    const method = this.#lastMethod;
    if (method !== undefined) method.cost = ms > SLOW ? PASS_BUDGET : method.cost + 1 >> 1;
    this.#lastMethod = undefined;
    this.#budget = PASS_BUDGET;
  }

  /** The load is by CPU time, since I/O callbacks run while the loop is parked. */
  noteAwake(awake: boolean, now: number): void {
    const { cpuTime, row } = this.#parts;
    const elapsed = now - row[LOAD_TIME];
    row[AWAKE_SINCE] = awake ? now : 0;
    if (elapsed < LOAD_INTERVAL) return;
    const before = this.#cpuTime;
    this.#cpuTime = cpuTime();
    row[LOAD] = loadAfter(row[LOAD], Math.min(1, (this.#cpuTime - before) / elapsed), elapsed);
    row[LOAD_TIME] = now;
  }

  /** Ends the discarding of mail: what comes from now on is part of the stop itself. */
  catchUp(): void {
    this.#caughtUp = true;
    for (const dispatcher of this.#parts.dispatchers) dispatcher.discarding = false;
  }

  /** Tells whether it set off code whose cost is not known. */
  #beginPass(now: number): boolean {
    const { clock, dispatchers, mainRow, row, timers } = this.#parts;
    row[PASSES]++;
    if (mainRow[OVERDUE] !== 0 && !this.#caughtUp) {
      for (const dispatcher of dispatchers) dispatcher.discarding = true;
    }
    if (clock.nextDue > now && !timers.ticking) return false;
    clock.ringDue(now);
    timers.tick();
    return true;
  }

  #beginPause(dispatcher: Dispatcher | undefined): void {
    this.#waiting = dispatcher;
    this.pause = new Promise((resolve) => this.#onResumed = resolve);
  }

  /** Queued async handlers take a pass each. Read at full speed, the rings would swamp their mailboxes. */
  #pausesIntake(now: number): boolean {
    return this.#parts.runQueue.growth > 0 && this.#idlePasses < IDLE_PASSES_IN_PAUSE &&
      now - this.#lastIntake < LONGEST_INTAKE_PAUSE;
  }

  #runSource(source: number, mayWait: boolean): void {
    const { dispatchers, runQueue, outbox, self } = this.#parts;
    const budget = this.#budget;
    if (source < dispatchers.length) {
      const dispatcher = dispatchers[source];
      const unpublished = source === self && outbox.loopback.hasUnflushed;
      if (!unpublished && dispatcher.reader.poll() === false) return;
      this.#budget = dispatcher.run(budget, mayWait);
      if (dispatcher.waiting === true) this.#beginPause(dispatcher);
      if (this.#budget === budget) return;
      this.#lastMethod = dispatcher.lastMethod;
      if (source !== self) this.#heardFromOthers = true;
    } else if (runQueue.hasWork()) {
      this.#idlePasses = 0;
      this.#budget = runQueue.run(budget);
      this.#lastMethod = runQueue.lastMethod;
    } else if (this.#idlePasses < IDLE_PASSES_IN_PAUSE) this.#idlePasses++;
  }
}
