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
  #keys = new Float64Array(2 * FIRST_CAPACITY);
  #added = 0;

  get first(): Alarm | undefined {
    return this.#alarms.length > 0 ? this.#alarms[0] : undefined;
  }

  add(alarm: Alarm): void {
    const index = this.#alarms.push(alarm) - 1;
    if (2 * index === this.#keys.length) this.#resize(2 * index);
    this.#settle(alarm, alarm.due, this.#added++, index);
  }

  delete(alarm: Alarm): void {
    const last = this.#alarms.pop()!;
    const size = this.#alarms.length;
    if (last !== alarm) {
      this.#settle(last, this.#keys[2 * size], this.#keys[2 * size + 1], alarm.index);
    }
    alarm.index = -1;
    if (size >= FIRST_CAPACITY && 8 * size === this.#keys.length) this.#resize(2 * size);
  }

  clear(): void {
    for (const alarm of this.#alarms.splice(0)) alarm.index = -1;
  }

  /** Puts an alarm in the vacant place `index`, or as far above or below it as it belongs. */
  #settle(alarm: Alarm, due: number, order: number, index: number): void {
    const keys = this.#keys;
    const size = this.#alarms.length;
    while (index > 0) {
      const parent = (index - 1) / ARITY | 0;
      if (precedes(keys, parent, due, order)) break;
      index = this.#move(parent, index);
    }
    for (let least; (least = index * ARITY + 1) < size;) {
      for (let child = least + 1, end = Math.min(least + ARITY, size); child < end; child++) {
        if (precedes(keys, child, keys[2 * least], keys[2 * least + 1])) least = child;
      }
      if (!precedes(keys, least, due, order)) break;
      index = this.#move(least, index);
    }
    this.#place(alarm, due, order, index);
  }

  /** Gives the place that is left vacant. */
  #move(from: number, to: number): number {
    this.#place(this.#alarms[from], this.#keys[2 * from], this.#keys[2 * from + 1], to);
    return from;
  }

  #place(alarm: Alarm, due: number, order: number, index: number): void {
    this.#alarms[alarm.index = index] = alarm;
    this.#keys[2 * index] = due;
    this.#keys[2 * index + 1] = order;
  }

  #resize(capacity: number): void {
    const keys = new Float64Array(2 * capacity);
    keys.set(this.#keys.subarray(0, keys.length));
    this.#keys = keys;
  }
}

function precedes(keys: Float64Array, index: number, due: number, order: number): boolean {
  const own = keys[2 * index];
  return own < due || (own === due && keys[2 * index + 1] < order);
}
