import type { ActorClass } from "../../actors/actor.ts";
import { ActorType } from "../../actors/actor_type.ts";
import { partitionOf } from "../../entities/keys.ts";
import type { Settings } from "../../entities/options.ts";
import { ROOM } from "../../entities/router.ts";
import type { ActorKey } from "../../records/address.ts";
import type { ActorRef } from "../../send/actor_ref.ts";
import { keys } from "../nats/directory.ts";
import { Refusal } from "../nats/errors.ts";
import { AlarmSearch } from "./alarm_search.ts";
import { Cores } from "./cores.ts";
import type { EntityStream } from "./entity_stream.ts";
import { type Authority, Entries } from "./entries.ts";
import type { Ledger } from "./ledger.ts";
import { type Member, type PartitionMap, rebalance } from "./partition_map.ts";
import type { NodeParts } from "./parts.ts";
import { Tenure } from "./tenure.ts";

/** A bucket that was lost lacks every lease for a moment, so one must be missing for so long. */
const MISSING_TICKS = 1.5;

export interface HostingOptions {
  readonly parts: NodeParts;
  readonly stream: EntityStream;
  readonly ledger: Ledger;
  readonly Class: ActorClass;
  /** This node serves more partitions than it did. */
  readonly onProgress: () => void;
}

/** Keeps a node among the hosts of one name, and the map true: it joins, removes the dead, leaves. */
export class Hosting {
  readonly #options: HostingOptions;
  readonly #lineage: string[];
  readonly #entries: Entries;
  readonly #cores: Cores;
  readonly #alarms: AlarmSearch;
  #tenure: Tenure | undefined = undefined;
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
    const { parts: { site: { cells } }, stream, ledger, Class } = this.#options = options;
    this.#lineage = new ActorType(Class, cells.thread.catalog).lineage;
    this.#entries = new Entries(stream, (key) => this.#authorize(key));
    this.#cores = new Cores(cells, this.#entries, () => this.#shut());
    this.#alarms = new AlarmSearch(stream, this.#entries, (found) => this.#cores.expect(found));
    ledger.listeners.add(this.#follow);
  }

  /** Resolves once this node is in the map. `action` follows "Cannot". */
  async start(action: string, settings: Settings, gateway: ActorKey): Promise<void> {
    const { parts, Class } = this.#options;
    await this.#cores.start(parts, Class, settings, gateway);
    await this.#enlist(action);
  }

  serves(partition: number): boolean {
    return this.#tenure?.serves(partition) === true;
  }

  /** The actor that takes the mail of a partition that this node serves. */
  coreOf(partition: number): ActorRef {
    return this.#cores.hostOf(partition);
  }

  readonly objection = (method: string): string | undefined => {
    const { allowed } = this.#options.parts.site;
    return method === ROOM.name ? undefined : allowed.objection(this.#lineage, method);
  };

  check(now: number): void {
    const { checkInterval, online, tick } = this.#options.parts.connection;
    this.#tenure?.lease.check(now);
    if (!online || this.#polling || now - this.#polledAt < tick - checkInterval / 2) return;
    this.#polledAt = now;
    if (this.#tenure?.begun) void this.#poll();
  }

  reconnected(): void {
    this.#missing.clear();
    this.#tenure?.lease.refresh();
  }

  /** Resolves when other hosts have all its keys, or else when these have handled their mail. */
  async handOver(): Promise<void> {
    const { promise } = this.#handedOver ??= Promise.withResolvers();
    this.#follow();
    // By then the instances have been stopped, and what they had is free once this host is removed.
    if (this.#options.parts.site.cells.thread.deadlines.engineStopping) return;
    await promise;
    await this.#cores.drain();
  }

  /** Stops the instances that are left after a hand-over, and leaves the map. */
  async close(): Promise<void> {
    const { ledger, stream: { stream } } = this.#options;
    const tenure = this.#tenure;
    this.#closed = true;
    await this.#shut();
    this.#alarms.close();
    await this.#cores.stop();
    tenure?.end();
    const leave = (map: PartitionMap): void => {
      map.hosts = map.hosts.filter(({ id }) => id !== tenure?.id);
      rebalance(map);
    };
    await this.#revising;
    // If that fails, the lease expires.
    if (tenure?.begun) await stream.attempt("leave", () => ledger.update(leave)).catch(() => {});
    await Promise.all([tenure?.lease.release(), this.#entries.tidied()]);
    this.abort();
  }

  /** Leaves as a node that dies does. */
  abort(): void {
    this.#closed = true;
    this.#options.ledger.listeners.delete(this.#follow);
    this.#alarms.close();
    this.#handedOver?.resolve();
    void this.#endTenure().then(() => this.#cores.stop());
  }

  /** Sees the last mail of other nodes handled. A handler may wait for a node that has shut too. */
  async #shut(): Promise<void> {
    const { cells, failureTimeout } = this.#options.parts.site;
    this.#tenure?.shut();
    await cells.thread.clock.within(failureTimeout / 2, this.#cores.drain());
  }

  #authorize(key: string): Authority {
    const authority = this.#tenure?.authorityOver(partitionOf(key));
    if (authority === undefined) throw new Refusal("this node has lost its key");
    return authority;
  }

  async #enlist(action: string): Promise<void> {
    const { parts: { directory, site }, stream, ledger, Class, onProgress } = this.#options;
    if (this.#closed) throw new Error(`Cannot ${action}: they have been closed`);
    const tenure: Tenure = this.#tenure = new Tenure({
      site,
      directory,
      ledger,
      cores: this.#cores,
      alarms: this.#alarms,
      escapedName: stream.escapedName,
      className: Class.name,
      objection: this.objection,
      onProgress: () => {
        onProgress();
        this.#revise();
      },
      onLapse: () => void this.#startOver(tenure, "its lease has lapsed"),
    });
    await tenure.lease.acquire(action);
    if (tenure !== this.#tenure) await tenure.lease.abandon();
    await stream.stream.attempt(action, async () => {
      await ledger.read();
      await ledger.update(this.#amend);
    });
  }

  /** A lease that has lapsed is never used again: others may be about to act on its absence. */
  async #startOver(tenure: Tenure, why: string): Promise<void> {
    const { parts: { connection, site }, stream: { label } } = this.#options;
    if (tenure !== this.#tenure || !tenure.begun || this.#closed) return;
    site.incidents.log("warn", `this node has lost its entities of ${label}: ${why}`);
    this.#handedOver?.resolve();
    for (;;) {
      await this.#endTenure();
      if (this.#closed || this.#handedOver !== undefined || connection.closed) return;
      try {
        return await this.#enlist(`host ${label}`);
      } catch (error) {
        connection.warn(`host ${label}`, error);
        // One that has begun is watched over by its own lease.
        if (this.#tenure?.begun !== false) return;
        await connection.pause(connection.tick);
      }
    }
  }

  async #endTenure(): Promise<void> {
    const tenure = this.#tenure;
    if (tenure === undefined) return;
    this.#tenure = undefined;
    this.#dead.add(tenure.id);
    tenure.end();
    void tenure.lease.abandon();
    this.#entries.forgetMarkers(() => false);
    await this.#cores.lose();
  }

  readonly #follow = (): void => {
    const { ledger } = this.#options;
    const tenure = this.#tenure;
    const self = tenure && ledger.find(tenure.id);
    if (self === undefined) {
      this.#handedOver?.resolve();
      if (tenure !== undefined) void this.#startOver(tenure, "the other hosts have given it up");
      return;
    }
    tenure!.follow(self);
    this.#entries.forgetMarkers((key) => tenure!.authorityOver(partitionOf(key)) !== undefined);
    const done = ({ leaving, draining }: Member): boolean => leaving && draining.length === 0;
    // If nobody stays to take its partitions, it serves them for the handlers that others drain.
    if (self.partitions.length === 0 ? done(self) : ledger.map.hosts.every(done)) {
      this.#handedOver?.resolve();
    }
    this.#revise();
  };

  /** All that this node knows and the map may not. */
  readonly #amend = (map: PartitionMap, revision: number): void => {
    const tenure = this.#tenure;
    if (tenure === undefined || this.#closed) return;
    const { id } = tenure;
    if (!tenure.begun && !map.hosts.some((host) => host.id === id)) {
      const node = this.#options.parts.site.id;
      map.hosts.push({ id, node, leaving: false, partitions: [], draining: [] });
    }
    const self = map.hosts.find((host) => host.id === id);
    if (self === undefined) return;
    self.leaving = this.#handedOver !== undefined;
    self.draining = self.draining.filter((partition) => !tenure.drained.has(partition));
    const live = map.hosts.filter((host) => !this.#dead.has(host.id));
    if (live.length < map.hosts.length) Object.assign(map, { hosts: live, fence: revision });
    rebalance(map);
  };

  #revise(): void {
    const { parts: { connection }, ledger, stream } = this.#options;
    if (!this.#tenure?.begun || this.#closed) return;
    this.#reviseAgain = true;
    // Not from within the update that may have led here.
    this.#revising ??= Promise.resolve().then(async () => {
      while (this.#reviseAgain) {
        this.#reviseAgain = false;
        await stream.stream.attempt("change a map", () => ledger.update(this.#amend))
          .catch((error) => {
            connection.warn(`share out ${stream.label}`, error);
            // If it cannot give its keys away, it finishes their mail, and the others remove it.
            if (this.#handedOver !== undefined) this.#tenure?.shut();
            this.#handedOver?.resolve();
          });
      }
      this.#revising = undefined;
    });
  }

  /** An entry that expires makes no event, so each host looks: two requests, however many keys. */
  async #poll(): Promise<void> {
    const { parts: { connection, directory }, ledger, stream: { escapedName, label } } =
      this.#options;
    const { hosts } = ledger.map;
    const keyOf = (id: string): string => keys.host(escapedName, id);
    this.#polling = true;
    ledger.refresh();
    try {
      const leased = new Set(await directory.keys(keyOf("*")));
      const now = performance.now();
      const absent = hosts.filter(({ id }) => id !== this.#tenure?.id && !leased.has(keyOf(id)));
      this.#missing = new Map(absent.map(({ id }) => [id, this.#missing.get(id) ?? now]));
      for (const [id, since] of this.#missing) {
        if (now - since < MISSING_TICKS * connection.tick) continue;
        // The list may have come from a replica that is behind.
        if (await directory.get(keyOf(id)) === undefined) this.#dead.add(id);
      }
      for (const id of this.#dead) if (ledger.find(id) === undefined) this.#dead.delete(id);
      this.#revise();
    } catch (error) {
      this.#missing.clear();
      connection.warn(`look for the hosts of ${label}`, error);
    }
    this.#polling = false;
  }
}
