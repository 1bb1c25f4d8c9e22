import type { Clock } from "../../util/clock.ts";
import type { Alarm } from "../../util/heap.ts";
import type { Due } from "../stores/store.ts";

/** Milliseconds before an alarm is tried again: the first gap, and the longest that they double up to. */
const FIRST_BACKOFF = 1000;
const LONGEST_BACKOFF = 300_000;

interface AlarmsOptions {
  readonly clock: Clock;
  readonly random: () => number;
  /** The host's alarms from a time on. */
  readonly read: (from: number) => AsyncIterable<Due>;
  /** Wakes a key. The next waits for the promise, if it gives one. */
  readonly ring: (key: string) => Promise<void> | undefined;
  readonly onFailure: (error: unknown) => void;
}

/**
 * Wakes one host's keys when their alarms are due. The alarms stay in the store: this knows only
 * when to look there next, and which keys have failed. A key that is woken checks the time itself,
 * so waking one too often does no harm.
 */
export class Alarms {
  readonly #options: AlarmsOptions;
  readonly #retries = new Map<string, { readonly backoff: number; readonly timer: Alarm }>();
  /** Every stored alarm before this time has been rung, or is to be retried. */
  #from = Infinity;
  #timer: Alarm | undefined = undefined;
  #reading = false;
  #closed = false;

  constructor(options: AlarmsOptions) {
    this.#options = options;
  }

  /** The store may have an alarm for this time. */
  expect(time: number | undefined): void {
    if (time === undefined || time >= this.#from) return;
    this.#from = time;
    if (!this.#reading) this.#wakeAt(time);
  }

  /** A key's alarm is still due after it was rung. */
  retry(key: string): void {
    const { clock, random, ring } = this.#options;
    if (this.#closed) return;
    const last = this.#retries.get(key);
    clock.cancel(last?.timer);
    const backoff = last ? Math.min(2 * last.backoff, LONGEST_BACKOFF) : FIRST_BACKOFF;
    // Keys that failed together must not come back together.
    const timer = clock.after(backoff * (1 - random() / 4), () => void ring(key));
    this.#retries.set(key, { backoff, timer });
  }

  /** A key's alarm needs no retry: it has been changed, or the key is another host's. */
  settle(key: string): void {
    this.#options.clock.cancel(this.#retries.get(key)?.timer);
    this.#retries.delete(key);
  }

  /** The keys that are to be retried. */
  failing(): string[] {
    return [...this.#retries.keys()];
  }

  close(): void {
    this.#closed = true;
    this.#options.clock.cancel(this.#timer);
    for (const key of this.failing()) this.settle(key);
  }

  #wakeAt(time: number): void {
    const { clock } = this.#options;
    clock.cancel(this.#timer);
    if (!this.#closed) this.#timer = clock.at(Math.max(time, clock.now()), () => void this.#read());
  }

  async #read(): Promise<void> {
    const { clock, onFailure, read, ring } = this.#options;
    let from = this.#from;
    let notBefore = -Infinity;
    this.#from = Infinity;
    this.#reading = true;
    try {
      for await (const { key, time } of read(from)) {
        if (this.#closed || time > clock.now()) {
          this.expect(time);
          break;
        }
        from = time;
        if (!this.#retries.has(key)) await ring(key);
      }
    } catch (error) {
      if (!this.#closed) onFailure(error);
      this.expect(from);
      notBefore = clock.now() + FIRST_BACKOFF;
    }
    this.#reading = false;
    this.#wakeAt(Math.max(this.#from, notBefore));
  }
}
