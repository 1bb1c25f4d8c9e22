import { captureContext } from "./internals/async_context.ts";
import type { Owner } from "./owner.ts";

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
