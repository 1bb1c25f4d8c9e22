import type { JetStreamAccountStats } from "@nats-io/jetstream";
import type { Capacity } from "./capacity.ts";
import type { ServerConnection } from "./connection.ts";
import { NoRoomError } from "./errors.ts";

/** The share of a limit in bytes that may be filled. The rest is for what is not yet counted. */
export const FILL = 0.9;
/**
 * After a reading of usage, a node may fill this share of the free room. Other nodes fill it too.
 */
const SHARE = 1 / 8;
/**
 * Writes below this share of the limit do not wait for a new reading, which an election would
 * delay.
 */
const NEGLIGIBLE = 1 / 100;
/** Milliseconds after which a reading is stale. */
const FRESH = 1000;
/** Milliseconds within which servers tell each other what an account stores. */
const CLUSTER_LAG = 2000;

/** In bytes of one replica, or in messages. */
export interface Usage {
  readonly used: number;
  readonly limit: number;
}

/** A limit on storage, and how to see what is left of it. */
interface Quota {
  read(): Promise<Usage>;
  /** Milliseconds by which a reading may be behind. */
  readonly lag: number;
  /** What to say when there is no room. */
  readonly full: string;
}

/** A message that has been admitted. A reading includes it only some time after `sentAt`. */
interface Admission {
  readonly size: number;
  sentAt: number;
}

/** Admission control: refuses this node's writes before they reach a limit on storage. */
export class Headroom {
  readonly #connection: ServerConnection;
  readonly #quota: Quota;
  #usage: Usage | undefined = undefined;
  #readAt = -Infinity;
  #reading: Promise<void> | undefined = undefined;
  #uncounted: Admission[] = [];
  #uncountedSize = 0;
  #sizeSinceReading = 0;

  constructor(connection: ServerConnection, quota: Quota) {
    this.#connection = connection;
    this.#quota = quota;
  }

  /** The limit may have changed. */
  reset(): void {
    if (this.#usage?.limit === Infinity) this.#usage = undefined;
  }

  /** Calls `store` once it is clear that `size` fits, and `spare` times as much besides. */
  async admit<T>(size: number, store: () => Promise<T>, spare = 0): Promise<T> {
    const calledAt = performance.now();
    for (;; await this.#read()) {
      if (this.#usage === undefined) continue;
      const { used, limit } = this.#usage;
      let stale = performance.now() - this.#readAt > FRESH && this.#readAt < calledAt;
      if (stale && this.#sizeSinceReading + size <= limit * NEGLIGIBLE) {
        this.#read().catch(() => {});
        stale = false;
      }
      if (limit === Infinity) return await store();
      const room = limit - used - spare * size;
      if (size > room && this.#readAt >= calledAt) throw new NoRoomError(this.#quota.full);
      const fits = size + this.#uncountedSize <= room;
      if (fits && !stale && this.#sizeSinceReading <= room * SHARE) break;
      if (fits || this.#readAt < calledAt) continue;
      if (performance.now() - calledAt > this.#connection.failureTimeout + this.#quota.lag) {
        throw new NoRoomError(this.#quota.full);
      }
      await this.#connection.pause(10 + this.#quota.lag / 20);
    }
    const admission = { size, sentAt: Infinity };
    this.#uncounted.push(admission);
    this.#uncountedSize += size;
    this.#sizeSinceReading += size;
    try {
      return await store();
    } finally {
      admission.sentAt = performance.now();
    }
  }

  #read(): Promise<void> {
    const begun = performance.now();
    return this.#reading ??= this.#quota.read().catch((error) => {
      // While no limit is known, an election or a missing permission must not block writes.
      if ((this.#usage?.limit ?? Infinity) !== Infinity) throw error;
      return { used: 0, limit: Infinity };
    }).then((usage) => {
      this.#usage = usage;
      this.#readAt = begun;
      this.#uncounted = this.#uncounted.filter(({ sentAt }) => sentAt + this.#quota.lag >= begun);
      this.#uncountedSize = this.#uncounted.reduce((sum, { size }) => sum + size, 0);
      this.#sizeSinceReading = 0;
    }).finally(() => this.#reading = undefined);
  }
}

/** An account's file storage, for streams with so many replicas. */
export function usageOf(
  account: JetStreamAccountStats,
  replicas: number,
): Usage & { streamLimit: number } {
  const { storage, limits } = account.tiers?.[`R${replicas}`] ?? account;
  const orNone = (limit: number): number => limit > 0 ? limit : Infinity;
  return {
    used: storage / replicas,
    limit: orNone(limits.max_storage) / replicas,
    streamLimit: orNone(limits.storage_max_stream_bytes),
  };
}

/** Keeps queues and entities from filling the account's storage, since leases need some of it. */
export class AccountHeadroom {
  readonly #connection: ServerConnection;
  readonly #capacity: Capacity;
  readonly #byReplicas = new Map<number, Headroom>();

  constructor(connection: ServerConnection, capacity: Capacity) {
    this.#connection = connection;
    this.#capacity = capacity;
  }

  for(replicas: number): Headroom {
    const connection = this.#connection;
    let headroom = this.#byReplicas.get(replicas);
    if (headroom === undefined) {
      headroom = new Headroom(connection, {
        read: async () => {
          const { used, limit } = usageOf(await connection.manager.getAccountInfo(), replicas);
          const unknown = limit === Infinity && replicas > 1;
          return {
            used,
            limit: FILL * (unknown ? await this.#capacity.of(replicas, used) : limit),
          };
        },
        lag: connection.nats.info?.cluster ? CLUSTER_LAG : 0,
        full: "the account's JetStream storage is full, but for what names need",
      });
      this.#byReplicas.set(replicas, headroom);
    }
    return headroom;
  }
}
