/** The limit of the stores of one engine. */
export const MAX_STATE_BYTES = 16 * 1024 * 1024;
export const KEYS_PER_PAGE = 256;

/** All that is stored for one key. With neither part, nothing is. */
export interface Entry {
  /** As `encodeState` gives it. */
  readonly state: Uint8Array | undefined;
  readonly alarm: number | undefined;
}

export const NO_ENTRY: Entry = { state: undefined, alarm: undefined };

export interface Loaded extends Entry {
  /** The store's own mark for this version of the entry, which the next write hands back. */
  readonly revision: number;
}

export interface StoredAlarm {
  readonly key: string;
  readonly time: number;
}

/**
 * One host's view of the entries of one name. For each key, the host has one load or write under
 * way at most; across keys it has many, and a store should let them share commits.
 *
 * The message of a failure follows a colon, as in "the disk is full".
 */
export interface Store {
  readonly maxStateBytes: number;
  /** An entry that cannot be read is a failure, and never an empty one. */
  load(key: string): Promise<Loaded>;
  /**
   * Replaces an entry, and resolves with its new revision once that is durable. A store that other
   * processes write to must refuse if `revision` is not the latest: that fences off an instance
   * which has lost its key.
   */
  write(key: string, entry: Entry, revision: number): Promise<number>;
  /** The host has no more use for a key that it may have loaded. */
  forget?(key: string): void;
  /**
   * The alarms of those partitions that are due at `from` or later, the earliest first. It is left
   * at the first that is not due yet. It may miss a write that resolves after it has begun.
   */
  alarms(partitions: ReadonlySet<number>, from: number): AsyncIterable<StoredAlarm>;
}
