import type { Mailroom } from "../actors/mailroom.ts";
import type { Timers } from "../actors/timers.ts";
import { OVERDUE, PASSES } from "../base/board.ts";
import type { Clock } from "../base/clock.ts";
import { type Method, PASS_BUDGET } from "../base/method.ts";
import type { Work } from "../base/platform.ts";
import type { Post } from "../calls/post.ts";
import type { Doorbell } from "../mailbox/doorbell.ts";
import type { Dispatcher } from "./dispatcher.ts";

/** Milliseconds. A pass that takes longer has met a slow method. */
const SLOW_PASS = 0.25;
/** While mailboxes work off what the rings have just added, the rings wait: this long at most. */
const LONGEST_INTAKE_PAUSE = 0.5;
/** That pause ends after this many passes in which no letter could run. */
const IDLE_PASSES_IN_PAUSE = 8;

export interface PumpParts {
  readonly self: number;
  readonly row: Float64Array;
  readonly mainRow: Float64Array;
  readonly doorbell: Doorbell;
  readonly clock: Clock;
  readonly post: Post;
  readonly mailroom: Mailroom;
  readonly timers: Timers;
  /** One for each thread that sends to this one, by its index. */
  readonly dispatchers: readonly Dispatcher[];
}

/**
 * Shares each pass of a thread between its timers, ticks, mailboxes and rings.
 *
 * The clock is too dear to read for each message, so a pass has a budget instead, and each method
 * a cost that is learned from how long passes take. A fast method gets 128 calls to a pass, and a
 * slow one ends it, so that its answer is published and timers run before the next.
 */
export class Pump implements Work {
  readonly doorbell: Doorbell;
  readonly #parts: PumpParts;
  /** Which goes first in the next pass: a dispatcher, or past the last of them the mailroom. */
  #firstSource = 0;
  #lastMethod: Method | undefined = undefined;
  #heardFromOthers = false;
  #lastIntake = 0;
  #idlePasses = IDLE_PASSES_IN_PAUSE;
  #caughtUp = false;

  constructor(parts: PumpParts) {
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
    const { post } = this.#parts;
    const conversing = this.#heardFromOthers || post.conversing;
    this.#heardFromOthers = post.conversing = false;
    return conversing;
  }

  hasWork(): boolean {
    const { dispatchers, mailroom, post, timers } = this.#parts;
    for (let index = 0; index < dispatchers.length; index++) {
      if (dispatchers[index].inbox.poll()) return true;
    }
    return mailroom.hasWork() || post.hasWork() || timers.ticking;
  }

  pass(now: number): void {
    const { mailroom } = this.#parts;
    this.#beginPass(now);
    let budget = PASS_BUDGET;
    if (this.#pausesIntake(now)) this.#runSource(this.sources - 1, budget);
    else {
      this.#lastIntake = now;
      mailroom.growth = 0;
      for (let left = this.sources; left > 0 && budget > 0; left--) {
        budget = this.#runSource(this.#firstSource, budget);
        if (++this.#firstSource === this.sources) this.#firstSource = 0;
      }
    }
    this.#parts.post.flush();
  }

  step(now: number, source: number): void {
    this.#beginPass(now);
    this.#runSource(source, 1);
    this.#parts.post.flush();
  }

  took(ms: number): void {
    const method = this.#lastMethod;
    if (method !== undefined) method.cost = ms > SLOW_PASS ? PASS_BUDGET : method.cost + 1 >> 1;
  }

  /** Ends the discarding of mail: what comes from now on is part of the stop itself. */
  catchUp(): void {
    this.#caughtUp = true;
    for (const dispatcher of this.#parts.dispatchers) dispatcher.discarding = false;
  }

  #beginPass(now: number): void {
    const { clock, dispatchers, mainRow, row, timers } = this.#parts;
    row[PASSES]++;
    this.#lastMethod = undefined;
    if (mainRow[OVERDUE] !== 0 && !this.#caughtUp) {
      for (const dispatcher of dispatchers) dispatcher.discarding = true;
    }
    clock.ringDue(now);
    if (timers.ticking) timers.tick();
  }

  /** Async handlers take a pass each. Read at full speed, the rings would swamp their mailboxes. */
  #pausesIntake(now: number): boolean {
    return this.#parts.mailroom.growth > 0 && this.#idlePasses < IDLE_PASSES_IN_PAUSE &&
      now - this.#lastIntake < LONGEST_INTAKE_PAUSE;
  }

  #runSource(source: number, budget: number): number {
    const { dispatchers, mailroom, self } = this.#parts;
    const runner = source < dispatchers.length ? dispatchers[source] : undefined;
    if (runner === undefined) {
      if (!mailroom.hasWork()) {
        if (this.#idlePasses < IDLE_PASSES_IN_PAUSE) this.#idlePasses++;
        return budget;
      }
      this.#idlePasses = 0;
      const left = mailroom.run(budget);
      this.#lastMethod = mailroom.lastMethod;
      return left;
    }
    const left = runner.run(budget);
    if (left === budget) return left;
    this.#lastMethod = runner.lastMethod;
    if (source !== self) this.#heardFromOthers = true;
    return left;
  }
}
