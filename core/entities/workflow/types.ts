/** Where a run stands. It is `"waiting"` while it only sleeps, or waits for an event or a retry. */
export type WorkflowStatus = "running" | "waiting" | "completed" | "failed" | "cancelled";

/** What `peek` gives for a run. One that has only been sent events has no `status` yet. */
export type WorkflowState<Input = unknown, Output = unknown> =
  | { readonly status: undefined }
  | {
    readonly status: WorkflowStatus;
    readonly input: Input;
    readonly output?: Output;
    readonly error?: unknown;
  };

/** What `run` reaches through `this.workflow`. A name has 1 to 256 UTF-16 units, and may repeat. */
export interface WorkflowContext {
  /**
   * Calls `fn` until it succeeds or has had its attempts, and stores its result or last error before
   * going on. Once that is stored, `fn` never runs again. Until then it may, so make it safe to repeat.
   */
  step<T>(
    name: string,
    fn: (attempt: StepAttempt) => T | PromiseLike<T>,
    options?: StepOptions,
  ): Promise<T>;
  /** Resolves `ms` milliseconds after it was first called, whatever has restarted since. */
  sleep(name: string, ms: number): Promise<void>;
  /** The next value of that event, also one that came earlier. Rejects with a `TimeoutError`. */
  waitFor<T = unknown>(event: string, options?: { readonly timeout?: number }): Promise<T>;
}

/** What a step's function is given. */
export interface StepAttempt {
  /** 32 letters and digits for use as an idempotency key: the same in every attempt, and no other step's. */
  readonly id: string;
  /** From 1. An attempt that a crash or a stop has cut off is repeated under the same number. */
  readonly attempt: number;
  /** Aborts at the time-out, and when the run is cancelled, stopped or moved, or has ended. */
  readonly signal: AbortSignal;
}

/** How often, and for how long, a step is tried. */
export interface StepOptions {
  /** How many tries in all, or `Infinity`. Default 3. */
  readonly attempts?: number;
  /** The first pause in milliseconds. It doubles up to five minutes, less up to a quarter. Default 100. */
  readonly backoff?: number;
  /** Milliseconds after which an attempt fails with a `TimeoutError`. Default none. */
  readonly timeout?: number;
  /** Whether an error is worth another try. By default every error is. */
  readonly retryIf?: (error: unknown) => boolean;
}

/** What `status()` gives. */
export interface WorkflowReport {
  /** That of the run as a whole. */
  readonly status: WorkflowStatus;
  /** Those that have ended, in that order, and then the others. */
  readonly steps: StepReport[];
}

/** One call of `step`, `sleep` or `waitFor`. */
export interface StepReport {
  /** Which of them it is. */
  readonly kind: "step" | "sleep" | "waitFor";
  /** The name or event that it was given. */
  readonly name: string;
  /** One that had not ended when its run did is `"cancelled"`. */
  readonly status: WorkflowStatus;
  /** How many attempts of a step have ended. */
  readonly attempts: number;
  /** When it was called, in milliseconds since 1970. */
  readonly began: number;
  /** When it ended, if it has. */
  readonly ended: number | undefined;
  /** When its wait ends, if it is waiting for a time. */
  readonly until: number | undefined;
  /** Its error, or that of a step's last attempt, if there is one. */
  readonly error: unknown;
}
