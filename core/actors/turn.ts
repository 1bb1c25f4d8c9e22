import type { ActorKey } from "../records/address.ts";
import type { Method } from "../records/method.ts";
import type { Mark } from "../util/async_context.ts";

/** What only some turns have. */
class Extras {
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
  /** Set when it has settled or been given up on. Nothing more is sent for it. */
  over = false;
  /** A ring "may wait" for a turn that may well end in the microtasks to come, and does so once. */
  ring: "may wait" | "waits" | undefined = undefined;
  extras: Extras | undefined = undefined;

  constructor(
    /** Tells it from the thread's other turns. */
    readonly serial: number,
    /** Its `Cell`. */
    readonly cell: object,
    readonly method: Method,
    readonly sender: ActorKey,
    /** The request that it must answer, or 0. Negated once that is forwarded, or its stream left. */
    public ticket: number,
    readonly mark: Mark,
  ) {}

  /** Resolves when it is over. */
  get ended(): Promise<void> {
    if (this.over) return Promise.resolve();
    return (this.ensureExtras().end ??= Promise.withResolvers()).promise;
  }

  ensureExtras(): Extras {
    return this.extras ??= new Extras();
  }

  end(): void {
    this.over = true;
    this.extras?.end?.resolve();
  }
}
