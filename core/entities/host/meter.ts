import type { FailingKey } from "../../main/entity_details.ts";
import { messageOf } from "../../util/checks.ts";

/** How many of the keys that failed last are remembered. */
const FAILING_KEYS = 20;
const MAX_ERROR_LENGTH = 2000;

/** What one host counts. */
export class Meter {
  commits = 0;
  failures = 0;
  /** The latest last. */
  readonly failing: Map<string, FailingKey> = new Map();
  readonly #now: () => number;

  constructor(now: () => number) {
    this.#now = now;
  }

  failed(key: string, error: unknown): void {
    const { failing } = this;
    const failures = (failing.get(key)?.failures ?? 0) + 1;
    this.failures++;
    failing.delete(key);
    failing.set(key, { key, failures, time: this.#now(), error: textOf(error) });
    if (failing.size > FAILING_KEYS) failing.delete(failing.keys().next().value!);
  }
}

/** Whatever was thrown, as text that any store can hold. */
export function textOf(error: unknown): string {
  try {
    const text = error instanceof Error ? `${error.name}: ${error.message}` : messageOf(error);
    return text.slice(0, MAX_ERROR_LENGTH).toWellFormed().replaceAll("\0", "\ufffd");
  } catch {
    return "An error that throws when it is read";
  }
}
