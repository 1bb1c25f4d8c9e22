import { keyOn } from "../../../entities/envelope.ts";
import { fullTitleOf, partitionOf } from "../../../entities/keys.ts";
import type { ActorKey } from "../../../records/address.ts";
import { asCount, asList, asText, newId } from "../../../stored/shapes.ts";
import type { Addressee } from "../../../send/actor_ref.ts";
import { type Directory, keys } from "../../nats/directory.ts";
import { Lease } from "../../nats/lease.ts";
import type { Link } from "../../remote/link.ts";
import type { Endpoint } from "../../remote/local_node.ts";
import type { Remoting } from "../../remote/remoting.ts";
import type { Cores } from "./cores.ts";
import { LeaseDeadline } from "./lease_deadline.ts";
import type { AttachedStore, Authority } from "./shared_store.ts";
import type { PartitionMapStore } from "./partition_map_store.ts";
import { endpointOf, type Member } from "./partition_map.ts";

/**
 * The barrier request: which of these partitions do you serve? The reply follows all returned mail.
 */
export const BARRIER = 0;
/** As of this revision of the map, which keys of these partitions still have instances? */
const LINGERING = 1;
/** Milliseconds between two such requests: the first backoff, and the longest. */
const MIN_BACKOFF = 2;
const MAX_BACKOFF = 100;
/** The most that a key takes in an answer, besides its text. */
const KEY_BYTES = 32;

export interface HostLeaseOptions {
  readonly localNode: Remoting;
  readonly directory: Directory;
  readonly mapStore: PartitionMapStore;
  readonly cores: Cores;
  readonly store: AttachedStore;
  readonly className: string;
  readonly databaseId: string | undefined;
  readonly moveTimeout: number;
  readonly objection: Endpoint["objection"];
  /** Called when this host serves more partitions, or has drained some. */
  readonly onProgress: () => void;
  readonly onLapse: () => void;
}

/**
 * A node's time as a host, from taking a lease until that lapses or is given back. It does what
 * the map says: it serves the partitions that it is given, and drains those that are taken.
 *
 * A partition moves key by key. The new host serves it at once, except for the keys that still have
 * instances on the old host. So a handler on the old host can wait for any other key, and no key has
 * two instances.
 */
export class HostLease implements Endpoint {
  readonly id: string = newId();
  readonly lease: Lease;
  /** The partitions that the map lists as draining, and that have no instance left. */
  readonly drained: Set<number> = new Set();
  readonly #options: HostLeaseOptions;
  /** Its partitions, each with the revision in which it was gained. One can be gained twice. */
  readonly #owned = new Map<number, number>();
  readonly #serving = new Set<number>();
  readonly #draining = new Set<number>();
  /** The keys of each draining partition that had instances when its core last answered. */
  readonly #lingering = new Map<number, string[]>();
  readonly #deadline = new LeaseDeadline();
  /** For each partition that it owns or drains, the latest revision in which it owned it. */
  readonly #terms = new Map<number, number>();
  /**
   * To keep mail in order: once a link has had a message of a partition returned, its later
   * messages for that partition are returned too, until its next barrier.
   */
  readonly #returning = new WeakMap<Link, Set<number>>();
  /** Once all hosts are leaving, only their nodes are served, so that their handlers can finish. */
  #allowedNodes: Set<string> | undefined = undefined;
  #revision = 0;
  #shut = false;
  #over = false;

  constructor(options: HostLeaseOptions) {
    this.#options = options;
    const { localNode, directory, mapStore, className, databaseId: store, onLapse } = options;
    const { clock } = localNode.cells.thread;
    this.lease = new Lease(directory, keys.host(mapStore.escapedName, this.id), {
      entry: () => ({
        kind: "actor",
        node: localNode.id,
        token: this.id,
        classes: [className],
        store,
      }),
      renewed: (remaining) => this.#deadline.extend(clock.now() + remaining),
      lapsed: onLapse,
    });
    localNode.endpoints.set(endpointOf(this), this);
  }

  /** Whether this host has appeared in the map. */
  get begun(): boolean {
    return this.#revision > 0;
  }

  /** Renews the lease, or reports that it has lapsed. */
  check(now: number): void {
    if (this.#deadline.expired) this.#options.onLapse();
    this.lease.check(now);
  }

  serves(partition: number): boolean {
    return this.#serving.has(partition) && this.#valid;
  }

  authorityOver(partition: number): Authority | undefined {
    const term = this.#terms.get(partition);
    if (term === undefined || !this.#valid) return undefined;
    return { term, fence: this.#options.mapStore.map.fence };
  }

  /** Acts on the latest map. `self` is this host's entry in it. */
  follow(self: Member): void {
    const { cores, mapStore: { map, revision } } = this.#options;
    if (!this.begun) cores.watchLease(this.#deadline);
    const gained = self.partitions.filter((partition) => !this.#owned.has(partition));
    const taken = self.draining.filter((partition) => !this.#draining.has(partition));
    this.#revision = revision;
    this.#allowedNodes = map.hosts.every(({ leaving }) => leaving)
      ? new Set([...this.#allowedNodes ?? [], ...map.hosts.map(({ node }) => node)])
      : undefined;
    for (const partition of this.#draining.difference(new Set(self.draining))) {
      this.#draining.delete(partition);
      this.#lingering.delete(partition);
      this.drained.delete(partition);
    }
    for (const partition of gained) this.#owned.set(partition, revision);
    for (const partition of self.partitions) this.#terms.set(partition, revision);
    // Each core drains by itself, so that a blocked one holds up no other.
    for (const partitions of cores.byCore(taken)) void this.#drain(partitions);
    const drainerOf = (partition: number): Member | undefined =>
      map.hosts.find(({ draining }) => draining.includes(partition));
    for (const [from, partitions] of Map.groupBy(gained, drainerOf)) {
      void this.#takeOver(partitions, from);
    }
  }

  /** Takes no more mail from other nodes. Their mail waits for the next host. */
  shut(): void {
    this.#shut = true;
  }

  end(): void {
    this.#over = this.#shut = true;
    this.#terms.clear();
    this.#options.localNode.endpoints.delete(endpointOf(this));
  }

  objection(method: string): string | undefined {
    return this.#options.objection(method);
  }

  addresseeOf(values: readonly unknown[]): Addressee {
    const { className, mapStore } = this.#options;
    const key = keyOn(values)!;
    return { toString: () => fullTitleOf(className, key, mapStore.name) };
  }

  admit(link: Link, key: string): ActorKey | undefined {
    const partition = partitionOf(key);
    const returning = this.#returning.get(link);
    if (this.#isOpenTo(link) && this.serves(partition) && !returning?.has(partition)) {
      return this.#options.cores.hostOf(partition).key;
    }
    this.#returning.set(link, (returning ?? new Set<number>()).add(partition));
  }

  consult(link: Link, question: unknown): unknown {
    const { mapStore, localNode } = this.#options;
    const [kind, revision, list] = asList(question);
    const partitions = asList(list).map(asCount);
    if (asCount(revision) > mapStore.revision) mapStore.refresh();
    if (kind === BARRIER) {
      for (const partition of partitions) this.#returning.get(link)?.delete(partition);
      return partitions.filter((partition) => this.#isOpenTo(link) && this.serves(partition));
    }
    if (kind !== LINGERING || revision as number > this.#revision) return null;
    // A partition that is left out is asked about again: its core is busy, or it does not fit.
    let room = localNode.limit / 2;
    return partitions.flatMap((partition) => {
      const own = this.#draining.has(partition) ? this.#lingering.get(partition) : [];
      if (own === undefined) return [];
      const size = own.reduce((sum, key) => sum + KEY_BYTES + 3 * key.length, KEY_BYTES);
      if (size > room) return [];
      room -= size;
      return [[partition, own]];
    });
  }

  get #valid(): boolean {
    return this.lease.unexpired && !this.#deadline.expired;
  }

  #isOpenTo({ node }: Link): boolean {
    return !this.#shut && this.#allowedNodes?.has(node) !== false;
  }

  /** Releases partitions of one core. Each is free as soon as it has no instance left. */
  async #drain(partitions: number[]): Promise<void> {
    const { store, cores, directory: { connection }, moveTimeout, onProgress } = this.#options;
    const left = new Set(partitions);
    for (const partition of partitions) {
      this.#owned.delete(partition);
      this.#serving.delete(partition);
      this.#draining.add(partition);
    }
    cores.release(partitions, moveTimeout);
    for (let backoff = MIN_BACKOFF;; backoff = Math.min(2 * backoff, MAX_BACKOFF)) {
      const keys = await cores.lingering(partitions[0]);
      await store.settle?.();
      // The cores are stopping. The partitions are free once this host has left the map.
      if (keys === undefined || this.#over) return;
      const lingering = Map.groupBy(keys, partitionOf);
      for (const partition of left) this.#lingering.set(partition, lingering.get(partition) ?? []);
      const free = left.difference(lingering);
      for (const partition of free) {
        left.delete(partition);
        this.#terms.delete(partition);
        this.drained.add(partition);
      }
      if (free.size > 0) onProgress();
      if (left.size === 0) return;
      await connection.pause(backoff);
    }
  }

  /** Serves a partition once `from` has named its lingering keys, and those keys as they stop. */
  async #takeOver(partitions: number[], from: Member | undefined): Promise<void> {
    const { store, cores, directory: { connection }, onProgress } = this.#options;
    const gainedIn = this.#revision;
    const waiting = new Map<number, string[] | undefined>(partitions.map((p) => [p, undefined]));
    for (
      let backoff = MIN_BACKOFF;
      waiting.size > 0;
      backoff = Math.min(2 * backoff, MAX_BACKOFF)
    ) {
      const answers = await this.#askLingering(from, [...waiting.keys()]);
      if (this.#over) return;
      const [acquired, withheld, admitted]: [number[], string[][], string[][]] = [[], [], []];
      for (const [partition, lingering] of answers) {
        if (!waiting.has(partition)) continue;
        const before = waiting.get(partition);
        if (before !== undefined) {
          admitted.push([...new Set(before).difference(new Set(lingering))]);
        } else if (this.#owned.get(partition) === gainedIn) {
          this.#serving.add(partition);
          acquired.push(partition);
          withheld.push(lingering);
        }
        if (lingering.length > 0) waiting.set(partition, lingering);
        else waiting.delete(partition);
      }
      cores.acquire(acquired, withheld.flat());
      cores.admit(admitted.flat());
      store.search(acquired, admitted.flat());
      if (acquired.length > 0) onProgress();
      if (waiting.size > 0) await connection.pause(backoff);
    }
  }

  /** Stops waiting at any change of the map, since the other node may be dead. */
  async #askLingering(
    from: Member | undefined,
    partitions: number[],
  ): Promise<[number, string[]][]> {
    const { mapStore, localNode } = this.#options;
    const draining = new Set(from && mapStore.find(from.id)?.draining);
    const done = partitions.filter((partition) => !draining.has(partition));
    if (done.length > 0 || from === undefined) return done.map((partition) => [partition, []]);
    const changed = Promise.withResolvers<void>();
    mapStore.listeners.add(changed.resolve);
    try {
      const question = [LINGERING, mapStore.revision, partitions];
      const asked = localNode.peerAt(from.node).sender.consult(endpointOf(from), question);
      return asList(await Promise.race([asked, changed.promise]) ?? []).map(asList)
        .map(([partition, list]) => [asCount(partition), asList(list).map(asText)]);
    } catch {
      return [];
    } finally {
      mapStore.listeners.delete(changed.resolve);
    }
  }
}
