import type { ActorClass } from "../../../actors/actor.ts";
import { ActorType } from "../../../actors/actor_type.ts";
import { partitionOf } from "../../../entities/keys.ts";
import type { LostSaves } from "../../../entities/lost_saves.ts";
import type { Settings } from "../../../entities/options.ts";
import { DEQUEUE, ROOM } from "../../../entities/router.ts";
import type { ActorKey } from "../../../records/address.ts";
import type { ActorRef } from "../../../send/actor_ref.ts";
import { keys } from "../../nats/directory.ts";
import { PermanentError } from "../../nats/errors.ts";
import { quote } from "../../remote/incidents.ts";
import { ClassCheck } from "./class_check.ts";
import { Cores } from "./cores.ts";
import type { AttachedStore, Authority, SharedStore } from "./shared_store.ts";
import type { PartitionMapStore } from "./partition_map_store.ts";
import { type Member, type PartitionMap, rebalance } from "./partition_map.ts";
import type { NodeParts } from "../parts.ts";
import { HostLease } from "./host_lease.ts";
import { checkSameStore } from "./store_check.ts";

/**
 * A host is dead once its lease has been missing this long. A recreated bucket briefly has no
 * leases.
 */
const MISSING_TICKS = 1.5;

export interface HostingOptions {
  readonly parts: NodeParts;
  readonly mapStore: PartitionMapStore;
  readonly store: SharedStore;
  /** The stand-in that takes all mail of this node. */
  readonly gateway: ActorKey;
  readonly Class: ActorClass;
  readonly moveTimeout: number;
  /** This node serves more partitions than it did. */
  readonly onProgress: () => void;
}

/** Manages this node as a host of one name: it joins the map, removes dead hosts, and leaves. */
export class Hosting {
  readonly #options: HostingOptions;
  readonly #lineage: string[];
  readonly #store: AttachedStore;
  readonly #cores: Cores;
  readonly #classCheck: ClassCheck;
  /** The methods whose results it has warned of. */
  readonly #unsendable = new Set<string>();
  #hostLease: HostLease | undefined = undefined;
  /** Since when each host's lease has been missing. */
  #missing = new Map<string, number>();
  /** The hosts whose leases have ended, this node's earlier ones among them. */
  readonly #dead = new Set<string>();
  #polledAt = 0;
  #polling = false;
  #revising: Promise<void> | undefined = undefined;
  #reviseAgain = false;
  #handedOver: PromiseWithResolvers<void> | undefined = undefined;
  #closed = false;

  constructor(options: HostingOptions) {
    const { parts, store, gateway, mapStore, Class } = this.#options = options;
    const { cells } = parts.localNode;
    this.#lineage = new ActorType(Class, cells.thread.catalog).lineage;
    this.#cores = new Cores(cells, gateway, {
      shut: () => this.#shut(),
      unsendable: (method, problem) => this.#warnOfResult(method, problem),
    });
    this.#classCheck = new ClassCheck(parts, mapStore, Class.name);
    this.#store = store.attach(
      (key) => this.#authorize(key),
      (work) => this.#cores.expect(work),
      (host, why) => {
        if (host === this.#hostLease?.id) void this.#startOver(this.#hostLease, why);
      },
    );
    mapStore.listeners.add(this.#follow);
  }

  /** Resolves once this node is in the map. `action` follows "Cannot". */
  async start(action: string, settings: Settings): Promise<void> {
    const { parts, Class } = this.#options;
    await this.#cores.start(parts, Class, settings, this.#store);
    await this.#joinMap(action);
    await this.#classCheck.run();
  }

  /** The actors that run its keys. */
  get hosts(): ActorKey[] {
    return this.#cores.keys;
  }

  serves(partition: number): boolean {
    return this.#hostLease?.serves(partition) === true;
  }

  /** The actor that takes the mail of a partition that this node serves. */
  coreOf(partition: number): ActorRef {
    return this.#cores.hostOf(partition);
  }

  readonly objection = (method: string): string | undefined => {
    const { allowed } = this.#options.parts.localNode;
    const isOwn = method === ROOM.name || method === DEQUEUE.name;
    return isOwn ? undefined : allowed.objection(this.#lineage, method);
  };

  check(now: number): void {
    const { checkInterval, online, tick } = this.#options.parts.connection;
    this.#hostLease?.check(now);
    if (!online || this.#polling || now - this.#polledAt < tick - checkInterval / 2) return;
    this.#polledAt = now;
    if (this.#hostLease?.begun) void this.#poll();
  }

  reconnected(): void {
    this.#missing.clear();
    this.#hostLease?.lease.refresh();
  }

  /** Resolves after the close, with the instances that from now on cannot save as they stop. */
  lostSaves(): Promise<LostSaves[]> {
    return this.#cores.lostSaves();
  }

  /** Resolves when other hosts have all its keys, or else when these have handled their mail. */
  async handOver(): Promise<void> {
    const { promise } = this.#handedOver ??= Promise.withResolvers();
    this.#follow();
    // A stopping engine has already stopped the instances. Their keys are free once this host is
    // removed.
    if (this.#options.parts.localNode.cells.thread.deadlines.engineStopping) return;
    await promise;
    await this.#cores.drain();
  }

  /** Stops the instances that are left after a hand-over, and leaves the map. */
  async close(): Promise<void> {
    const { mapStore } = this.#options;
    const hostLease = this.#hostLease;
    this.#closed = true;
    await this.#shut();
    this.#store.stopSearching();
    await this.#cores.stop();
    hostLease?.end();
    const leave = (map: PartitionMap): void => {
      map.hosts = map.hosts.filter(({ id }) => id !== hostLease?.id);
      rebalance(map);
    };
    await this.#revising;
    // If that fails, the lease expires.
    if (hostLease?.begun) {
      await mapStore.storage.attempt("leave", () => mapStore.update(leave)).catch(() => {});
    }
    await Promise.all([hostLease?.lease.release(), this.#store.close()]);
    this.abort();
  }

  /** Leaves as a node that dies does. */
  abort(): void {
    this.#closed = true;
    this.#options.mapStore.listeners.delete(this.#follow);
    this.#store.stopSearching();
    this.#handedOver?.resolve();
    void this.#endLease().then(() => this.#cores.stop()).then(() => this.#store.close());
  }

  /**
   * Refuses other nodes' mail, and handles what has arrived. The wait is limited, since a handler
   * may be waiting for a node that is closing too.
   */
  async #shut(): Promise<void> {
    const { cells, failureTimeout } = this.#options.parts.localNode;
    this.#hostLease?.shut();
    await cells.thread.clock.within(failureTimeout / 2, this.#cores.drain());
  }

  #warnOfResult(method: string, problem: string): void {
    const { parts: { localNode }, mapStore: { label } } = this.#options;
    if (this.#unsendable.has(method)) return;
    this.#unsendable.add(method);
    localNode.incidents.log(
      "warn",
      `${quote(method)} of the entities ${label} has given a result that cannot cross nodes, so ` +
        `that call fails whenever its key is on another node. ${problem}`,
    );
  }

  #authorize(key: string): Authority {
    const authority = this.#hostLease?.authorityOver(partitionOf(key));
    if (authority === undefined) throw new PermanentError("this node has lost its key");
    return authority;
  }

  async #joinMap(action: string): Promise<void> {
    const { parts: { directory, localNode }, mapStore, Class, moveTimeout, onProgress } =
      this.#options;
    const { databaseId } = this.#options.store;
    if (this.#closed) throw new Error(`Cannot ${action}: they have been closed`);
    const hostLease: HostLease = this.#hostLease = new HostLease({
      localNode,
      directory,
      mapStore,
      cores: this.#cores,
      store: this.#store,
      className: Class.name,
      databaseId,
      moveTimeout,
      objection: this.objection,
      onProgress: () => {
        onProgress();
        this.#revise();
      },
      onLapse: () => void this.#startOver(hostLease, "its lease has lapsed"),
    });
    this.#store.serveAs?.(hostLease.id);
    await hostLease.lease.acquire(action);
    // Again, with the lease taken, so that of two nodes that start at once, one sees the other.
    await checkSameStore(action, this.#options.parts, mapStore, databaseId);
    if (hostLease !== this.#hostLease) await hostLease.lease.abandon();
    await mapStore.storage.attempt(action, async () => {
      await mapStore.read();
      await this.#updateMap();
    });
  }

  /** A lease that has lapsed is never used again: others may be about to act on its absence. */
  async #startOver(hostLease: HostLease, why: string): Promise<void> {
    const { parts: { connection, localNode }, mapStore: { label } } = this.#options;
    if (hostLease !== this.#hostLease || !hostLease.begun || this.#closed) return;
    localNode.incidents.log("warn", `this node has lost its entities of ${label}: ${why}`);
    this.#handedOver?.resolve();
    for (;;) {
      await this.#endLease();
      if (this.#closed || this.#handedOver !== undefined || connection.closed) return;
      try {
        return await this.#joinMap(`host ${label}`);
      } catch (error) {
        connection.warn(`host ${label}`, error);
        // A host that has entered the map starts over by itself if its lease lapses.
        if (this.#hostLease?.begun !== false) return;
        await connection.pause(connection.tick);
      }
    }
  }

  async #endLease(): Promise<void> {
    const hostLease = this.#hostLease;
    if (hostLease === undefined) return;
    this.#hostLease = undefined;
    this.#dead.add(hostLease.id);
    hostLease.end();
    void hostLease.lease.abandon();
    this.#store.serveAs?.(undefined);
    this.#store.retain(() => false);
    await this.#cores.lose();
  }

  readonly #follow = (): void => {
    const { mapStore } = this.#options;
    const hostLease = this.#hostLease;
    const self = hostLease && mapStore.find(hostLease.id);
    if (self === undefined) {
      this.#handedOver?.resolve();
      if (hostLease !== undefined) {
        void this.#startOver(hostLease, "the other hosts have given it up");
      }
      return;
    }
    hostLease!.follow(self);
    this.#store.retain((key) => hostLease!.authorityOver(partitionOf(key)) !== undefined);
    const done = ({ leaving, draining }: Member): boolean => leaving && draining.length === 0;
    // If no host stays to take its partitions, it serves them until all hosts have drained.
    if (self.partitions.length === 0 ? done(self) : mapStore.map.hosts.every(done)) {
      this.#handedOver?.resolve();
    }
    this.#revise();
  };

  async #updateMap(): Promise<void> {
    const { mapStore } = this.#options;
    let removed: Member[] = [];
    await mapStore.update((map, revision) => removed = this.#amend(map, revision));
    if (removed.length === 0) return;
    const partitions = removed.flatMap((host) => [...host.partitions, ...host.draining]);
    this.#store.cleanUpAfter?.(partitions, mapStore.revision);
  }

  /** Writes into the map what this node knows. Gives the dead hosts that it has removed. */
  #amend(map: PartitionMap, revision: number): Member[] {
    const hostLease = this.#hostLease;
    if (hostLease === undefined || this.#closed) return [];
    const { id } = hostLease;
    if (!hostLease.begun && !map.hosts.some((host) => host.id === id)) {
      const node = this.#options.parts.localNode.id;
      map.hosts.push({ id, node, leaving: false, partitions: [], draining: [] });
    }
    const self = map.hosts.find((host) => host.id === id);
    if (self === undefined) return [];
    self.leaving = this.#handedOver !== undefined;
    self.draining = self.draining.filter((partition) => !hostLease.drained.has(partition));
    const dead = map.hosts.filter((host) => this.#dead.has(host.id));
    map.hosts = map.hosts.filter((host) => !dead.includes(host));
    if (dead.length > 0) map.fence = revision;
    rebalance(map);
    return dead;
  }

  #revise(): void {
    const { parts: { connection }, mapStore } = this.#options;
    if (!this.#hostLease?.begun || this.#closed) return;
    this.#reviseAgain = true;
    // In a microtask, since an update of the map may have caused this call.
    this.#revising ??= Promise.resolve().then(async () => {
      while (this.#reviseAgain) {
        this.#reviseAgain = false;
        await mapStore.storage.attempt("change a map", () => this.#updateMap())
          .catch((error) => {
            connection.warn(`share out ${mapStore.label}`, error);
            // If it cannot give its keys away, it finishes their mail, and the others remove it.
            if (this.#handedOver !== undefined) this.#hostLease?.shut();
            this.#handedOver?.resolve();
          });
      }
      this.#revising = undefined;
    });
  }

  /** Finds dead hosts. A lease that expires makes no event, so each host polls, with two requests. */
  async #poll(): Promise<void> {
    const { parts: { connection, directory }, mapStore } = this.#options;
    const { escapedName, label, map: { hosts } } = mapStore;
    const keyOf = (id: string): string => keys.host(escapedName, id);
    this.#polling = true;
    mapStore.refresh();
    void this.#classCheck.run();
    try {
      const leased = new Set(await directory.keys(keyOf("*")));
      const now = performance.now();
      const absent = hosts.filter(({ id }) => id !== this.#hostLease?.id && !leased.has(keyOf(id)));
      this.#missing = new Map(absent.map(({ id }) => [id, this.#missing.get(id) ?? now]));
      for (const [id, since] of this.#missing) {
        if (now - since < MISSING_TICKS * connection.tick) continue;
        // The list may have come from a replica that is behind.
        if (await directory.get(keyOf(id)) === undefined) this.#dead.add(id);
      }
      for (const id of this.#dead) if (mapStore.find(id) === undefined) this.#dead.delete(id);
      this.#revise();
    } catch (error) {
      this.#missing.clear();
      connection.warn(`look for the hosts of ${label}`, error);
    }
    this.#polling = false;
  }
}
