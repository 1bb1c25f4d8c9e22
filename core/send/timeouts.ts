import type { Clock } from "../util/clock.ts";
import type { Alarm } from "../util/heap.ts";
import { Extras, type Pending } from "./pending.ts";
import type { PendingTable } from "./pending_table.ts";

/** The most that a time-out waits for a thread which was held up to read what came meanwhile. */
const LONGEST_CATCH_UP = 1000;
/** Asks with one time-out that are made within so many milliseconds are due with the last of them. */
const TOGETHER = 0.05;

interface TimeoutOptions {
  readonly table: PendingTable;
  readonly clock: Clock;
  /** For an ask that gives none. */
  readonly askTimeout: number;
  /** Whether any of the thread's rings holds a record. */
  readonly hasUnread: () => boolean;
}

/**
 * Times one thread's requests out. Nearly all are answered first, so a request only notes when it
 * is due. One alarm stands for all those, and gives its own to each that is still waiting then.
 */
export class Timeouts {
  readonly #options: TimeoutOptions;
  readonly #onTimeout: (pending: Pending, timeout: number) => void;
  #shared: Alarm | undefined = undefined;
  /** The table's count when that last rang, and whether it stands for a request from before. */
  #armedUpTo: number;
  #owesEarlier = false;
  #latestDefault = new Extras(true);
  /** What the latest asks that gave a time-out share, and the latest `due` that it may be given. */
  #latestGiven = new Extras(true);
  #latestGivenUntil = 0;

  constructor(options: TimeoutOptions, onTimeout: (pending: Pending, timeout: number) => void) {
    this.#options = options;
    this.#onTimeout = onTimeout;
    this.#armedUpTo = options.table.count;
  }

  /** Starts the time-out that the asker gave, for the request that has just been made. */
  start(pending: Pending, timeout: number): void {
    const due = this.#options.clock.now() + timeout;
    const { closed, timeout: latest } = this.#latestGiven;
    if (pending.extras !== undefined) this.#latestGiven.closed = true;
    else if (closed || timeout !== latest || due > this.#latestGivenUntil) {
      this.#latestGiven = new Extras(true);
      this.#latestGivenUntil = due + TOGETHER;
    }
    const extras = pending.extras ??= this.#latestGiven;
    extras.timeout = timeout;
    this.#note(extras.due = due);
  }

  /** Starts the default time-out of an ask, which was made no later than `since`. */
  startDefault(pending: Pending, since: number): void {
    if (pending.extras?.due !== undefined) return;
    const due = since + this.#options.askTimeout;
    if (this.#latestDefault.due !== due) (this.#latestDefault = new Extras(true)).due = due;
    (pending.extras ??= this.#latestDefault).due = due;
    this.#owesEarlier = true;
    this.#note(due);
  }

  /** Starts it afresh, for the next item of a stream. */
  restart(pending: Pending): void {
    pending.ensureExtras().due = this.#options.clock.now() + this.#timeoutOf(pending);
    this.#arm(pending);
  }

  clear(pending: Pending): void {
    const extras = pending.ensureExtras();
    this.#options.clock.cancel(extras.alarm);
    extras.due = extras.alarm = undefined;
  }

  /** About when the wait for a request began, if that is known: it is for one with a time-out. */
  waitingSince(pending: Pending): number | undefined {
    const due = pending.extras?.due ?? Infinity;
    return due === Infinity ? undefined : due - this.#timeoutOf(pending);
  }

  #timeoutOf({ extras }: Pending): number {
    return extras?.timeout ?? this.#options.askTimeout;
  }

  #note(due: number): void {
    const { clock } = this.#options;
    if (due >= (this.#shared?.due ?? Infinity)) return;
    // In this order, a caller that runs out of stack leaves the others their alarm.
    const later = this.#shared;
    this.#shared = clock.at(due, this.#armAll);
    clock.cancel(later);
  }

  readonly #armAll = (): void => {
    const { table } = this.#options;
    for (const pending of this.#owesEarlier ? table.all() : table.since(this.#armedUpTo)) {
      const { extras } = pending;
      if (extras?.due !== undefined && extras.alarm === undefined) this.#arm(pending);
    }
    this.#shared = undefined;
    this.#armedUpTo = table.count;
    this.#owesEarlier = false;
  };

  #arm(pending: Pending): void {
    const { clock } = this.#options;
    const due = pending.extras!.due!;
    pending.ensureExtras().alarm = clock.at(due, () => {
      const now = clock.now();
      this.#expire(pending, now + Math.min(now - due, LONGEST_CATCH_UP));
    });
  }

  /** An alarm that rings late may have the answer waiting behind it, so that is read first. */
  #expire(pending: Pending, readUntil: number): void {
    const { clock, hasUnread } = this.#options;
    if (clock.now() < readUntil && hasUnread()) {
      pending.extras!.alarm = clock.after(1, () => this.#expire(pending, readUntil));
    } else this.#onTimeout(pending, this.#timeoutOf(pending));
  }
}
