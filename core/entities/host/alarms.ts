import type { VirtualActors } from "../../thread/virtual_actors.ts";
import type { Alarm } from "../../util/heap.ts";
import type { Due } from "../stores/store.ts";
import type { Slots } from "./slots.ts";

/** Milliseconds before an alarm is tried again: the first gap, and the longest that they double up to. */
const FIRST_BACKOFF = 1000;
const LONGEST_BACKOFF = 300_000;
/** Milliseconds between looks at the system's time, which can change with no event to say so. */
const TIME_CHECK = 1000;
/** A store that cannot be read is tried each second, and logged once in so many tries. */
const READS_PER_REPORT = 60;

interface AlarmsOptions {
  readonly time: Pick<VirtualActors, "clock" | "random" | "timeMayStep" | "wallTime">;
  /** A key that has been woken holds one. */
  readonly slots: Slots;
  /** The host's alarms from a time on. */
  readonly read: (from: number) => AsyncIterable<Due>;
  /** Wakes a key. Resolves when that has dealt with its alarm, or is `undefined` if it need not. */
  readonly ring: (key: string, time: number) => Promise<void> | undefined;
  /** The next key waits for this. */
  readonly room: () => Promise<void> | undefined;
  readonly onFailure: (error: unknown) => void;
}

/** Milliseconds until the next try. Those that failed together must not come back together. */
export function backoffAfter(failures: number, random: number): number {
  return Math.min(FIRST_BACKOFF * 2 ** (failures - 1), LONGEST_BACKOFF) * (1 - random / 4);
}

/**
 * Wakes one host's keys when their alarms are due. The alarms stay in the store: this knows only
 * when to look there next, and which keys have failed. A key that is woken checks the time itself,
 * so waking one too often does no harm. Queued messages have an instance of their own.
 */
export class Alarms {
  readonly #options: AlarmsOptions;
  readonly #slots: Slots;
  readonly #retries = new Map<string, { readonly failures: number; readonly timer: Alarm }>();
  /** Every stored alarm before this time has been rung, or is to be retried. */
  #from = Infinity;
  #timer: Alarm | undefined = undefined;
  #reading = false;
  #failedReads = 0;
  #closed = false;

  constructor(options: AlarmsOptions) {
    this.#options = options;
    this.#slots = options.slots;
  }

  /** The store may have an alarm for this time. */
  expect(time: number | undefined): void {
    if (time === undefined || time >= this.#from) return;
    this.#from = time;
    if (!this.#reading) this.#wakeAt(time);
  }

  /** The store has work that is due. If there is room for it, that needs no look at the store. */
  ringNow({ key, time }: Due): void {
    if (!this.#slots.hasFree) this.expect(time);
    else if (!this.#retries.has(key)) void this.#ring(key, time);
  }

  /** A key's alarm is still due after it was rung. */
  retry(key: string): void {
    const { clock, random } = this.#options.time;
    if (this.#closed) return;
    const last = this.#retries.get(key);
    clock.cancel(last?.timer);
    const failures = (last?.failures ?? 0) + 1;
    const ring = (): void => void this.#ring(key, this.#options.time.wallTime());
    const timer = clock.after(backoffAfter(failures, random()), ring);
    this.#retries.set(key, { failures, timer });
  }

  /** A key's alarm needs no retry: it has been changed, or the key is another host's. Tells if it had one. */
  settle(key: string): boolean {
    this.#options.time.clock.cancel(this.#retries.get(key)?.timer);
    return this.#retries.delete(key);
  }

  /** The keys that are to be retried. */
  failing(): string[] {
    return [...this.#retries.keys()];
  }

  close(): void {
    this.#closed = true;
    this.#options.time.clock.cancel(this.#timer);
    for (const key of this.failing()) this.settle(key);
  }

  #ring(key: string, time: number): Promise<void> {
    return this.#slots.start(() => this.#closed ? undefined : this.#options.ring(key, time));
  }

  #wakeAt(due: number): void {
    const { time } = this.#options;
    time.clock.cancel(this.#timer);
    if (this.#closed || due === Infinity) return;
    const wait = Math.min(due - time.wallTime(), time.timeMayStep ? TIME_CHECK : Infinity);
    const look = (): void => due > time.wallTime() ? this.#wakeAt(due) : void this.#read();
    this.#timer = time.clock.after(Math.max(0, wait), look);
  }

  async #read(): Promise<void> {
    const { onFailure, read, room } = this.#options;
    const now = (): number => this.#options.time.wallTime();
    let from = this.#from;
    let notBefore = -Infinity;
    this.#from = Infinity;
    this.#reading = true;
    try {
      for await (const { key, time } of read(from)) {
        if (this.#closed || time > now()) {
          this.expect(time);
          break;
        }
        from = time;
        if (!this.#retries.has(key)) await this.#ring(key, time);
        await room();
      }
      this.#failedReads = 0;
    } catch (error) {
      if (!this.#closed && this.#failedReads++ % READS_PER_REPORT === 0) onFailure(error);
      this.expect(from);
      notBefore = now() + FIRST_BACKOFF;
    }
    this.#reading = false;
    this.#wakeAt(Math.max(this.#from, notBefore));
  }
}
