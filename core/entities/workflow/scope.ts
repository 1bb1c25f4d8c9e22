/**
 * Whose code is running: an execution's `run`, or a step. Deno's `AsyncLocalStorage` keeps it in a
 * `WeakMap`, so it outlasts a collection of the young generation, and a literal would even be made in
 * the old. So it is a class, and leads to nothing that has ended.
 */
export class Scope<Execution> {
  /** Set if the step has called `step`, `sleep` or `waitFor`, which no further attempt would mend. */
  misused = false;

  /** `execution` is `undefined` for a step, and once it is over. `step` is a name. */
  constructor(public execution: Execution | undefined, readonly step?: string) {}
}
