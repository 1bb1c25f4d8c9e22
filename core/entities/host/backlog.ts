import { getHeapStatistics } from "node:v8";
import type { MailMeter } from "../../thread/virtual_actor.ts";

/** The mail of one name may take this much of a core's heap. */
const HEAP_SHARE = 1 / 4;
/** What a key takes while it waits to start, besides its mail. */
const KEY_KIB = 2;

let maxKib: number | undefined;

/** The mail that waits on one host, over all its keys, and the limits on that. */
export class Backlog implements MailMeter {
  readonly #limit: number;
  readonly #maxKib = maxKib ??= getHeapStatistics().heap_size_limit * HEAP_SHARE / 1024;
  readonly #waitingKeys: () => number;
  #messages = 0;
  #weight = 0;
  #room: PromiseWithResolvers<void> | undefined = undefined;

  /** `limit` is in messages. */
  constructor(limit: number, waitingKeys: () => number) {
    this.#limit = limit;
    this.#waitingKeys = waitingKeys;
  }

  get full(): boolean {
    return this.#isPast(1);
  }

  /** Resolves when less than half of it is in use; is `undefined` if that is so. */
  get room(): Promise<void> | undefined {
    return this.#isPast(1 / 2) ? (this.#room ??= Promise.withResolvers()).promise : undefined;
  }

  count(messages: number, weight: number): void {
    this.#messages += messages;
    this.#weight += weight;
    if (this.#room === undefined || this.#isPast(1 / 2)) return;
    this.#room.resolve();
    this.#room = undefined;
  }

  #isPast(share: number): boolean {
    // A weight is rounded up to whole KiB, by a half on average.
    const kib = this.#weight - this.#messages / 2 + KEY_KIB * this.#waitingKeys();
    return this.#messages >= this.#limit * share || kib >= this.#maxKib * share;
  }
}
