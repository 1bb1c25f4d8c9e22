import { partitionOf } from "../../keys.ts";
import type { Due } from "../store.ts";

/** When each key is due, in memory. */
export class DueIndex {
  readonly #times = new Map<string, number>();
  /** Ordered by time, and then by key. */
  readonly #order: Due[] = [];

  get(key: string): number | undefined {
    return this.#times.get(key);
  }

  set(key: string, time: number | undefined): void {
    const before = this.#times.get(key);
    if (before === time) return;
    if (before !== undefined) this.#order.splice(this.#placeAfter(before, key) - 1, 1);
    if (time === undefined) return void this.#times.delete(key);
    this.#times.set(key, time);
    this.#order.splice(this.#placeAfter(time, key), 0, { key, time });
  }

  /** As `Store.due`. It may be changed between two steps. */
  async *from(partitions: ReadonlySet<number>, time: number): AsyncGenerator<Due> {
    let due = this.#order[this.#placeAfter(time, "")];
    for (; due !== undefined; due = this.#order[this.#placeAfter(due.time, due.key)]) {
      if (partitions.has(partitionOf(due.key))) yield due;
    }
  }

  /** Removes every other key. */
  retain(wanted: (key: string) => boolean): void {
    for (const key of this.#times.keys()) if (!wanted(key)) this.set(key, undefined);
  }

  #placeAfter(time: number, key: string): number {
    let low = 0;
    for (let high = this.#order.length; low < high;) {
      const middle = (low + high) >>> 1;
      const other = this.#order[middle];
      if (other.time < time || (other.time === time && other.key <= key)) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
