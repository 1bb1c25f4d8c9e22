import { keepErrorClass } from "../codec/errors.ts";

/** Why an ask got no answer. */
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
  constructor(reason: AskFailure, message: string, options?: ErrorOptions) {
    super(message, options);
    this.reason = reason;
  }
}

Object.defineProperty(AskError.prototype, "name", { value: "AskError", writable: true });
keepErrorClass("AskError", AskError);
