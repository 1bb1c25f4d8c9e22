import { MAX_KEY_LENGTH, partitionOf } from "../../keys.ts";
import type { Due } from "../store.ts";
import { compareText, SortedSet } from "./sorted_set.ts";

/** When each key is due, in memory. */
export class DueIndex {
  readonly #times = new Map<string, number>();
  readonly #order = new SortedSet<Due>(byTimeAndKey);

  get(key: string): number | undefined {
    return this.#times.get(key);
  }

  set(key: string, time: number | undefined): void {
    const before = this.#times.get(key);
    if (before === time) return;
    if (before !== undefined) this.#order.delete({ key, time: before });
    if (time === undefined) return void this.#times.delete(key);
    this.#times.set(key, time);
    this.#order.add({ key, time });
  }

  /** As `Store.due`. It may be changed between two steps. */
  async *from(partitions: ReadonlySet<number>, time: number): AsyncGenerator<Due> {
    for (let due = this.#order.after({ key: "", time }); due; due = this.#order.after(due)) {
      if (partitions.has(partitionOf(due.key))) yield due;
    }
  }

  /** How many keys are due at `now`. */
  count(now: number): number {
    // No key is empty, and none is as long as this one.
    const last = { key: "\uffff".repeat(MAX_KEY_LENGTH + 1), time: now };
    return this.#order.count({ key: "", time: -Infinity }, last);
  }

  /** Removes every other key. */
  retain(wanted: (key: string) => boolean): void {
    for (const key of this.#times.keys()) if (!wanted(key)) this.set(key, undefined);
  }
}

function byTimeAndKey(a: Due, b: Due): number {
  return a.time - b.time || compareText(a.key, b.key);
}
