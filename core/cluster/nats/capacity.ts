import { messageOf } from "../../util/checks.ts";
import type { ServerConnection } from "./connection.ts";
import { Code, hasCode } from "./errors.ts";

const TRIAL = "TROUPE_CAPACITY_TRIAL";
const LARGEST = 2 ** 46;
const SMALLEST = 2 ** 16;
const STEP = 0.85;
/** Milliseconds between tries, and the age at which a trial stream counts as abandoned. */
const RETRY = 5000;
const ABANDONED = 30_000;
const RECORD = /^Room for (\d+) bytes/;

/**
 * Measures how much clustered servers can store, for an account that has no limit. Full servers
 * elect no leaders, so not even a consumer could free space. They do not report their size, but
 * they refuse a stream that reserves more than is free. So trial streams are made, once for a
 * namespace, and the result is kept in the description of the directory's bucket.
 */
export class Capacity {
  readonly #connection: ServerConnection;
  readonly #bucket: string;
  #bytes = Infinity;
  #triedAt = -Infinity;

  /** `bucket` is the name of the directory's stream. */
  constructor(connection: ServerConnection, bucket: string) {
    this.#connection = connection;
    this.#bucket = bucket;
  }

  /** In bytes of one replica, of which `used` are taken. `Infinity` while it is not known. */
  async of(replicas: number, used: number): Promise<number> {
    if (performance.now() - this.#triedAt < RETRY) return this.#bytes;
    this.#triedAt = performance.now();
    try {
      const recorded = await this.#recorded() ?? await this.#measure(replicas, used);
      this.#bytes = recorded ?? this.#bytes;
    } catch {
      // A server is down, or this user may not make streams. What was known still holds.
    }
    return this.#bytes;
  }

  async #recorded(): Promise<number | undefined> {
    const { config } = await this.#connection.manager.streams.info(this.#bucket);
    const digits = RECORD.exec(config.description ?? "")?.[1];
    return digits === undefined ? undefined : Number(digits);
  }

  async #measure(replicas: number, used: number): Promise<number | undefined> {
    const { streams } = this.#connection.manager;
    for (let free = LARGEST; free >= SMALLEST; free = Math.floor(free * STEP)) {
      try {
        await streams.add({ name: TRIAL, num_replicas: replicas, max_bytes: free });
      } catch (error) {
        if (hasCode(error, Code.StreamNameInUse)) return await this.#yieldToOther();
        if (!hasCode(error, Code.NoPeers, Code.NoStorageToReserve)) throw error;
        if (messageOf(error).includes("offline")) throw error;
        continue;
      }
      try {
        // Another node's trial may have ended just now, and have made this one find too little.
        const bytes = await this.#recorded() ?? Math.floor(used + free);
        await streams.update(this.#bucket, { description: `Room for ${bytes} bytes` });
        return bytes;
      } finally {
        await streams.delete(TRIAL);
      }
    }
  }

  async #yieldToOther(): Promise<undefined> {
    const { streams } = this.#connection.manager;
    this.#triedAt = -Infinity;
    const { created } = await streams.info(TRIAL);
    if (Date.now() - Date.parse(created) > ABANDONED) await streams.delete(TRIAL);
  }
}
