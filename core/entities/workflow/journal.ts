import type { Collection } from "../types.ts";
import type { Home } from "./record.ts";
import type { StepReport } from "./types.ts";

/** With more than this on its way to the store, results wait, since a commit has a limit. */
const CROWDED_BYTES = 16 * 1024 * 1024;

export type Kind = StepReport["kind"];
export type Outcome = "completed" | "failed" | "cancelled";

/** What is stored of one call of `step`, `sleep` or `waitFor`. */
export interface Entry {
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

/** The calls of one run, as a collection. */
export class Journal {
  readonly #rows: Collection<Entry>;
  /** What has been loaded, and not yet replayed. */
  readonly #loaded = new Map<string, Entry>();
  #outcomes = 0;
  #unstoredBytes = 0;

  constructor({ entity }: Home) {
    this.#rows = entity.collection("workflow.journal");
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

  remove(key: string): Promise<void> {
    return this.#rows.delete(key);
  }

  /** `running` has the keys of the steps that are under way, which have no entry at first. */
  async report(running: readonly string[], finished: boolean): Promise<StepReport[]> {
    const entries = new Map<string, Entry>(running.map((key) => [key, {}]));
    for await (const [key, entry] of this.#rows.list()) entries.set(key as string, entry);
    const underWay = new Set(running);
    const orderOf = ({ order = Number.MAX_VALUE }: Entry): number => order;
    return [...entries].sort(([, a], [, b]) => orderOf(a) - orderOf(b)).map(([key, entry]) => {
      const [, kind, name] = /^(\w+):\d+:(.*)$/s.exec(key)!;
      const { outcome, value, attempts = 0, due = Infinity } = entry;
      const status = outcome ??
        (finished ? "cancelled" : underWay.has(key) ? "running" : "waiting");
      return {
        ...{ kind: kind as Kind, name, status, attempts },
        ...status !== "completed" && value !== undefined && { error: value },
        ...status === "waiting" && due < Infinity && { until: due },
      };
    });
  }
}
