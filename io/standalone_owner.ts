import { AsyncLocalStorage } from "node:async_hooks";
import { core } from "./deno_core.ts";
import type { Owner } from "./owner.ts";

type Run = <A, B>(callback: (a: A, b: B) => unknown, a: A, b: B) => unknown;

const { getAsyncContext, setAsyncContext } = core;

/**
 * Runs callbacks at once, and leaves closing to the caller. Each callback starts in the async
 * context that is current now, whoever happens to set it off, and cannot change that of another.
 */
export function standaloneOwner(): Owner {
  const run = captureContext();
  return {
    call(callback, a, b) {
      const result = run(callback, a, b) as PromiseLike<unknown> | undefined;
      return typeof result?.then === "function" ? Promise.resolve(result) : undefined;
    },
    keep() {},
    release() {},
    warn: (message, error) => console.warn("%s", message, ...error === undefined ? [] : [error]),
  };
}

function captureContext(): Run {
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
