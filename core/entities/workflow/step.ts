import process from "node:process";
import type { Context } from "../../../mod.ts";
import { checkDuration, checkFunction, checkLimit, checkOptions } from "../../util/checks.ts";
import { inSpan } from "./internals.ts";
import type { RunRecord } from "./record.ts";
import { Scope } from "./scope.ts";
import type { StepAttempt, StepOptions } from "./types.ts";

const OPTIONS = ["attempts", "backoff", "timeout", "retryIf"];
const LONGEST_BACKOFF = 300_000;
const ID_LENGTH = 32;

const always = (): boolean => true;

/** A step's function, and how it is tried. */
export interface Step extends Required<StepOptions> {
  readonly fn: (attempt: StepAttempt) => unknown;
}

/** Checks what `step` was given. `action` follows "Cannot". */
export function stepOf(action: string, fn: Step["fn"], options: StepOptions): Step {
  checkFunction(action, "its function", fn);
  checkOptions(action, options, OPTIONS);
  const { attempts = 3, backoff = 100, timeout = Infinity, retryIf = always } = options;
  checkLimit(action, "attempts", attempts, 1);
  checkDuration(action, "backoff", backoff);
  checkDuration(action, "timeout", timeout);
  checkFunction(action, "retryIf", retryIf);
  return { fn, attempts, backoff, timeout, retryIf };
}

/** Milliseconds until the next attempt. Steps that failed together must not come back together. */
export function pauseAfter({ backoff }: Step, failures: number, random: number): number {
  const doubled = backoff * 2 ** Math.min(failures - 1, 64);
  return Math.min(doubled, Math.max(backoff, LONGEST_BACKOFF)) * (1 - random / 4);
}

/** One call of a step's function. */
export class Attempt {
  readonly scope: Scope<never>;
  readonly #ctx: Context;
  readonly #run: RunRecord;
  readonly #key: string;
  // These are made on first use, since most steps need neither.
  #id: string | undefined = undefined;
  #controller: AbortController | undefined = undefined;
  /** Set while it listens for a stop. */
  #onStop: (() => void) | undefined = undefined;

  /** `key` is the step's in the journal. */
  constructor(
    ctx: Context,
    run: RunRecord,
    key: string,
    readonly name: string,
    readonly number: number,
  ) {
    this.scope = new Scope<never>(undefined, name);
    this.#ctx = ctx;
    this.#run = run;
    this.#key = key;
  }

  get id(): string {
    return this.#id ??= process.getBuiltinModule("node:crypto")
      .hash("sha256", JSON.stringify([this.#run.id, this.#key])).slice(0, ID_LENGTH);
  }

  get signal(): AbortSignal {
    const stop = this.#ctx.signal;
    if (stop.aborted) this.abort(stop.reason);
    else if (this.#onStop === undefined) {
      stop.addEventListener("abort", this.#onStop = () => this.abort(stop.reason));
    }
    return this.#ownController.signal;
  }

  /** Whether it has been aborted for a reason of the run's, which does not count as its failure. */
  get interrupted(): boolean {
    return this.#controller?.signal.reason?.name === "AbortError";
  }

  abort(reason: DOMException): void {
    this.#ownController.abort(reason);
  }

  /** Settles as `call` does, or rejects after `timeout` milliseconds. */
  run(call: (argument: StepAttempt) => unknown, timeout: number): Promise<unknown> {
    const { trace } = this.#run;
    if (trace === undefined) return this.#limit(call, timeout);
    const attributes = { "troupe.step.id": this.id, "troupe.step.attempt": this.number };
    return inSpan(this.#ctx, trace, this.name, attributes, () => this.#limit(call, timeout));
  }

  /** It is over, so a stop is nothing to it any more. */
  close(): void {
    if (this.#onStop !== undefined) this.#ctx.signal.removeEventListener("abort", this.#onStop);
  }

  get #ownController(): AbortController {
    return this.#controller ??= new AbortController();
  }

  #limit(call: (argument: StepAttempt) => unknown, timeout: number): Promise<unknown> {
    if (timeout === Infinity) return Promise.try(call, new Argument(this));
    const { promise, resolve, reject } = Promise.withResolvers();
    const timer = this.#ctx.after(timeout, () => {
      const problem = `The step ${JSON.stringify(this.name)} has not ended in ${timeout} ms`;
      const error = new DOMException(problem, "TimeoutError");
      reject(error);
      this.abort(error);
    });
    Promise.try(call, new Argument(this)).then(resolve, reject);
    return promise.finally(() => timer.cancel());
  }
}

/**
 * What the function is given. Its getters are its own, so that `{ ...attempt }` has the `id`. They are
 * shared, since those of a literal would keep the whole run alive for longer.
 */
class Argument implements StepAttempt {
  static readonly #ID = {
    enumerable: true,
    get(this: Argument): string {
      return this.#owner.id;
    },
  };
  static readonly #SIGNAL = {
    enumerable: true,
    get(this: Argument): AbortSignal {
      return this.#owner.signal;
    },
  };
  declare readonly id: string;
  declare readonly signal: AbortSignal;
  readonly attempt: number;
  readonly #owner: Attempt;

  constructor(owner: Attempt) {
    this.attempt = owner.number;
    this.#owner = owner;
    Object.defineProperty(this, "id", Argument.#ID);
    Object.defineProperty(this, "signal", Argument.#SIGNAL);
  }
}
