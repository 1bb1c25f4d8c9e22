/** Why an actor stopped. */
export type StopReason =
  | { readonly kind: "stopped" | "shutdown" | "unreachable" }
  | { readonly kind: "failed"; readonly error: unknown };

/** Which of a parent's supervised children restart when one of them fails. */
export type Strategy = "one-for-one" | "one-for-all" | "rest-for-one";

/** How a failed actor is restarted. It keeps its `Ref`, its name and its queued mail. */
export interface SuperviseOptions {
  /** Both restart after a failure, and neither undoes a stop that was asked for. */
  readonly restart?: "permanent" | "transient";
  /** Restarts allowed within `within`; one more failure fails the parent. Default 3. */
  readonly maxRestarts?: number;
  /** The window for `maxRestarts`, in milliseconds. Default 5,000. */
  readonly within?: number;
  /** Milliseconds before the first restart, doubling with jitter up to 30 s. Default 0. */
  readonly backoff?: number;
}

/** Where and how an actor runs. */
export interface SpawnOptions {
  /** By default the engine takes the cores in turn, and an actor uses its own. */
  readonly core?: number;
  /** A name for `lookup`, unique in the engine while the actor lives. */
  readonly name?: string;
  /** Restarts the actor when it fails. Without this, a failure stops it. */
  readonly supervise?: SuperviseOptions;
  /** How many messages may wait while it is busy; more are dead letters. Default 1,000,000. */
  readonly mailboxLimit?: number;
}

/** The options of `spawn`, which must give `args` if the constructor needs any. */
export type SpawnParameters<Args extends unknown[]> = [] extends Args
  ? [options?: SpawnOptions & { readonly args?: Readonly<Args> }]
  : [options: SpawnOptions & { readonly args: Readonly<Args> }];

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

/** How an engine runs. */
export interface EngineOptions {
  /** How many worker threads, from 1 to 128. By default one per CPU. */
  readonly cores?: number;
  /**
   * The modules that export the actor classes. A relative path starts from the main module, which
   * is also the default. A class with `static module = import.meta.url` needs no listing.
   */
  readonly modules?: readonly (string | URL)[];
  /** Gets the records of every core, on the main thread. Default `console`. */
  readonly logger?: Logger;
  /** Signals that stop the engine in order. None by default. */
  readonly signals?: readonly Deno.Signal[];
  /** Called on the main thread with each message that no handler ran for. */
  readonly onDeadLetter?: (letter: DeadLetter) => unknown;
  /** Bytes of unread mail that one thread may hold before its sends throw. Default 1 GiB. */
  readonly spillLimit?: number;
  /** Milliseconds that a core may be blocked before that is logged. Default 1,000. */
  readonly stallThreshold?: number;
}

/** How an engine stops. */
export interface StopOptions {
  /** Milliseconds until `stop` gives up, and rejects naming what did not stop. Default 10,000. */
  readonly timeout?: number;
}
