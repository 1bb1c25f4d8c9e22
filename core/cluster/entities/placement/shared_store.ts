// What placement needs of a store that all the nodes share, on the main thread.

import type { Due, Entry, StoreConnector } from "../../../entities/stores/store.ts";

/** Why a node may write a key. Both are revisions of the partition map. */
export interface Authority {
  /** The latest in which the key's partition was this node's. */
  readonly term: number;
  /** A host with a term before this may not know that it was removed. */
  readonly fence: number;
}

/** Throws a `Refusal` once this node has lost the key. */
export type Authorize = (key: string) => Authority;

/** The entries of one name. A node may read them without being a host. */
export interface SharedStore {
  readonly storeId: string;
  /** Reads an entry, and changes nothing. The message of a failure follows a colon. */
  peek(key: string): Promise<Entry>;
  /** The keys that have a state or an alarm, in pages. */
  scan(): AsyncIterable<string[]>;
  /** `onDue` hears of the work that a `search` finds. */
  attach(authorize: Authorize, onDue: (work: Due[]) => void): AttachedStore;
}

/** A store for as long as this node is a host. */
export interface AttachedStore {
  /** For the host on each core. */
  readonly connector: StoreConnector;
  /** Looks for the work of partitions and keys that this node has gained. */
  search(partitions: number[], keys: string[]): void;
  stopSearching(): void;
  /** This node has given up every other key. */
  retain(wanted: (key: string) => boolean): void;
  /** To be called once the hosts have stopped. */
  close(): Promise<void>;
}
