import type { StoredMsg } from "@nats-io/jetstream";
import { MAX_BACKOFF, messageIdOf } from "./delivery.ts";
import type { JobStore } from "./job_store.ts";

/** How many of the oldest messages one search looks at. */
const MAX_SEARCHED = 64;

/**
 * A replicated consumer of nats-server 2.9.10 can lose track of a message as leaders change. It is
 * still stored, and never redelivered. This finds such messages, and adds them afresh.
 */
export class StuckMessages {
  readonly #store: JobStore;
  /**
   * When each message was first seen with its present record of attempts. The key has both their
   * ids.
   */
  #seenAt = new Map<string, number>();
  #dueAt = 0;

  constructor(store: JobStore) {
    this.#store = store;
  }

  /** Searches in the background, if it is time to. */
  check(): void {
    const { ackWait, connection, label, stream } = this.#store;
    if (!stream.mayLoseMessages || !connection.online || performance.now() < this.#dueAt) return;
    this.#dueAt = Infinity;
    this.#search().catch((error) =>
      connection.warn(`search queue ${label} for stuck messages`, error)
    )
      // Workers that searched together would each add a copy.
      .finally(() => this.#dueAt = performance.now() + ackWait * (0.25 + Math.random() / 2));
  }

  async #search(): Promise<void> {
    const store = this.#store;
    const { delivered, num_waiting } = await store.consumer.info();
    // While every worker is busy, a message may well be waiting to be redelivered.
    if (num_waiting === 0) return;
    const seenAt = new Map<string, number>();
    for (let seq = 1; seenAt.size < MAX_SEARCHED;) {
      const stored = await store.nextWaiting(seq);
      if (stored === null || stored.seq > delivered.stream_seq) break;
      seq = stored.seq + 1;
      // A worker that is handling a message renews its record. A failed message returns after a
      // backoff.
      const record = await store.attempts.recordOf(messageIdOf(stored));
      const key = `${messageIdOf(stored)} ${record?.seq}`;
      const since = this.#seenAt.get(key) ?? performance.now();
      const allowed = 2 * store.ackWait + (record === null ? 0 : MAX_BACKOFF);
      if (performance.now() - since > allowed) await this.#addAfresh(stored);
      else seenAt.set(key, since);
    }
    this.#seenAt = seenAt;
  }

  async #addAfresh(stored: StoredMsg): Promise<void> {
    const store = this.#store;
    await store.add(stored.data);
    await store.connection.attempt("remove a stuck message", () => store.stream.remove(stored));
  }
}
