import { AsyncLocalStorage } from "node:async_hooks";
import { core } from "./core.ts";

type Run = <A, B>(callback: (a: A, b: B) => unknown, a: A, b: B) => unknown;

const { getAsyncContext, setAsyncContext } = core;

/** Gives what runs a callback in the async context that is current now. */
export function captureContext(): Run {
  // The public way takes half a microsecond, several times what a message otherwise costs.
  if (!getAsyncContext || !setAsyncContext) return AsyncLocalStorage.snapshot();
  const captured = getAsyncContext();
  return (callback, a, b) => {
    const outer = getAsyncContext();
    setAsyncContext(captured);
    try {
      return callback(a, b);
    } finally {
      setAsyncContext(outer);
    }
  };
}

// With OpenTelemetry on, Deno calls a handler in an async context that has the request's span. An
// owner's turn starts from a context of its own, so the span has to be carried over.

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
