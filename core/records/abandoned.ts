import { type Asker, threadOf } from "./address.ts";
import { countOf, WITHDRAWABLE } from "./ticket.ts";

/** Why an asker has given up. An ask that was "aborted" is withdrawn, if it has not begun. */
export type Abandonment = "aborted" | "timeout" | "deadlock" | "stopped" | "left";

const REASONS: readonly (Abandonment | undefined)[] = [
  undefined,
  "aborted",
  "timeout",
  "deadlock",
  "stopped",
  "left",
];
const REASON_BITS = 3;

export function isAbandonment(value: unknown): value is Abandonment {
  return REASONS.indexOf(value as Abandonment) > 0;
}

/**
 * The asks that each thread has given up on, in shared memory. A notice would wait behind the very
 * asks that it is about, and would never reach a handler that does not yield.
 *
 * A thread writes only its own part, where a request's count gives its place. The entry has the
 * laps of that count too, so a later one can take the place but is never mistaken for it.
 */
export class AbandonedAsks {
  readonly #entries: Uint32Array;
  readonly #perThread: number;

  constructor(memory: SharedArrayBuffer, threads: number) {
    this.#entries = new Uint32Array(memory);
    this.#perThread = this.#entries.length / threads;
  }

  static allocate(threads: number, perThread: number): SharedArrayBuffer {
    return new SharedArrayBuffer(threads * perThread * 4);
  }

  add(thread: number, ticket: number, why: Abandonment): void {
    const entry = this.#lapsOf(ticket) << REASON_BITS | REASONS.indexOf(why);
    Atomics.store(this.#entries, this.#placeOf(thread, ticket), entry);
  }

  whyAbandoned({ sender, ticket }: Asker): Abandonment | undefined {
    const entry = Atomics.load(this.#entries, this.#placeOf(threadOf(sender), ticket));
    return REASONS[(entry ^ this.#lapsOf(ticket) << REASON_BITS) >>> 0];
  }

  isWithdrawn(asker: Asker): boolean {
    return (asker.ticket & WITHDRAWABLE) !== 0 && this.whyAbandoned(asker) === "aborted";
  }

  #placeOf(thread: number, ticket: number): number {
    return thread * this.#perThread + countOf(ticket) % this.#perThread;
  }

  #lapsOf(ticket: number): number {
    return Math.floor(countOf(ticket) / this.#perThread);
  }
}
