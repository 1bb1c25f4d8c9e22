import type { Subscription } from "@nats-io/transport-node";
import { messageOf } from "../../../util/checks.ts";
import { PermanentError } from "../../nats/errors.ts";
import { escapeName } from "../../wire/stored.ts";
import type { NodeParts } from "../parts.ts";
import { decodeMap, encodeMap, type Member, ownersOf, type PartitionMap } from "./partition_map.ts";
import type { MapStorage, StoredMap } from "./shared_store.ts";

/** Milliseconds: the most that a writer waits after losing a race. */
const MAX_JITTER = 50;
const NOTHING = new Uint8Array();

/**
 * This node's copy of the partition map. Any host may change it, by a write that names the revision
 * which it replaces. So the store puts all changes in one order.
 */
export class PartitionMapStore {
  map: PartitionMap = { fence: 0, hosts: [] };
  revision = 0;
  owners: (Member | undefined)[] = ownersOf(this.map);
  readonly listeners: Set<() => void> = new Set();
  /** The name of the entities, quoted. */
  readonly label: string;
  readonly escapedName: string;
  readonly #parts: NodeParts;
  readonly #changeSubject: string;
  readonly #subscription: Subscription;
  #reading: Promise<void> | undefined = undefined;
  #readAgain = false;
  #closed = false;

  constructor(parts: NodeParts, readonly name: string, public storage: MapStorage) {
    this.#parts = parts;
    this.label = JSON.stringify(name);
    this.escapedName = escapeName("open entities", "name", name);
    // Among the subjects that every node may subscribe to. No node's id has an "=".
    this.#changeSubject = `troupe.${parts.namespace}.node.entities=${this.escapedName}`;
    this.#subscription = parts.connection.nats.subscribe(this.#changeSubject, {
      callback: () => this.refresh(),
    });
  }

  find(id: string): Member | undefined {
    return this.map.hosts.find((host) => host.id === id);
  }

  /** Reads it in the background. A notice of a change can be lost, so whoever waits calls this. */
  refresh(): void {
    const { connection } = this.#parts;
    if (!connection.online || this.#closed) return;
    this.#readAgain = this.#reading !== undefined;
    this.#reading ??= this.storage.attempt("read a map", () => this.read(), { retryFor: 0 })
      .catch((error) => {
        if (!this.#closed) connection.warn(`find the hosts of ${this.label}`, error);
      })
      .finally(() => {
        this.#reading = undefined;
        if (this.#readAgain) this.refresh();
      });
  }

  async read(): Promise<void> {
    const known = this.revision;
    const stored = await this.storage.read();
    const revision = stored?.revision ?? 0;
    if (revision > this.revision) this.#adopt(decode(stored!.bytes), revision);
    else if (revision < known || revision === this.revision && this.#differsFrom(stored)) {
      await this.#rollBack(stored);
    }
  }

  /**
   * Applies `change` to the latest map, and stores it if it differs. `change` gets the least that
   * the new revision can be, and runs again if another host was quicker.
   */
  async update(change: (map: PartitionMap, revision: number) => void): Promise<void> {
    const { connection } = this.#parts;
    for (let jitter = 2;; jitter = Math.min(2 * jitter, MAX_JITTER)) {
      const replaces = this.revision;
      const map = structuredClone(this.map);
      // If a map was lost and the entries were not, its hosts may still be running.
      if (replaces === 0) map.fence = await this.storage.lastRevision();
      change(map, replaces + 1);
      if (JSON.stringify(map) === JSON.stringify(this.map)) return;
      const revision = await this.storage.write(encodeMap(map), replaces);
      if (revision !== undefined) {
        if (revision > this.revision) this.#adopt(map, revision);
        return void connection.publish(this.#changeSubject, NOTHING);
      }
      await connection.pause(jitter * Math.random());
      await this.read();
    }
  }

  close(): void {
    this.#closed = true;
    this.listeners.clear();
    this.#subscription.unsubscribe();
  }

  /** A recreated store reuses revisions, so the same revision may hold another map. */
  #differsFrom(stored: StoredMap | undefined): boolean {
    return stored !== undefined &&
      JSON.stringify(decode(stored.bytes)) !== JSON.stringify(this.map);
  }

  /**
   * An older map comes from a replica that is behind, or from a store that was lost or restored. To
   * tell which, the older map is written back: only in the second case does that succeed.
   */
  async #rollBack(stored: StoredMap | undefined): Promise<void> {
    const { storage } = this;
    const map = stored ? decode(stored.bytes) : { fence: await storage.lastRevision(), hosts: [] };
    const revision = await storage.write(encodeMap(map), stored?.revision ?? 0);
    if (revision === undefined) return;
    this.#parts.localNode.incidents.log(
      "warn",
      `the storage of the entities ${this.label} has been lost, or replaced by an older copy. ` +
        "They go on with what it holds now, so states and alarms may be missing",
    );
    this.#adopt(map, revision);
  }

  #adopt(map: PartitionMap, revision: number): void {
    this.map = map;
    this.revision = revision;
    this.owners = ownersOf(map);
    for (const listener of [...this.listeners]) listener();
  }
}

function decode(bytes: Uint8Array): PartitionMap {
  try {
    return decodeMap(bytes);
  } catch (cause) {
    throw new PermanentError(`its map of hosts cannot be read (${messageOf(cause)})`, { cause });
  }
}
