import type { Clock } from "../../util/clock.ts";
import type { Alarm } from "../../util/heap.ts";

/** A host's right to serve, which another thread renews. Its class must be `sendable`. */
export interface Lease {
  /** The milliseconds that are left at `now`. Once that has been 0, it stays 0. */
  remaining(now: number): number;
}

/** Lets a host see for itself that its lease is over, since the renewing thread may be blocked. */
export class LeaseWatch {
  readonly #clock: Clock;
  readonly #onExpiry: () => void;
  #lease: Lease | undefined = undefined;
  #timer: Alarm | undefined = undefined;

  constructor(clock: Clock, onExpiry: () => void) {
    this.#clock = clock;
    this.#onExpiry = onExpiry;
  }

  /** A host that has been given no lease needs none. */
  get expired(): boolean {
    return this.#lease?.remaining(this.#clock.now()) === 0;
  }

  /** Replaces the lease. With `undefined`, stops watching. */
  watch(lease: Lease | undefined): void {
    this.#clock.cancel(this.#timer);
    this.#lease = lease;
    if (lease === undefined) return;
    const remaining = lease.remaining(this.#clock.now());
    if (remaining === 0) this.#onExpiry();
    else this.#timer = this.#clock.after(remaining, () => this.watch(lease));
  }
}
