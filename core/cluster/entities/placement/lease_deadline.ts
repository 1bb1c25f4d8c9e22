// Every core of a host loads this, so it must not import the NATS client.

import { sendable } from "../../../codec/sendable.ts";
import type { Lease } from "../../../entities/host/lease_watch.ts";

const EXPIRED = -1n;

/**
 * When a host's lease ends, by the engine's clock. It is in shared memory, so a core needs no
 * message to read it. A core that sees the deadline pass marks it as expired, and a late renewal
 * cannot undo that.
 */
export class LeaseDeadline implements Lease {
  constructor(readonly time: BigInt64Array = new BigInt64Array(new SharedArrayBuffer(8))) {}

  /** Whether a core has seen it pass, and so has dropped its keys. */
  get expired(): boolean {
    return Atomics.load(this.time, 0) === EXPIRED;
  }

  extend(until: number): void {
    const current = Atomics.load(this.time, 0);
    if (current === EXPIRED) return;
    Atomics.compareExchange(this.time, 0, current, BigInt(Math.floor(until)));
  }

  remaining(now: number): number {
    for (;;) {
      const current = Atomics.load(this.time, 0);
      if (Number(current) > now) return Number(current) - now;
      if (Atomics.compareExchange(this.time, 0, current, EXPIRED) === current) return 0;
    }
  }
}
sendable(LeaseDeadline, { name: "troupe/LeaseDeadline" });
