import type { Runtime } from "../../mod.ts";
import {
  checkCallback,
  checkCount,
  checkMilliseconds,
  checkOptions,
  checkRuntime,
  isTransient,
} from "./checks.ts";

const ACTION = "retry";

/** How often, and how soon, to try again. */
export interface RetryOptions {
  /** How many tries in all, or `Infinity`. Default 3. */
  readonly maxAttempts?: number;
  /**
   * The first pause in milliseconds. Pauses double, and jitter takes up to half off each. Default
   * 100.
   */
  readonly backoff?: number;
  /** The longest pause in milliseconds. By default 30,000, or `backoff` if that is more. */
  readonly maxBackoff?: number;
  /**
   * Whether an error is worth another try. By default, an `AskError` whose reason is `"timeout"`,
   * `"mailbox-full"` or `"unreachable"`.
   */
  readonly when?: (error: unknown) => boolean;
  /** Ends a pause, and the tries, with the signal's reason. */
  readonly signal?: AbortSignal;
}

/**
 * Calls `attempt` until it succeeds, with growing pauses, or rejects with its last error. After a
 * time-out the handler may still run, so retry only what is safe to do twice.
 *
 * @example
 * ```ts
 * import type { Ref, Runtime } from "@troupe/actors";
 * import { retry } from "@troupe/actors/patterns";
 *
 * function quote(runtime: Runtime, prices: Ref<{ quote(): number }>): Promise<number> {
 *   return retry(runtime, () => prices.with({ timeout: 200 }).ask.quote(), { maxAttempts: 5 });
 * }
 * ```
 *
 * @param attempt Gets the number of the try, from 1.
 */
export async function retry<Value>(
  runtime: Runtime,
  attempt: (number: number) => Value | PromiseLike<Value>,
  options: RetryOptions = {},
): Promise<Value> {
  checkRuntime(ACTION, runtime);
  checkOptions(ACTION, options, ["maxAttempts", "backoff", "maxBackoff", "when", "signal"]);
  const { maxAttempts = 3, backoff = 100, when = isTransient, signal } = options;
  const { maxBackoff = Math.max(backoff, 30_000) } = options;
  checkCallback(ACTION, "the attempt", attempt);
  checkCount(ACTION, "maxAttempts", maxAttempts);
  checkMilliseconds(ACTION, "backoff", backoff);
  checkMilliseconds(ACTION, "maxBackoff", maxBackoff);
  checkCallback(ACTION, "when", when);
  let pause = Math.min(backoff, maxBackoff);
  for (let number = 1;; number++) {
    signal?.throwIfAborted();
    try {
      return await attempt(number);
    } catch (error) {
      if (number >= maxAttempts || !when(error)) throw error;
    }
    signal?.throwIfAborted();
    await unlessAborted(runtime.sleep(pause * (1 - runtime.random() / 2)), signal);
    pause = Math.min(pause * 2, maxBackoff);
  }
}

function unlessAborted(sleep: Promise<void>, signal: AbortSignal | undefined): Promise<void> {
  if (signal === undefined) return sleep;
  const { promise, resolve, reject } = Promise.withResolvers<void>();
  const abort = (): void => reject(signal.reason);
  signal.addEventListener("abort", abort);
  sleep.then(resolve, reject);
  return promise.finally(() => signal.removeEventListener("abort", abort));
}
