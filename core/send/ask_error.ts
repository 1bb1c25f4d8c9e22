import { keepErrorClass } from "../codec/errors.ts";

/** Not a field, which would travel with the error, also by way of nodes that do not know it. */
const neverRan = new WeakSet<object>();

/**
 * Why an ask got no answer.
 *
 * `"deadlock"` covers asks, `ready()`, `drained()`, `spawn` and `stop()` that have waited 50 ms or
 * more. An actor counts as stuck only if everything that its handler awaits is stuck. So an ask
 * that nobody awaits is not reported, nor is one that is raced against `ctx.sleep` or a live ask.
 * The engine cannot see other promises: an ask in a cycle still rejects if it is raced against
 * `fetch` or `setTimeout`, or is awaited by an async function that the handler does not await.
 */
export type AskFailure = "stopped" | "timeout" | "deadlock" | "mailbox-full" | "unreachable";

/**
 * An ask ended without an answer from its handler. A handler that lets one escape passes it on
 * to its own asker; the message says which ask it began with.
 *
 * @example
 * ```ts
 * import { AskError, type Ref } from "@troupe/actors";
 *
 * async function priceOrGuess(prices: Ref<{ quote(): number }>): Promise<number> {
 *   try {
 *     return await prices.with({ timeout: 50 }).ask.quote();
 *   } catch (error) {
 *     if (error instanceof AskError && error.reason === "timeout") return 100;
 *     throw error;
 *   }
 * }
 * ```
 */
export class AskError extends Error {
  /** Why there was no answer. */
  readonly reason: AskFailure;

  /** Makes one, for code that stands in for an actor. */
  constructor(reason: AskFailure, message: string, options?: ErrorOptions);
  /** Makes one for an ask that may be known never to have run. */
  constructor(reason: AskFailure, message: string, options: ErrorOptions & { mayHaveRun: boolean });
  constructor(
    reason: AskFailure,
    message: string,
    options?: ErrorOptions & { mayHaveRun?: boolean },
  ) {
    super(message, options);
    this.reason = reason;
    if (options?.mayHaveRun === false) neverRan.add(this);
  }

  /**
   * False only if no handler began for the ask, so that trying again is safe. It is true for an
   * error that a handler let escape, since that handler ran.
   */
  get mayHaveRun(): boolean {
    return !neverRan.has(this);
  }
}

Object.defineProperty(AskError.prototype, "name", { value: "AskError", writable: true });
keepErrorClass("AskError", AskError);
