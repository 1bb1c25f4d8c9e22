// When an actor is stopped while its code is waiting, the wait ends with an error. That error is
// the stop taking effect, so a handler that lets it escape has not failed.

import type { Mark } from "./async_context.ts";

const interruptions = new WeakSet<object>();

/** Marks an error as the effect of a stop. */
export function asInterruption<E extends Error>(error: E): E {
  interruptions.add(error);
  return error;
}

/** The reason of an aborted `ctx.signal`, and the error of a `sleep` that was cut short. */
export function abortError(why = "The actor or its engine is stopping"): DOMException {
  return asInterruption(new DOMException(why, "AbortError"));
}

/** Whether this is such an error, or was caused by one, as Node's `AbortError`s are. */
export function isInterruption(error: unknown): boolean {
  try {
    return error instanceof Error &&
      (interruptions.has(error) || interruptions.has(error.cause as object));
  } catch {
    // A proxy or a getter of the user's.
    return false;
  }
}

/** Turns whose stream has been left while they wait for something that cannot be interrupted. */
export const interruptAtNextWait: WeakSet<Mark> = new WeakSet();

const overruns = new WeakSet<object>();

/** Marks an error as that of a handler which was cut off at its `timeLimit`. */
export function asOverrun<E extends Error>(error: E): E {
  overruns.add(error);
  return error;
}

export function isOverrun(error: unknown): boolean {
  return overruns.has(error as object);
}

/** Set while the running code may be cut off. See actors/time_limit.ts. */
let postponed: (() => void)[] | undefined = undefined;

export function mayBeCutOff(): boolean {
  return postponed !== undefined;
}

/** Runs a step that must not be left half done: now, or else once it can no longer be cut off. */
export function uninterrupted(step: () => void): void {
  if (postponed === undefined) step();
  else postponed.push(step);
}

/** Has such steps added to `steps`, or with `undefined`, run at once again. */
export function postponeTo(steps: (() => void)[] | undefined): void {
  postponed = steps;
}
