import { AskError, type Context } from "../../../mod.ts";
import { messageOf } from "../../util/checks.ts";
import type { Call } from "./call.ts";
import { type Storable, storable } from "./internals.ts";

/** Milliseconds by which another actor may stop ahead of this one, which a `close` gives a second more. */
const STOP_SPREAD = 2000;

/**
 * Resolves unless `error` may be the effect of a stop, and then never. A stop ends an instance's
 * timers before it interrupts anything, so a timer that fires shows that none is under way.
 */
export function unlessStopping(ctx: Context, error: unknown): Promise<void> {
  const wait = error instanceof AskError && error.reason === "stopped" ? STOP_SPREAD : 0;
  return new Promise((resolve) => ctx.after(wait, () => resolve()));
}

/** As `storable`, with an error that says why in place of one that cannot be stored. */
export function storableError(thrower: string, error: unknown): Storable {
  const action = `store what ${thrower} has thrown`;
  try {
    return storable(action, "error", error);
  } catch (problem) {
    return storable(action, "error", new TypeError(messageOf(problem)));
  }
}

/** The errors that a run has been given by its calls, in that order. */
export class Failures {
  /** Whether a call has ended for a cancel. */
  cancelThrown = false;
  readonly #calls: Call[] = [];
  /** Those that have failed, and that the run has not been given yet. */
  readonly #coming = new Set<Call>();
  /** Whether a call has completed since the last failure. */
  #wentOn = false;

  /** Whether the run may be in a `catch`. */
  get any(): boolean {
    return this.#calls.length > 0;
  }

  /** Whether the run has been cancelled, and no step has failed as it undid its work. */
  get cancelled(): boolean {
    const last = this.#calls
      .findLast(({ entry, step }) => step !== undefined || entry.outcome === "cancelled");
    return last?.entry.outcome === "cancelled";
  }

  /** A call has ended. */
  expect(call: Call): void {
    if (call.entry.outcome === "failed") this.#coming.add(call);
    else if (call.entry.outcome === "cancelled") this.cancelThrown = true;
  }

  /** The run is given its outcome. */
  note(call: Call): void {
    this.#coming.delete(call);
    this.#wentOn = call.entry.outcome === "completed";
    if (!this.#wentOn) this.#calls.push(call);
  }

  /**
   * The keys of the call that `error` comes from, and of later failures. Earlier ones were handled.
   * A call that was cancelled stays so.
   */
  behind(error: unknown): string[] {
    const causes = new Set([error]);
    for (const each of causes) {
      if (each instanceof AggregateError) each.errors.forEach((one) => causes.add(one));
      if (each instanceof Error && "cause" in each) causes.add(each.cause);
    }
    const first = this.#calls.findIndex(({ entry }) => causes.has(entry.value));
    const given = first < 0 && this.#wentOn ? [] : this.#calls.slice(first);
    return [...given, ...this.#coming]
      .filter(({ entry }) => entry.outcome === "failed").map(({ key }) => key);
  }
}
