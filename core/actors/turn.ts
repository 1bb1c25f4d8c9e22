import { type ActorKey, keyOf } from "../records/address.ts";
import type { Method } from "../records/method.ts";
import type { Mark } from "../util/async_context.ts";

let serials = 0;

/** What only some turns have. */
class Extras {
  readonly serial = ++serials;
  /** Ends the stream that it produces. */
  cancel: (() => void) | undefined = undefined;
  /** When a check-up first saw it hold the mailbox; `Infinity` once that has been reported. */
  heldSince: number | undefined = undefined;
  /** Runs once it has let go of the mailbox for good, sooner than `ended` can. */
  onEnd: (() => void) | undefined = undefined;
  end: PromiseWithResolvers<void> | undefined = undefined;
}

/** A handler or callback that has returned a promise, and not yet settled it. */
export class Turn {
  /** Its place among the detached turns of its instance. Most turns never get these fields. */
  declare list: object | undefined;
  declare older: Turn | undefined;
  declare younger: Turn | undefined;
  /** A "brief" one may well end in the microtasks to come. It is "awaited" once a ring waits for that. */
  phase: "brief" | "awaited" | "lasting" | "over" = "lasting";
  extras: Extras | undefined = undefined;

  constructor(
    /** Its `Cell`. */
    readonly cell: object,
    readonly method: Method,
    // As one key, these would be a number on the heap.
    readonly senderAddress: number,
    readonly senderGeneration: number,
    /** The request that it must answer, or 0. Negated once that is forwarded, or its stream left. */
    public ticket: number,
    readonly mark: Mark,
  ) {}

  get sender(): ActorKey {
    return keyOf(this.senderAddress, this.senderGeneration);
  }

  /** Whether it has settled or been given up on. Nothing more is sent for it. */
  get over(): boolean {
    return this.phase === "over";
  }

  /** Tells it from the thread's other turns. */
  get serial(): number {
    return this.ensureExtras().serial;
  }

  /** Resolves when it is over. */
  get ended(): Promise<void> {
    if (this.over) return Promise.resolve();
    return (this.ensureExtras().end ??= Promise.withResolvers()).promise;
  }

  ensureExtras(): Extras {
    return this.extras ??= new Extras();
  }

  end(): void {
    this.phase = "over";
    this.extras?.end?.resolve();
  }
}
