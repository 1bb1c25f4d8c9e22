/**
 * Which of a parent's supervised children restart when one of them fails.
 *
 * Siblings stop with the reason `"stopped"` and keep their messages, and the restart counts only
 * against the child that failed. A child joins its group once its `spawn` has resolved. If a
 * sibling fails while it is being stopped for a restart, that restart serves for both failures.
 */
export type Strategy = "one-for-one" | "one-for-all" | "rest-for-one";

/**
 * How a failed actor is restarted. It keeps its `Ref`, its name and its waiting messages, and its
 * watchers are not told. It is never restarted after `ref.stop()` or `ctx.stop()`.
 *
 * `ref.stop()` waits behind those messages. So with `maxRestarts: Infinity` and an `onStart` that
 * keeps failing, it waits for ever. The stop of the parent or the engine does not.
 */
export interface SuperviseOptions {
  /** Accepted, and without effect. */
  readonly restart?: "permanent" | "transient";
  /** Restarts allowed within `within`; one more failure fails the parent. Default 3. */
  readonly maxRestarts?: number;
  /** The window for `maxRestarts`, in milliseconds. Default 5,000. */
  readonly within?: number;
  /**
   * Milliseconds before the first restart. The delay doubles, with up to 25% jitter, to at most 30
   * s. It starts afresh once an instance has outlived `within`. Default 0.
   */
  readonly backoff?: number;
  /** With `false`, an actor that runs out of restarts only stops, and its parent lives. Default true. */
  readonly escalate?: boolean;
}

/** Where and how an actor runs. */
export interface SpawnOptions {
  /** By default the engine takes the cores in turn, and a child runs on its parent's core. */
  readonly core?: number;
  /**
   * A name for `lookup`, unique in the engine while the actor lives. If it is in use, `spawn`
   * rejects with `Deno.errors.AlreadyExists`.
   */
  readonly name?: string;
  /** Restarts the actor when it fails. Without this, a failure stops it. */
  readonly supervise?: SuperviseOptions;
  /**
   * How many messages may wait while the actor is busy. Further ones are dead letters. Timers,
   * answers, I/O events, notices to watchers and stops are exempt. Default 1,000,000.
   */
  readonly mailboxLimit?: number;
}

/** The options of `spawn`, which must give `args` if the constructor needs any. */
export type SpawnParameters<Args extends unknown[]> = [] extends Args
  ? [options?: SpawnOptions & { readonly args?: Readonly<Args> }]
  : [options: SpawnOptions & { readonly args: Readonly<Args> }];

/** The options of a `spawn` that may leave the choice of a core to the engine. */
export type BalancedSpawnOptions<Args extends unknown[]> =
  & Omit<NonNullable<SpawnParameters<Args>[0]>, "core">
  & {
    /**
     * `"least-busy"` picks the core that was idle longest in the last few tenths of a second. Cores
     * that are about equally busy take turns, so a burst of spawns is spread. A core that runs only
     * I/O callbacks, or code after an `await` of I/O, can look idle until that code sends a
     * message.
     */
    readonly core: number | "least-busy" | undefined;
  };
