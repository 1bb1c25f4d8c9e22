import { partitionOf } from "../../keys.ts";
import {
  type Entry,
  KEYS_PER_PAGE,
  type Loaded,
  MAX_STATE_BYTES,
  NO_ENTRY,
  type Store,
  type StoredAlarm,
} from "../store.ts";

/** The entries of one core's keys, for as long as that core runs. */
export class MemoryStore implements Store {
  readonly maxStateBytes = MAX_STATE_BYTES;
  readonly #entries = new Map<string, Entry>();
  /** Ordered by time, and then by key. */
  #alarms: StoredAlarm[] = [];

  load(key: string): Promise<Loaded> {
    const { state, alarm } = this.#entries.get(key) ?? NO_ENTRY;
    return Promise.resolve({ state, alarm, revision: 0 });
  }

  write(key: string, entry: Entry): Promise<number> {
    const before = this.#entries.get(key)?.alarm;
    if (before !== entry.alarm) {
      if (before !== undefined) this.#alarms.splice(this.#placeAfter(before, key) - 1, 1);
      const time = entry.alarm;
      if (time !== undefined) this.#alarms.splice(this.#placeAfter(time, key), 0, { key, time });
    }
    if ((entry.state ?? entry.alarm) === undefined) this.#entries.delete(key);
    else this.#entries.set(key, entry);
    return Promise.resolve(0);
  }

  async *alarms(partitions: ReadonlySet<number>, from: number): AsyncGenerator<StoredAlarm> {
    let alarm = this.#alarms[this.#placeAfter(from, "")];
    for (; alarm !== undefined; alarm = this.#alarms[this.#placeAfter(alarm.time, alarm.key)]) {
      if (partitions.has(partitionOf(alarm.key))) yield alarm;
    }
  }

  async *keys(): AsyncGenerator<string[]> {
    // A copy, or a key that is deleted and saved again would come twice.
    const keys = [...this.#entries.keys()];
    for (let at = 0; at < keys.length; at += KEYS_PER_PAGE) {
      yield keys.slice(at, at + KEYS_PER_PAGE);
    }
  }

  alarmOf(key: string): number | undefined {
    return this.#entries.get(key)?.alarm;
  }

  /** Removes every other key. */
  retain(wanted: (key: string) => boolean): void {
    for (const key of this.#entries.keys()) if (!wanted(key)) this.#entries.delete(key);
    this.#alarms = this.#alarms.filter(({ key }) => this.#entries.has(key));
  }

  #placeAfter(time: number, key: string): number {
    let low = 0;
    for (let high = this.#alarms.length; low < high;) {
      const middle = (low + high) >>> 1;
      const other = this.#alarms[middle];
      if (other.time < time || (other.time === time && other.key <= key)) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
