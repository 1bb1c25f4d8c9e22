import { AskError, type Runtime } from "../../mod.ts";
import {
  checkCallback,
  checkCount,
  checkMilliseconds,
  checkOptions,
  checkRuntime,
} from "./checks.ts";

const ACTION = "make a circuit breaker";

/** When a circuit opens, and for how long. */
export interface CircuitBreakerOptions {
  /** How many failures in a row open it. Default 5. */
  readonly failures?: number;
  /** Milliseconds until an open circuit lets a trial call through. Default 10,000. */
  readonly resetAfter?: number;
  /**
   * Whether an error is a failure. By default only an `AskError` is. Any other error counts as a
   * success, except an `AbortError`, which counts as neither.
   */
  readonly when?: (error: unknown) => boolean;
}

/** Stops calling an actor that keeps failing, so that callers need not wait for time-outs. */
export interface CircuitBreaker {
  /** When `"half-open"`, one trial call decides whether it closes or opens again. */
  readonly state: "closed" | "open" | "half-open";
  /**
   * Runs `action`. While the circuit is open, it rejects instead, with an `"unreachable"`
   * `AskError` whose `cause` is the last failure.
   */
  call<Value>(action: () => Value | PromiseLike<Value>): Promise<Value>;
}

/**
 * Makes a circuit breaker. It sets no timer, so there is nothing to close.
 *
 * @example
 * ```ts
 * import { Actor, type Ref } from "@troupe/actors";
 * import { circuitBreaker } from "@troupe/actors/patterns";
 *
 * export class Checkout extends Actor {
 *   readonly #breaker = circuitBreaker(this.ctx, { failures: 3 });
 *   price(prices: Ref<{ quote(): number }>): Promise<number> {
 *     return this.#breaker.call(() => prices.with({ timeout: 200 }).ask.quote());
 *   }
 * }
 * ```
 */
export function circuitBreaker(
  runtime: Runtime,
  options: CircuitBreakerOptions = {},
): CircuitBreaker {
  checkRuntime(ACTION, runtime);
  checkOptions(ACTION, options, ["failures", "resetAfter", "when"]);
  const { failures = 5, resetAfter = 10_000, when = (error) => error instanceof AskError } =
    options;
  checkCount(ACTION, "failures", failures);
  checkMilliseconds(ACTION, "resetAfter", resetAfter);
  checkCallback(ACTION, "when", when);
  return new Breaker(runtime, { failures, resetAfter, when });
}

/** A period in one state. A call counts only in the period in which it began. */
type Spell =
  | { readonly open: false; failures: number }
  | { readonly open: true; readonly until: number; readonly cause: unknown; onTrial: boolean };

class Breaker implements CircuitBreaker {
  readonly #runtime: Runtime;
  readonly #options: Required<CircuitBreakerOptions>;
  #spell: Spell = { open: false, failures: 0 };

  constructor(runtime: Runtime, options: Required<CircuitBreakerOptions>) {
    this.#runtime = runtime;
    this.#options = options;
  }

  get state(): CircuitBreaker["state"] {
    if (!this.#spell.open) return "closed";
    return this.#runtime.now() < this.#spell.until ? "open" : "half-open";
  }

  async call<Value>(action: () => Value | PromiseLike<Value>): Promise<Value> {
    checkCallback("call through a circuit breaker", "the action", action);
    const spell = this.#spell;
    if (spell.open) {
      const left = Math.ceil(spell.until - this.#runtime.now());
      if (left > 0 || spell.onTrial) {
        const why = left > 0 ? `it is open for another ${left} ms` : "a trial call is under way";
        const message = `Cannot call through the circuit breaker: ${why}`;
        throw new AskError("unreachable", message, { cause: spell.cause, mayHaveRun: false });
      }
      spell.onTrial = true;
    }
    try {
      const value = await action();
      this.#succeeded(spell);
      return value;
    } catch (error) {
      // First, so that a `when` which throws cannot leave the trial under way for ever.
      if (spell.open) spell.onTrial = false;
      if (this.#options.when(error)) this.#failed(spell, error);
      // A caller that gave up has learned nothing about the other side.
      else if ((error as Error)?.name !== "AbortError") this.#succeeded(spell);
      throw error;
    }
  }

  #succeeded(spell: Spell): void {
    if (spell !== this.#spell) return;
    if (spell.open) this.#spell = { open: false, failures: 0 };
    else spell.failures = 0;
  }

  #failed(spell: Spell, cause: unknown): void {
    const { failures, resetAfter } = this.#options;
    if (spell !== this.#spell || (!spell.open && ++spell.failures < failures)) return;
    this.#spell = { open: true, until: this.#runtime.now() + resetAfter, cause, onTrial: false };
  }
}
