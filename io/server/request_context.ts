// With OpenTelemetry on, Deno calls a handler in an async context that has the request's span. An
// owner's turn starts from a context of its own, so the span has to be carried over.

import { core } from "../deno_core.ts";

const { getAsyncContext, setAsyncContext } = core;

/** A server that is started in this gives each request no more than what Deno adds. */
export function withoutContext<T>(code: () => T): T {
  const outer = getAsyncContext?.();
  setAsyncContext?.(undefined);
  try {
    return code();
  } finally {
    setAsyncContext?.(outer);
  }
}

export function requestContext(): unknown {
  return getAsyncContext?.();
}

/** Adds a request's context to that of the running turn, for the rest of the turn. */
export function joinContext(context: unknown): void {
  setAsyncContext?.({ ...context as object, ...getAsyncContext!() as object });
}
