/** Something that is due at a time. */
export abstract class Alarm {
  /** When it was last set for. */
  due = Infinity;
  /** Its place in the heap, or -1 when it is not set. */
  index = -1;

  abstract ring(): void;
}

/** Half the depth of a binary heap, for children whose keys lie side by side. */
const ARITY = 4;
const FIRST_CAPACITY = 64;

/**
 * Alarms, the earliest first, and equal times in the order added. The keys are kept beside the
 * heap, since reading them from many alarms would miss the cache at each step.
 */
export class AlarmHeap {
  readonly #alarms: Alarm[] = [];
  /** For each place, the time and then the order. */
  #keys: Float64Array;
  #added = 0;

  constructor(capacity = FIRST_CAPACITY) {
    this.#keys = new Float64Array(2 * capacity);
  }

  get first(): Alarm | undefined {
    return this.#alarms.length > 0 ? this.#alarms[0] : undefined;
  }

  add(alarm: Alarm): void {
    const size = this.#alarms.length;
    if (2 * size === this.#keys.length) this.#resize(2 * size);
    this.#settle(alarm, alarm.due, this.#added++, size, size + 1);
  }

  delete(alarm: Alarm): void {
    const size = this.#alarms.length - 1;
    const last = this.#alarms[size];
    if (last !== alarm) {
      this.#settle(last, this.#keys[2 * size], this.#keys[2 * size + 1], alarm.index, size);
    }
    this.#alarms.pop();
    alarm.index = -1;
    if (size >= FIRST_CAPACITY && 8 * size === this.#keys.length) this.#resize(2 * size);
  }

  clear(): void {
    for (const alarm of this.#alarms.splice(0)) alarm.index = -1;
  }

  /**
   * Puts an alarm in the vacant place `index`, or as far above or below it as it belongs. It calls
   * nothing, so that a caller who is out of stack cannot leave it half done.
   */
  #settle(alarm: Alarm, due: number, order: number, index: number, size: number): void {
    const alarms = this.#alarms;
    const keys = this.#keys;
    for (;;) {
      // The place whose alarm belongs here more than this one does: the parent, or the least child.
      let from = (index - 1) / ARITY | 0;
      let fromDue = keys[2 * from];
      let fromOrder = keys[2 * from + 1];
      if (index === 0 || fromDue < due || (fromDue === due && fromOrder < order)) {
        from = index;
        fromDue = due;
        fromOrder = order;
        for (let child = index * ARITY + 1; child <= (index + 1) * ARITY && child < size; child++) {
          const childDue = keys[2 * child];
          if (childDue > fromDue || (childDue === fromDue && keys[2 * child + 1] > fromOrder)) {
            continue;
          }
          from = child;
          fromDue = childDue;
          fromOrder = keys[2 * child + 1];
        }
      }
      (alarms[index] = from === index ? alarm : alarms[from]).index = index;
      keys[2 * index] = fromDue;
      keys[2 * index + 1] = fromOrder;
      if (from === index) return;
      index = from;
    }
  }

  #resize(capacity: number): void {
    const keys = new Float64Array(2 * capacity);
    keys.set(this.#keys.subarray(0, keys.length));
    this.#keys = keys;
  }
}
