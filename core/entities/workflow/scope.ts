import { AsyncLocalStorage } from "node:async_hooks";
import type { Execution } from "./execution.ts";

/**
 * Whose code is running: an execution's `run`, or a step. Deno keeps it in a `WeakMap`, so it outlasts
 * a collection of the young generation, and a literal would even be made in the old. So it is a class,
 * and leads to nothing that has ended.
 */
export class Scope {
  /** Set if the step has called `step`, `sleep` or `waitFor`, which no further attempt would mend. */
  misused = false;

  /** `execution` is `undefined` for a step, and once it is over. `step` is a name. */
  constructor(public execution: Execution | undefined, readonly step?: string) {}
}

export const scopes: AsyncLocalStorage<Scope> = new AsyncLocalStorage();
