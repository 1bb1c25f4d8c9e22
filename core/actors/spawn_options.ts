/** Which of a parent's supervised children restart when one of them fails. */
export type Strategy = "one-for-one" | "one-for-all" | "rest-for-one";

/** How a failed actor is restarted. It keeps its `Ref`, its name and its queued mail. */
export interface SuperviseOptions {
  /** Accepted, and without effect. */
  readonly restart?: "permanent" | "transient";
  /** Restarts allowed within `within`; one more failure fails the parent. Default 3. */
  readonly maxRestarts?: number;
  /** The window for `maxRestarts`, in milliseconds. Default 5,000. */
  readonly within?: number;
  /** Milliseconds before the first restart, doubling with jitter up to 30 s. Default 0. */
  readonly backoff?: number;
  /** With `false`, an actor that runs out of restarts only stops, and its parent lives. Default true. */
  readonly escalate?: boolean;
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

/** The options of a `spawn` that may leave the choice of a core to the engine. */
export type BalancedSpawnOptions<Args extends unknown[]> =
  & Omit<NonNullable<SpawnParameters<Args>[0]>, "core">
  & {
    /** `"least-busy"` takes in turn the cores that have lately had the most time to spare. */
    readonly core: number | "least-busy" | undefined;
  };
