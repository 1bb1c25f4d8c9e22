import { checkDuration, checkOptions, refuseType } from "../../util/checks.ts";
import { scopes } from "./execution.ts";
import type { Kind } from "./journal.ts";
import { ignore } from "./record.ts";
import { type Step, stepOf } from "./step.ts";
import type { StepAttempt, StepOptions, WorkflowContext } from "./types.ts";

const MAX_NAME_LENGTH = 256;

/** `action` follows "Cannot". */
export function checkName(action: string, name: unknown): void {
  if (typeof name === "string" && name !== "" && name.length <= MAX_NAME_LENGTH) return;
  refuseType(action, "its name", name, `a string of 1 to ${MAX_NAME_LENGTH} characters`);
}

/** `this.workflow` of every instance. It finds the run by the async context of its caller. */
export const workflowContext: WorkflowContext = Object.freeze({
  step<T>(name: string, fn: (attempt: StepAttempt) => unknown, options: StepOptions = {}) {
    checkName("run a step", name);
    const action = `run the step ${JSON.stringify(name)}`;
    return call(action, "step", name, 0, stepOf(action, fn, options)) as Promise<T>;
  },

  sleep(name: string, ms: number) {
    checkName("sleep", name);
    const action = `begin the sleep ${JSON.stringify(name)}`;
    checkDuration(action, "ms", ms);
    return call(action, "sleep", name, ms) as Promise<void>;
  },

  waitFor<T>(event: string, options: { readonly timeout?: number } = {}) {
    checkName("wait for an event", event);
    const action = `wait for ${JSON.stringify(event)}`;
    checkOptions(action, options, ["timeout"]);
    const { timeout = Infinity } = options;
    checkDuration(action, "timeout", timeout);
    return call(action, "waitFor", event, timeout) as Promise<T>;
  },
});

function call(action: string, kind: Kind, name: string, ms: number, step?: Step): Promise<unknown> {
  const scope = scopes.getStore();
  if (scope === undefined) {
    throw new TypeError(`Cannot ${action}: only the code of a run may, so send start(input)`);
  }
  if (scope.step === undefined) {
    return scope.execution?.call(kind, name, ms, step) ?? new Promise(ignore);
  }
  scope.misused = true;
  throw new TypeError(
    `Cannot ${action} inside the step ${JSON.stringify(scope.step)}: a replay skips a step's ` +
      "function, so move the call out of it",
  );
}
