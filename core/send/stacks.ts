// The stack of an error that answers an ask: where it was thrown, then each hop with the code that
// awaited it, and none of the runtime in between.

import { defineField } from "../codec/errors.ts";

const RUNTIME = new URL("../", import.meta.url).href;
/** In a bundle, that would be the folder of the user's own code too. */
const IS_UNBUNDLED = /\/core\/send\/stacks\.[jt]s$/.test(import.meta.url);
const RESOLVED = Promise.resolve();

export type Rejectable = Pick<PromiseWithResolvers<never>, "resolve" | "reject">;

/**
 * Rejects a promise with `error`, a copy that is ours to change, having added `hop` and the code
 * that awaits the promise to its stack. V8 finds that code by following the reactions of the
 * microtask that it is in, so nothing need be captured at the call.
 */
export function rejectFromHop(
  { resolve, reject }: Rejectable,
  error: Error,
  hop: () => string,
): void {
  RESOLVED.then(() => {
    const caller: { stack?: string } = {};
    Error.captureStackTrace(caller);
    addHop(error, hop, caller);
    throw error;
  }).then(resolve, reject);
}

/** The stack is put together when it is read, as V8's own is: most never are. */
function addHop(error: Error, hop: () => string, caller: { stack?: string }): void {
  const original = Object.getOwnPropertyDescriptor(error, "stack");
  if (original?.configurable !== true) return;
  const { enumerable = false } = original;
  const thrown = error.stack;
  if (typeof thrown !== "string") return;
  let whole: string | undefined;
  const set = (stack: unknown): void => defineField(error, "stack", enumerable, stack);
  // It leaves the property as it is, since the error may have been frozen by then.
  const get = (): string =>
    whole ??= [
      ...withoutRuntime(thrown),
      `    --- ${hop()} ---`,
      ...withoutRuntime(String(caller.stack)).slice(1),
    ].join("\n");
  Object.defineProperty(error, "stack", { get, set, enumerable, configurable: true });
}

/** Deno's own frames go too, where all that they called is the runtime. */
function withoutRuntime(stack: string): string[] {
  let inRuntime = false;
  return stack.split("\n").filter((line) => {
    inRuntime = IS_UNBUNDLED && line.startsWith("    at ") &&
      (line.includes(RUNTIME) || (inRuntime && /[( ](ext:|node:|<anonymous>)/.test(line)));
    return !inRuntime;
  });
}
