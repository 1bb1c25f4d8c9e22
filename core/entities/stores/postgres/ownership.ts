import { setTimeout as sleep } from "node:timers/promises";
import { encodeKey } from "../../keys.ts";
import type { Placement, StoredMap } from "./control.ts";
import type { Database } from "./database.ts";
import { Outage } from "./pool.ts";
import { maskOf } from "./values.ts";

/** Milliseconds between the signs of life of a host that is idle: a process's, and a node's. */
export const HEARTBEAT = 500;
export const NODE_HEARTBEAT = 2000;
/** A host that has given none for so long is taken for dead: if its connection is there, and if not. */
const SILENCE = 10_000;
const SILENCE_UNCONNECTED = 1500;
const LOOK_INTERVAL = 100;

interface Holder {
  readonly host: string;
  readonly last_batch: string;
  readonly connected: boolean;
  readonly of_cluster: string | null;
}

/**
 * Who may commit under one name: one process, or the hosts in one cluster's map. The waits here only
 * decide when to take over. That the loser commits nothing is the work of its row in `hosts`.
 */
export class Ownership {
  readonly #database: Database;
  readonly #name: string;
  readonly #cluster: string | undefined;
  readonly #signal: AbortSignal;

  /** `cluster` is the namespace, unless this process is to have the name alone. */
  constructor(database: Database, name: string, cluster: string | undefined, signal: AbortSignal) {
    this.#database = database;
    this.#name = name;
    this.#cluster = cluster;
    this.#signal = signal;
  }

  /** Gives the whole name to one host. Without `standby`, throws `Busy` if another that lives has it. */
  async claim(host: string, standby: boolean): Promise<void> {
    for (;;) {
      try {
        await this.evictOthers(standby);
        const placed = await this.#place(undefined, 0, [{ host, partitions: undefined }]);
        if (placed !== null) return;
      } catch (error) {
        if (!standby || !(error instanceof Outage)) throw error;
        await sleep(HEARTBEAT, undefined, { signal: this.#signal });
      }
    }
  }

  /** Resolves once no other process or cluster has the name. No clock but this process's is trusted. */
  async evictOthers(patiently: boolean): Promise<void> {
    const database = this.#database;
    /** For each holder: its last batch, and for how long it has been seen silent, and unconnected. */
    const seen = new Map<string, { batch: string; silent: number; unconnected: number }>();
    for (let looked = performance.now();;) {
      const holders = await database.call<Holder>("holders", encodeKey(this.#name), this.#cluster);
      if (holders.length === 0) return;
      // While the server was away, the holder could give no sign.
      const passed = Math.min(-looked + (looked = performance.now()), 2 * LOOK_INTERVAL);
      for (const { host, last_batch: batch, connected, of_cluster } of holders) {
        const before = seen.get(host);
        if (before?.batch !== batch) {
          if (before !== undefined && !patiently) throw this.#busy(of_cluster);
          seen.set(host, { batch, silent: 0, unconnected: 0 });
          continue;
        }
        before.silent += passed;
        before.unconnected = connected || of_cluster !== null ? 0 : before.unconnected + passed;
        if (before.silent >= SILENCE || before.unconnected >= SILENCE_UNCONNECTED) {
          await database.call("retire", host, batch);
        }
      }
      await sleep(LOOK_INTERVAL, undefined, { signal: this.#signal });
    }
  }

  /** Lets the next process have the name at once. */
  async release(host: string): Promise<void> {
    await this.#database.call("retire", host, undefined);
  }

  async readMap(): Promise<StoredMap | undefined> {
    const { pool, schema } = this.#database;
    const [row] = await pool.query<{ map: Uint8Array; revision: string }>(
      `SELECT map, revision FROM ${schema.quoted}.names WHERE name = $1 AND cluster = $2`,
      [encodeKey(this.#name), this.#cluster],
    );
    return row && { bytes: new Uint8Array(row.map), revision: Number(row.revision) };
  }

  /** Gives the new revision, or `undefined` if the map's is not `replaces`. */
  async writeMap(
    map: Uint8Array,
    replaces: number,
    hosts: Placement[],
  ): Promise<number | undefined> {
    for (;;) {
      const placed = await this.#place(map, replaces, hosts);
      if (placed !== null) return Number(placed) || undefined;
      await this.evictOthers(false);
    }
  }

  async #place(
    map: Uint8Array | undefined,
    replaces: number,
    hosts: Placement[],
  ): Promise<string | null> {
    const [{ placed }] = await this.#database.call<{ placed: string | null }>(
      "place",
      ...[encodeKey(this.#name), this.#cluster, replaces, map],
      hosts.map(({ host }) => host),
      hosts.map(({ partitions }) => maskOf(partitions)),
    );
    return placed;
  }

  #busy(cluster: string | null): Error {
    const holder = cluster === null ? "another process" : `the cluster ${JSON.stringify(cluster)}`;
    return new Deno.errors.Busy(`${holder} has the name ${JSON.stringify(this.#name)} open`);
  }
}
