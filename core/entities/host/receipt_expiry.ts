import type { VirtualActors } from "../../thread/virtual_actors.ts";
import type { Alarm } from "../../util/heap.ts";
import type { Tables } from "../stores/store.ts";

/** Milliseconds for which a receipt may outstay its time, so that many are removed at once. */
const SLACK = 1000;
const AFTER_FAILURE = 60_000;

/** Removes a name's receipts as they get too old. While there are none, it does not look. */
export class ReceiptExpiry {
  readonly #actors: VirtualActors;
  readonly #tables: Tables;
  readonly #ttl: number;
  #timer: Alarm | undefined = undefined;
  #closed = false;

  constructor(actors: VirtualActors, tables: Tables, ttl: number) {
    this.#actors = actors;
    this.#tables = tables;
    this.#ttl = ttl;
  }

  /** The store may have receipts of any age. */
  start(): void {
    this.#lookIn(0);
  }

  /** The store may have a new receipt. */
  expect(): void {
    this.#lookIn(this.#ttl + SLACK);
  }

  close(): void {
    this.#closed = true;
    this.#actors.clock.cancel(this.#timer);
  }

  #lookIn(ms: number): void {
    const { clock } = this.#actors;
    if (this.#closed || this.#ttl === Infinity) return;
    if (this.#timer !== undefined && this.#timer.due <= clock.now() + ms) return;
    clock.cancel(this.#timer);
    this.#timer = clock.after(ms, () => void this.#look());
  }

  async #look(): Promise<void> {
    const before = this.#actors.wallTime() - this.#ttl;
    this.#timer = undefined;
    try {
      const oldest = await this.#tables.expire(before);
      if (oldest !== undefined) this.#lookIn(oldest < before ? 0 : oldest - before + SLACK);
    } catch (error) {
      if (!this.#closed) this.#actors.log("error", "Cannot remove old idempotency keys", error);
      this.#lookIn(AFTER_FAILURE);
    }
  }
}
