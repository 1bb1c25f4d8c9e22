import { PASS_BUDGET } from "./method.ts";

/** A callback that is due at a time. */
export class Alarm {
  /** Its place in the heap, or -1 when it is not set. */
  index = -1;

  constructor(readonly due: number, readonly order: number, readonly ring: () => void) {}
}

/** One thread's time, and its alarms in a binary heap. Equal times ring in the order set. */
export class Clock {
  nextDue = Infinity;
  closed = false;
  readonly now: () => number;
  readonly #wake: () => void;
  readonly #heap: Alarm[] = [];
  #alarmsSet = 0;

  /** `wake` is called when `nextDue` gets earlier. */
  constructor(now: () => number, wake: () => void) {
    this.now = now;
    this.#wake = wake;
  }

  after(ms: number, ring: () => void): Alarm {
    return this.at(this.now() + ms, ring);
  }

  at(due: number, ring: () => void): Alarm {
    const alarm = new Alarm(due, this.#alarmsSet++, ring);
    if (due === Infinity) return alarm;
    this.#siftUp(alarm, this.#heap.length);
    if (due < this.nextDue || this.closed) {
      this.nextDue = this.#heap[0].due;
      this.#wake();
    }
    return alarm;
  }

  cancel(alarm: Alarm | undefined): void {
    if (alarm === undefined || alarm.index < 0) return;
    const heap = this.#heap;
    const last = heap.pop()!;
    if (last !== alarm) {
      this.#siftUp(last, alarm.index);
      this.#siftDown(last);
    }
    alarm.index = -1;
    this.nextDue = heap.length > 0 ? heap[0].due : Infinity;
  }

  /** Drops every alarm. Nobody waits for the time any more: a later one rings if due at once. */
  close(): void {
    this.closed = true;
    for (const alarm of this.#heap.splice(0)) alarm.index = -1;
    this.nextDue = Infinity;
  }

  /** Rings some of the alarms that are due. */
  ringDue(now: number): void {
    for (let rung = 0; this.nextDue <= now && rung < PASS_BUDGET; rung++) {
      const alarm = this.#heap[0];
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

  #siftUp(alarm: Alarm, index: number): void {
    while (index > 0) {
      const parent = this.#heap[index - 1 >> 1];
      if (!ringsBefore(alarm, parent)) break;
      this.#place(parent, index);
      index = index - 1 >> 1;
    }
    this.#place(alarm, index);
  }

  #siftDown(alarm: Alarm): void {
    const heap = this.#heap;
    let index = alarm.index;
    for (let child = index * 2 + 1; child < heap.length; child = index * 2 + 1) {
      if (child + 1 < heap.length && ringsBefore(heap[child + 1], heap[child])) child++;
      if (!ringsBefore(heap[child], alarm)) break;
      this.#place(heap[child], index);
      index = child;
    }
    this.#place(alarm, index);
  }

  #place(alarm: Alarm, index: number): void {
    this.#heap[index] = alarm;
    alarm.index = index;
  }
}

function ringsBefore(a: Alarm, b: Alarm): boolean {
  return a.due < b.due || (a.due === b.due && a.order < b.order);
}
