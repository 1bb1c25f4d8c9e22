import type { Collection } from "../types.ts";
import type { Home } from "./record.ts";
import type { StepReport } from "./types.ts";

export const JOURNAL = "workflow.journal";
/** With more than this on its way to the store, results wait, since a commit has a limit. */
const CROWDED_BYTES = 16 * 1024 * 1024;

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

/** `count` says how many calls of that kind and name came before. */
export function keyOf(kind: Kind, name: string, count: number): string {
  return `${kind}:${count}:${name}`;
}

export function rowsOf({ entity }: Home): Collection<Entry> {
  return entity.collection(JOURNAL);
}

/** Describes the rows of a journal. A step that is `running` has no row at first. */
export function reportsOf(
  rows: Iterable<[key: number | string, entry: Entry]>,
  runIsFinished: boolean,
  running: ReadonlyMap<number | string, Entry> = new Map(),
): StepReport[] {
  const orderOf = ({ order = Number.MAX_VALUE }: Entry): number => order;
  return [...new Map([...running, ...rows])]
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

/** The calls of one run, as an execution reads and writes them. */
export class Journal {
  readonly #rows: Collection<Entry>;
  /** What has been loaded, and not yet replayed. */
  readonly #loaded = new Map<string, Entry>();
  #outcomes = 0;
  #unstoredBytes = 0;

  constructor(home: Home) {
    this.#rows = rowsOf(home);
  }

  get crowded(): boolean {
    return this.#unstoredBytes > CROWDED_BYTES;
  }

  async load(): Promise<void> {
    for await (const [key, entry] of this.#rows.list()) {
      this.#loaded.set(key as string, entry);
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

  /** `bytes` is what the entry's value takes. */
  async write(key: string, entry: Entry, bytes = 0): Promise<void> {
    this.#unstoredBytes += bytes;
    await this.#rows.set(key, entry);
    this.#unstoredBytes -= bytes;
  }
}
