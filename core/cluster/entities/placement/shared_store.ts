// What placement needs of a store that all the nodes share, on the main thread.

import type { Due, Entry, Store, StoreConnector, Tables } from "../../../entities/stores/store.ts";
import type { RetryOptions } from "../../nats/connection.ts";

/** Why a node may write a key. Both are revisions of the partition map. */
export interface Authority {
  /** The latest revision in which this node owned the key's partition. */
  readonly term: number;
  /** A host with a term before this may not know that it was removed. */
  readonly fence: number;
}

/** Throws a `PermanentError` once this node has lost the key. */
export type Authorize = (key: string) => Authority;

export interface StoredMap {
  readonly bytes: Uint8Array;
  /** Above 0, and greater with each write. */
  readonly revision: number;
}

/** Where one name's partition map is kept. Each request is a single try. */
export interface MapStorage {
  /** Gives `undefined` only if there surely is none. */
  read(): Promise<StoredMap | undefined>;
  /** Gives the new revision, or `undefined` if the map's is not `replaces`, which is 0 for none. */
  write(bytes: Uint8Array, replaces: number): Promise<number | undefined>;
  /** No less than any revision that a map has had, also one that is lost. */
  lastRevision(): Promise<number>;
  /** Repeats `request` while its failure is transient. `action` follows "Cannot". */
  attempt<T>(action: string, request: () => Promise<T>, options?: RetryOptions): Promise<T>;
}

/** The entries of one name. A node may read them without being a host. */
export interface StoreReader {
  readonly map: MapStorage;
  /** Reads an entry, and changes nothing. The message of a failure follows a colon. */
  peek(key: string): Promise<Entry>;
  /** The keys that have a state or an alarm, in pages. */
  scan(): AsyncIterable<string[]>;
  /** Only a store whose hosts get `Tables` has it. */
  readonly find?: Tables["find"];
  /** Only such a store has this too. Without it, each host counts the alarms of its own keys. */
  readonly count?: Store["count"];
}

export interface SharedStore extends StoreReader {
  readonly storeId: string;
  /** The same on all nodes that use one database. JetStream, which all have, needs none. */
  readonly databaseId?: string;
  /** Makes what is missing, and refuses a store that is unfit. `action` follows "Cannot". */
  open(action: string): Promise<void>;
  /** `onDue` hears of the work that a `search` finds, and `onLoss` of a host that the store refuses. */
  attach(
    authorize: Authorize,
    onDue: (work: Due[]) => void,
    onLoss: (host: string, why: string) => void,
  ): AttachedStore;
  /** Resolves once what was attached has been closed too. */
  close?(): Promise<void>;
}

/** A store for as long as this node is a host. */
export interface AttachedStore {
  connectorFor(core: number): StoreConnector;
  /** Sets the id under which this node is in the map, or `undefined` while it has no lease. */
  serveAs?(host: string | undefined): void;
  /** Resolves once no commit that has failed can still take effect. Only then may its key move. */
  settle?(): Promise<void>;
  /** Looks for the work of partitions and keys that this node has gained. */
  search(partitions: number[], keys: string[]): void;
  stopSearching(): void;
  /** In this revision of the map, this node has removed dead hosts that had these partitions. */
  cleanUpAfter?(partitions: number[], revision: number): void;
  /** Forgets the keys that are not `wanted`, which this node has given up. */
  retain(wanted: (key: string) => boolean): void;
  /** To be called once the hosts have stopped. */
  close(): Promise<void>;
}
