import type { JetStreamAccountStats } from "@nats-io/jetstream";
import type { Connection } from "./connection.ts";
import { Refusal } from "./errors.ts";

/** Of an account's storage, what queues may fill. The rest is for names, and for setting aside. */
const QUEUES_SHARE = 0.9;
/** What JetStream stores with a message, at most: subject, headers and framing. */
const OVERHEAD = 384;
/** Milliseconds for which a reading serves, with a limit and without. */
const FRESH = 250;
const FRESH_UNLIMITED = 10_000;
/** Milliseconds within which servers tell each other what they store. */
const CLUSTER_LAG = 2000;

/** An account's file storage, in bytes of one replica. */
export interface Usage {
  readonly used: number;
  readonly limit: number;
  readonly streamLimit: number;
}

export function usageOf(account: JetStreamAccountStats, replicas: number): Usage {
  const { storage, limits } = account.tiers?.[`R${replicas}`] ?? account;
  const orNone = (limit: number): number => limit > 0 ? limit : Infinity;
  return {
    used: storage / replicas,
    limit: orNone(limits.max_storage) / replicas,
    streamLimit: orNone(limits.storage_max_stream_bytes),
  };
}

/** Keeps this node's additions to queues from taking the last of an account's storage. */
export class Headroom {
  readonly #connection: Connection;
  #account: JetStreamAccountStats | undefined = undefined;
  #readAt = -Infinity;
  #reading: Promise<void> | undefined = undefined;
  /** Additions that the reading may not include, oldest first. */
  #recent: { at: number; bytes: number }[] = [];
  #recentBytes = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Resolves if a message of this length fits, and counts it. */
  async admit(length: number, replicas: number): Promise<void> {
    const connection = this.#connection;
    const bytes = length + OVERHEAD;
    const calledAt = performance.now();
    if (this.#account === undefined) await this.#read();
    while (this.#account !== undefined && connection.online) {
      const { used, limit } = usageOf(this.#account, replicas);
      const now = performance.now();
      if (now - this.#readAt > (limit === Infinity ? FRESH_UNLIMITED : FRESH)) void this.#read();
      if (limit === Infinity) return;
      const room = limit * QUEUES_SHARE - used;
      if (bytes + this.#recentBytes <= room && now - this.#readAt < 4 * FRESH) {
        this.#recent.push({ at: now, bytes });
        this.#recentBytes += bytes;
        return;
      }
      const current = this.#readAt >= calledAt;
      if (current && (bytes > room || now - calledAt > connection.failureTimeout)) {
        throw new Refusal("the account's JetStream storage is full, but for what names need");
      }
      if (current) await connection.pause(FRESH / 5);
      await this.#read();
    }
  }

  /** If it fails, as it does in an election, the server's own limit is all there is. */
  #read(): Promise<void> {
    if (this.#reading !== undefined || !this.#connection.online) {
      return Promise.resolve(this.#reading);
    }
    const { manager, nats } = this.#connection;
    const begun = performance.now();
    return this.#reading = manager.getAccountInfo().then((account) => {
      this.#account = account;
    }, () => {}).finally(() => {
      const counted = begun - (nats.info?.cluster ? CLUSTER_LAG : 0);
      this.#recent = this.#recent.filter(({ at }) => at >= counted);
      this.#recentBytes = this.#recent.reduce((sum, { bytes }) => sum + bytes, 0);
      this.#readAt = performance.now();
      this.#reading = undefined;
    });
  }
}
