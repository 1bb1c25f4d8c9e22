import { isTableChange } from "../changes.ts";
import {
  applyChanges,
  type Commit,
  type Counts,
  type Due,
  type Entry,
  isBlank,
  KEYS_PER_PAGE,
  MAX_STATE_BYTES,
  NO_ENTRY,
  type Store,
} from "../store.ts";
import { DueIndex } from "./due_index.ts";
import type { MemoryTables } from "./tables.ts";

/** The entries of one core's keys, for as long as that core runs. */
export class MemoryStore implements Store {
  readonly maxStateBytes = MAX_STATE_BYTES;
  /** Whether a host has it. */
  inUse = false;
  readonly #entries = new Map<string, Entry>();
  readonly #due = new DueIndex();

  constructor(readonly tables: MemoryTables) {}

  load(key: string): Promise<Entry> {
    return Promise.resolve(this.#entries.get(key) ?? NO_ENTRY);
  }

  async *scan(): AsyncGenerator<string[]> {
    // A copy, or a key that is deleted and saved again would come twice.
    const keys = [...new Set([...this.#entries.keys(), ...this.tables.keys()])];
    for (let at = 0; at < keys.length; at += KEYS_PER_PAGE) {
      yield keys.slice(at, at + KEYS_PER_PAGE);
    }
  }

  commit({ key, base, changes }: Commit): Promise<Entry> {
    const entry = applyChanges(base, changes);
    if (changes.some(isTableChange)) {
      const put = (): void => this.#put(key, entry);
      return this.tables.post(key, changes.filter(isTableChange), put).then(() => entry);
    }
    this.#put(key, entry);
    return Promise.resolve(entry);
  }

  due(partitions: ReadonlySet<number>, from: number): AsyncIterable<Due> {
    return this.#due.from(partitions, from);
  }

  count(now: number): Promise<Counts> {
    const counts = this.tables.count(now);
    return Promise.resolve({ ...counts, overdue: counts.overdue + this.#due.count(now) });
  }

  close(): void {
    this.inUse = false;
    this.tables.onMail = () => {};
  }

  #put(key: string, entry: Entry): void {
    this.#due.set(key, entry.alarm);
    if (isBlank(entry)) this.#entries.delete(key);
    else this.#entries.set(key, entry);
  }
}
