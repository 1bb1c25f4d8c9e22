// What every store does. tests/entities/conformance.ts holds each to it.

import type { Runtime } from "../../actors/actor.ts";

/** The limit of the stores of one engine. */
export const MAX_STATE_BYTES = 16 * 1024 * 1024;
export const KEYS_PER_PAGE = 256;

/** What an instance starts from. With neither part, its key is not in the store. */
export interface Entry {
  /** As `encodeState` gives it. */
  readonly state: Uint8Array | undefined;
  readonly alarm: number | undefined;
  /** The store's own mark for this version of the entry, or 0 if it needs none. */
  readonly revision: number;
}

export const NO_ENTRY: Entry = { state: undefined, alarm: undefined, revision: 0 };

/** One thing that a commit does. `undefined` removes that part. */
export type Change =
  | { readonly kind: "state"; readonly bytes: Uint8Array | undefined }
  | { readonly kind: "alarm"; readonly time: number | undefined };

/** Changes of one key, which are stored together or not at all. */
export interface Commit {
  readonly key: string;
  /** What the key's last load or commit gave. */
  readonly base: Entry;
  /** In the order in which they take effect. */
  readonly changes: readonly Change[];
}

/** A key that has work to do at a time. */
export interface Due {
  readonly key: string;
  readonly time: number;
}

/**
 * One host's view of the entries of one name. For each key, the host has one commit under way at
 * most; across keys it has many, and a store should let them share a transaction.
 *
 * The message of a failure follows a colon, as in "the disk is full".
 */
export interface Store {
  readonly maxStateBytes: number;
  /** An entry that cannot be read is a failure, and never an empty one. */
  load(key: string): Promise<Entry>;
  /** The keys that have a state or an alarm, in pages. */
  scan(): AsyncIterable<string[]>;
  /**
   * Resolves with the new entry once that is durable. A store that other processes write to must
   * refuse if `base` is not the latest: that fences off an instance which has lost its key.
   */
  commit(commit: Commit): Promise<Entry>;
  /**
   * The work in those partitions that is due at `from` or later, the earliest first. It is left at
   * the first that is not due yet. It may miss a commit that resolves after it has begun.
   */
  due(partitions: ReadonlySet<number>, from: number): AsyncIterable<Due>;
  close(): void;

  // For a store that keeps things in the host's memory, while keys come and go.

  /** The host has no more use for a key that it may have loaded. */
  forget?(key: string): void;
  /** A key that the host has gained may have this work. */
  expect?(due: Due): void;
  /** The host has given up every other key. */
  retain?(wanted: (key: string) => boolean): void;
}

/** Is sent to a host, and gives it its store. So its class must be `sendable`. */
export interface StoreConnector {
  /** The same for all the names in one store. */
  readonly storeId: string;
  /** `onDue` hears of work that the host could not know of from its own commits. */
  connect(runtime: Runtime, onDue: (time: number) => void): Store;
}

/** Where the entities of one engine are stored. Its class must be `sendable` too. */
export interface StoreProvider {
  /** Reserves a name. If it is open already, this or a `connect` throws `AlreadyExists`. */
  open(runtime: Runtime, name: string): Promise<OpenStore>;
}

export interface OpenStore {
  /** Whether a core's store has only that core's keys. */
  readonly sharded: boolean;
  readonly storeId: string;
  connectorFor(core: number): StoreConnector;
  /** Gives the name back, once the hosts have closed their stores. */
  close(): Promise<void>;
}

export function isBlank(entry: Entry): boolean {
  return entry.state === undefined && entry.alarm === undefined;
}

/** The entry after the changes, still with the revision of `base`. */
export function applyChanges(base: Entry, changes: readonly Change[]): Entry {
  let { state, alarm } = base;
  for (const change of changes) {
    if (change.kind === "state") state = change.bytes;
    else alarm = change.time;
  }
  return { state, alarm, revision: base.revision };
}
