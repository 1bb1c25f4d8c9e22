import type { StoredMsg } from "@nats-io/jetstream";
import type { Subscription } from "@nats-io/transport-node";
import { messageOf } from "../../../util/checks.ts";
import { isConflict, Refusal } from "../../nats/errors.ts";
import type { EntityStream } from "../jetstream/entity_stream.ts";
import { decodeMap, encodeMap, type Member, ownersOf, type PartitionMap } from "./partition_map.ts";

/** Milliseconds: the most that a writer waits after losing a race. */
const MAX_JITTER = 50;
const NOTHING = new Uint8Array();

/**
 * This node's copy of the partition map. Any host may change it, by a write that names the revision
 * which it replaces. So JetStream puts all changes in one order.
 */
export class PartitionMapStore {
  map: PartitionMap = { fence: 0, hosts: [] };
  revision = 0;
  owners: (Member | undefined)[] = ownersOf(this.map);
  readonly listeners: Set<() => void> = new Set();
  readonly #stream: EntityStream;
  readonly #news: string;
  readonly #subscription: Subscription;
  #reading: Promise<void> | undefined = undefined;
  #readAgain = false;

  constructor(stream: EntityStream, namespace: string) {
    this.#stream = stream;
    // Among the subjects that every node may subscribe to. No node's id has an "=".
    this.#news = `troupe.${namespace}.node.entities=${stream.escapedName}`;
    this.#subscription = stream.connection.nats.subscribe(this.#news, {
      callback: () => this.refresh(),
    });
  }

  find(id: string): Member | undefined {
    return this.map.hosts.find((host) => host.id === id);
  }

  /** Reads it in the background. The news of a change can be lost, so whoever waits calls this. */
  refresh(): void {
    const { connection, label, stream } = this.#stream;
    if (!connection.online) return;
    this.#readAgain = this.#reading !== undefined;
    this.#reading ??= stream.attempt("read a map", () => this.read(), { patience: 0 })
      .catch((error) => connection.warn(`find the hosts of ${label}`, error))
      .finally(() => {
        this.#reading = undefined;
        if (this.#readAgain) this.refresh();
      });
  }

  async read(): Promise<void> {
    const known = this.revision;
    const stored = await this.#stream.get(this.#stream.mapSubject);
    const revision = stored?.seq ?? 0;
    if (revision > this.revision) this.#adopt(decode(stored!.data), revision);
    else if (revision < known || revision === this.revision && this.#differsFrom(stored)) {
      await this.#goBack(stored);
    }
  }

  /**
   * Applies `change` to the latest map, and stores it if it differs. `change` gets the least that
   * the new revision can be, and runs again if another host was quicker.
   */
  async update(change: (map: PartitionMap, revision: number) => void): Promise<void> {
    const { connection, mapSubject } = this.#stream;
    for (let jitter = 2;; jitter = Math.min(2 * jitter, MAX_JITTER)) {
      const replaces = this.revision;
      const map = structuredClone(this.map);
      // If a map was lost and the entries were not, its hosts may still be running.
      if (replaces === 0) map.fence = await this.#lastRevision();
      change(map, replaces + 1);
      if (JSON.stringify(map) === JSON.stringify(this.map)) return;
      try {
        const revision = await this.#stream.put(mapSubject, encodeMap(map), { replaces });
        if (revision > this.revision) this.#adopt(map, revision);
        return void connection.publish(this.#news, NOTHING);
      } catch (error) {
        if (!isConflict(error)) throw error;
      }
      await connection.pause(jitter * Math.random());
      await this.read();
    }
  }

  close(): void {
    this.listeners.clear();
    this.#subscription.unsubscribe();
  }

  /** A stream that is made anew uses the old one's numbers again. */
  #differsFrom(stored: StoredMsg | null): boolean {
    return stored !== null && JSON.stringify(decode(stored.data)) !== JSON.stringify(this.map);
  }

  /**
   * An older map is the answer of a server that is behind, or of a stream that was lost or restored.
   * Only a write tells which, so it is written back.
   */
  async #goBack(stored: StoredMsg | null): Promise<void> {
    const map = stored ? decode(stored.data) : { fence: await this.#lastRevision(), hosts: [] };
    const put = { replaces: stored?.seq ?? 0 };
    try {
      this.#adopt(map, await this.#stream.put(this.#stream.mapSubject, encodeMap(map), put));
    } catch (error) {
      if (!isConflict(error)) throw error;
    }
  }

  async #lastRevision(): Promise<number> {
    const { connection, stream } = this.#stream;
    return (await connection.manager.streams.info(stream.name)).state.last_seq;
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
    throw new Refusal(`its map of hosts cannot be read (${messageOf(cause)})`, { cause });
  }
}
