/** Why an actor stopped. */
export type StopReason =
  | { readonly kind: "stopped" | "shutdown" | "unreachable" }
  | { readonly kind: "failed"; readonly error: unknown };

/** Where records go. `console` fits, and so does a `Logger` from `@std/log`. */
export interface Logger {
  /** Detail for developers. */
  debug(message: string, ...details: unknown[]): unknown;
  /** Ordinary events. */
  info(message: string, ...details: unknown[]): unknown;
  /** Trouble that the program survives. */
  warn(message: string, ...details: unknown[]): unknown;
  /** Failures. */
  error(message: string, ...details: unknown[]): unknown;
}

/** A message that no handler ran for. */
export interface DeadLetter {
  /** The id of the actor it was sent to. */
  readonly target: string;
  /** The id of the actor that sent it; `undefined` for the main thread. */
  readonly sender: string | undefined;
  /** The method it called. */
  readonly method: string;
  /** Its arguments. One that holds a `Socket` is replaced by a description. */
  readonly args: unknown[];
  /** Why it was not handled. */
  readonly reason: "stopped" | "mailbox-full" | "no-such-method" | "unreachable";
}
