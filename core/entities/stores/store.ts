// What every store does. tests/entities/conformance.ts holds each to it.

import type { Runtime } from "../../actors/actor.ts";
import type { Thread } from "../../thread/thread.ts";
import type { SetAside } from "../../main/entity_details.ts";
import type { Change, NewMessage, Position, Progress, Receipt, TableChange } from "./changes.ts";

export type { SetAside };

/** The limit of the stores of one engine. */
export const MAX_STATE_BYTES = 16 * 1024 * 1024;
export const KEYS_PER_PAGE = 256;
/** The most messages that a host reads of one key at a time. */
export const MESSAGES_PER_PAGE = 128;
/** A page of rows or messages ends with the one that takes it past this many bytes. */
export const PAGE_BYTES = 1024 * 1024;

/** What an instance starts from. */
export interface Entry {
  /** As `encodeState` gives it. */
  readonly state: Uint8Array | undefined;
  readonly alarm: number | undefined;
  /** The store's own mark for this version of the entry, or 0 if it needs none. */
  readonly revision: number;
}

export const NO_ENTRY: Entry = { state: undefined, alarm: undefined, revision: 0 };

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

/** The work that one name has in a store. */
export interface Counts {
  /** Messages that wait, for now or for later. */
  readonly queued: number;
  /** Messages and alarms whose time has come. It may include messages that are held up. */
  readonly overdue: number;
  readonly setAside: number;
}

/**
 * One host's view of the entries of one name. For each key, the host has one commit under way at
 * most; across keys it has many, and a store should let them share a transaction.
 *
 * The message of a failure follows a colon, as in "the disk is full".
 */
export interface Store {
  readonly maxStateBytes: number;
  /** A store that has none is given no `TableChange`. */
  readonly tables?: Tables;
  /** An entry that cannot be read is a failure, and never an empty one. */
  load(key: string): Promise<Entry>;
  /** The keys that have a state, an alarm, a row or an index entry, in pages. */
  scan(): AsyncIterable<string[]>;
  /**
   * Resolves with the new entry once that is durable. A store that other processes write to must
   * refuse if `base` is not the latest: that fences off an instance which has lost its key.
   */
  commit(commit: Commit): Promise<Entry>;
  /**
   * The alarms in those partitions that are due at `from` or later, the earliest first. It is left at
   * the first that is not due yet. It may miss a commit that resolves after it has begun.
   */
  due(partitions: ReadonlySet<number>, from: number): AsyncIterable<Due>;
  /** It may take time in proportion to what it counts. */
  count(now: number): Promise<Counts>;
  close(): void;

  // For a store that keeps things in the host's memory, while keys come and go.

  /** The host has no more use for a key that it may have loaded. */
  forget?(key: string): void;
  /** A key that the host has gained may have this work. */
  expect?(due: Due): void;
  /** The host has given up every other key. */
  retain?(wanted: (key: string) => boolean): void;
}

/** The positions from `from` on, and before `below`. */
export interface Range {
  readonly from: Position;
  readonly below: Position;
  readonly reverse: boolean;
  /** The most to give: 1 or more. */
  readonly limit: number;
}

export type Row = readonly [position: Position, bytes: Uint8Array];

export interface RowPage {
  readonly rows: Row[];
  /** Whether it ends at the limit or at `PAGE_BYTES`, so that the range may have more. */
  readonly more: boolean;
}

/** A queued message that is due. */
export interface QueuedMessage extends Omit<NewMessage, "body">, Progress {
  /** Rises as messages are enqueued, and is never used again for that key. */
  readonly serial: number;
  readonly due: number;
  /** Is `undefined` if the row is damaged. A failed read would hold up the key's other messages. */
  readonly body: Uint8Array | undefined;
}

/**
 * The rest of an SQL database: rows, index entries, receipts and queued messages. A read sees every
 * commit that had resolved when it began. It fails if it meets a damaged row.
 */
export interface Tables {
  rows(key: string, collection: string, range: Range): Promise<RowPage>;
  /** The entries of an index, over all keys. It gives fewer than the limit only if that is all. */
  find(index: string, range: Range): Promise<Position[]>;
  /** How many entries `find` would give without a limit. */
  tally(index: string, range: Range): Promise<number>;
  receipt(key: string, id: string): Promise<Receipt | undefined>;
  /** Removes some receipts from before a time. Gives the time of the oldest that is left. */
  expire(before: number): Promise<number | undefined>;
  /**
   * A page of a key's messages that are due at `now`, by time and then by serial. None comes unless
   * the waiting ones that its sender enqueued earlier come before it. Of one sender's it need give
   * no more than `MESSAGES_PER_PAGE`, so a store can leave the rest alone when one is put off.
   */
  inbox(key: string, now: number, limit: number): Promise<QueuedMessage[]>;
  /**
   * As `Store.due`, with one item for each message. One that waits behind a page of its sender's may
   * come too early, or be left out.
   */
  due(partitions: ReadonlySet<number>, from: number): AsyncIterable<Due>;
  /** Some of the messages that have been set aside, by serial. */
  setAside(limit: number): Promise<SetAside[]>;
  /**
   * A commit that needs no instance, and may overlap with the key's others. Those of one key take
   * effect in the order of the calls.
   */
  post(key: string, changes: readonly TableChange[]): Promise<void>;
  /**
   * Set by the host. The store calls it after anyone's commit that has enqueued a message for one of
   * that host's keys, with the time that the message got. A call too many does no harm. An
   * empty key stands for any, as when another program has changed the store.
   */
  onMail: (due: Due) => void;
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
  /** Whether `open` can wait for a name that another process has. */
  readonly allowsStandby?: boolean;
  /** Has a core load its class, if that is not loaded with the entities. */
  introduceTo?(from: Thread, core: number): Promise<void>;
  /** Reserves a name. If it is open already, this or a `connect` throws `AlreadyExists`. */
  open(runtime: Runtime, name: string, options?: OpenOptions): Promise<OpenStore>;
}

/** For a store whose names can pass from one process to another. */
export interface OpenOptions {
  /** Whether to wait for a name that another process has. */
  readonly standby?: boolean;
  /** Ends that wait. */
  readonly signal?: AbortSignal;
  /** This process has lost the name, and can commit no more. */
  readonly onLoss?: (why: string) => void;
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
    else if (change.kind === "alarm") alarm = change.time;
  }
  return { state, alarm, revision: base.revision };
}
