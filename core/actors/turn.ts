import type { ActorKey } from "../records/address.ts";
import type { Method } from "../records/method.ts";
import type { Mark } from "../util/async_context.ts";

/** A handler or callback that has returned a promise, and not yet settled it. */
export class Turn {
  /** Its place among the detached turns of its instance. */
  list: object | undefined = undefined;
  older: Turn | undefined = undefined;
  younger: Turn | undefined = undefined;
  /** Set when it has settled or been given up on. Nothing more is sent for it. */
  over = false;
  /** Ends the stream that it produces, if it does. */
  cancel: (() => void) | undefined = undefined;
  /** When a check-up first saw it hold the mailbox; `Infinity` once that has been reported. */
  heldSince: number | undefined = undefined;
  /** Whether it may well end in the microtasks to come, and no ring has yet waited for that. */
  mayEndSoon = false;
  /** Whether a ring waits for it. */
  holdsUpRing = false;
  /** Runs once it has let go of the mailbox for good, sooner than `ended` can. */
  onEnd: (() => void) | undefined = undefined;
  #end: PromiseWithResolvers<void> | undefined = undefined;

  constructor(
    /** Tells it from the thread's other turns. */
    readonly serial: number,
    readonly method: Method,
    readonly sender: ActorKey,
    /** The request that it must answer, or 0. Negated once that is forwarded, or its stream left. */
    public ticket: number,
    readonly mark: Mark,
  ) {}

  /** Resolves when it is over. */
  get ended(): Promise<void> {
    return this.over ? Promise.resolve() : (this.#end ??= Promise.withResolvers()).promise;
  }

  end(): void {
    this.over = true;
    this.#end?.resolve();
  }
}
