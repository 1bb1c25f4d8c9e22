import type { Collection } from "../types.ts";
import { type Storable, thaw } from "./internals.ts";
import { type Home, recordOf, type RunRecord, update } from "./record.ts";
import type { StepReport } from "./types.ts";

export const JOURNAL = "workflow.journal";
/** With more than this on its way to the store, results wait, since a commit has a limit. */
const CROWDED_BYTES = 16 * 1024 * 1024;
/** About what the input and the first steps may take in the record, which is written whole. */
const RECORD_BYTES = 1024;
const ENTRY_BYTES = 24;

export type Kind = StepReport["kind"];
export type Outcome = "completed" | "failed" | "cancelled";

/** What is stored of one call of `step`, `sleep` or `waitFor`. */
export interface Entry {
  readonly began: number;
  readonly ended?: number;
  /** Is `undefined` until it has ended. */
  readonly outcome?: Outcome;
  /** Its place among the outcomes of its run, which a replay gives in the same order. */
  readonly order?: number;
  /** Its result or error, or the error of a step's last attempt. */
  readonly value?: unknown;
  readonly attempts?: number;
  /** When it ends, times out, or is tried again. */
  readonly due?: number;
}

/** What a step has in a record's `first`. */
type FirstStep = [key: string, began: number, ended: number, frozen: unknown];
const PLACES = 4;

export type Keyed = [key: number | string, entry: Entry];

/** `count` says how many calls of that kind and name came before. */
export function keyOf(kind: Kind, name: string, count: number): string {
  return `${kind}:${count}:${name}`;
}

export function rowsOf({ entity }: Home): Collection<Entry> {
  return entity.collection(JOURNAL);
}

/** A whole journal: the entries that are in the record, and then the rows. */
export function entriesOf(
  record: RunRecord | undefined,
  rows: Iterable<Keyed>,
  decode?: (bytes: Uint8Array) => unknown,
): Keyed[] {
  const first = record?.first ?? [];
  const entries = Array.from({ length: first.length / PLACES }, (_, at): Keyed => {
    const [key, began, ended, frozen] = first.slice(at * PLACES, (at + 1) * PLACES) as FirstStep;
    const value = thaw(frozen, decode);
    return [key, { began, ended, outcome: "completed", order: at + 1, value, attempts: 1 }];
  });
  return [...entries, ...rows];
}

/** Describes the entries of a journal. A step that is `running` has none at first. */
export function reportsOf(
  entries: Iterable<Keyed>,
  runIsFinished: boolean,
  running: ReadonlyMap<number | string, Entry> = new Map(),
): StepReport[] {
  const orderOf = ({ order = Number.MAX_VALUE }: Entry): number => order;
  return [...new Map([...running, ...entries])]
    .sort(([, a], [, b]) => orderOf(a) - orderOf(b) || a.began - b.began)
    .map(([key, { began, ended, outcome, value, attempts = 0, due = Infinity }]) => {
      const [, kind, name] = /^(\w+):\d+:(.*)$/s.exec(key as string)!;
      const status = outcome ??
        (runIsFinished ? "cancelled" : running.has(key) ? "running" : "waiting");
      const until = status === "waiting" && due < Infinity ? due : undefined;
      const error = status === "completed" ? undefined : value;
      return { kind: kind as Kind, name, status, attempts, began, ended, until, error };
    });
}

/**
 * The calls of one run, as an execution reads and writes them. A short run keeps them in its record:
 * new records share a few pages of the database, where each row would change one of its own.
 */
export class Journal {
  readonly #home: Home;
  /** What has been loaded, and not yet replayed. */
  readonly #loaded = new Map<number | string, Entry>();
  #outcomes = 0;
  #unstoredBytes = 0;
  /** The bytes that the record still takes. Once an entry is a row, all later ones are. */
  #room = 0;

  constructor(home: Home) {
    this.#home = home;
  }

  get crowded(): boolean {
    return this.#unstoredBytes > CROWDED_BYTES;
  }

  /** In place of `load`, for a run that has just been started. */
  begin(inputBytes: number): void {
    this.#room = RECORD_BYTES - inputBytes;
  }

  async load(): Promise<void> {
    const rows = await Array.fromAsync(rowsOf(this.#home).list());
    for (const [key, entry] of entriesOf(recordOf(this.#home), rows)) {
      this.#loaded.set(key, entry);
      this.#outcomes = Math.max(this.#outcomes, entry.order ?? 0);
    }
  }

  take(key: string): Entry | undefined {
    const entry = this.#loaded.get(key);
    this.#loaded.delete(key);
    return entry;
  }

  nextOrder(): number {
    return ++this.#outcomes;
  }

  /** `value` is the entry's, if it has one. */
  write(key: string, entry: Entry, value?: Storable): Promise<void> {
    const { began, ended, outcome } = entry;
    const { owned } = this.#home;
    const bytes = value?.bytes ?? 0;
    this.#room -= outcome === "completed" ? ENTRY_BYTES + key.length + bytes : Infinity;
    if (owned !== undefined && this.#room >= 0) {
      const { first = [] } = owned;
      return update(this.#home, { first: [...first, key, began, ended, value!.frozen] });
    }
    this.#unstoredBytes += bytes;
    return rowsOf(this.#home).set(key, entry).then(() => void (this.#unstoredBytes -= bytes));
  }
}
