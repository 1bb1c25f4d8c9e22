import { Alarm, AlarmHeap } from "./heap.ts";
import { mayBeCutOff, uninterrupted } from "./interruption.ts";

/** Bounds one call of `ringDue`, so that mail gets its turn among many alarms. */
const ALARMS_IN_A_ROW = 128;

class Callback extends Alarm {
  constructor(readonly ring: () => void) {
    super();
  }
}

/** One thread's time, and its alarms. Equal times ring in the order set. */
export class Clock {
  nextDue = Infinity;
  closed = false;
  readonly now: () => number;
  readonly #wake: () => void;
  readonly #heap = new AlarmHeap();

  /** `wake` is called when `nextDue` gets earlier. */
  constructor(now: () => number, wake: () => void) {
    this.now = now;
    this.#wake = wake;
  }

  after(ms: number, ring: () => void): Alarm {
    return this.at(this.now() + ms, ring);
  }

  at(due: number, ring: () => void): Alarm {
    const alarm = new Callback(ring);
    this.set(alarm, due);
    return alarm;
  }

  /** Sets an alarm that is not set. */
  set(alarm: Alarm, due: number): void {
    alarm.due = due;
    if (due === Infinity) return;
    if (mayBeCutOff()) return uninterrupted(this.set.bind(this, alarm, due));
    // In this order, a caller that runs out of stack has set no alarm.
    if (due < this.nextDue || this.closed) this.#wake();
    this.#heap.add(alarm);
    if (due < this.nextDue) this.nextDue = due;
  }

  cancel(alarm: Alarm | undefined): void {
    if (alarm === undefined) return;
    if (mayBeCutOff()) return uninterrupted(this.cancel.bind(this, alarm));
    if (alarm.index < 0) return;
    this.#heap.delete(alarm);
    this.nextDue = this.#heap.first?.due ?? Infinity;
  }

  /** Drops every alarm. Nobody waits for the time any more: a later one rings if due at once. */
  close(): void {
    this.closed = true;
    this.#heap.clear();
    this.nextDue = Infinity;
  }

  /** Rings some of the alarms that are due. */
  ringDue(now: number): void {
    for (let rung = 0; this.nextDue <= now && rung < ALARMS_IN_A_ROW; rung++) {
      const alarm = this.#heap.first!;
      this.cancel(alarm);
      alarm.ring();
    }
  }

  sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.after(ms, resolve));
  }

  /** Waits for `promise` to settle, either way, or for `ms`. Tells whether it settled in time. */
  within(ms: number, promise: Promise<unknown>): Promise<boolean> {
    return new Promise((resolve) => {
      const alarm = this.after(ms, () => resolve(false));
      const settled = (): void => {
        this.cancel(alarm);
        resolve(true);
      };
      promise.then(settled, settled);
    });
  }
}
