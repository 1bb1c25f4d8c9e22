import type { Owner } from "../owner.ts";

export interface CallbackEvents {
  /** A callback has begun. */
  onCallbackStarted(): void;
  onCallbackFailed(error: unknown): void;
  /** Every callback that did not end at once has now ended. */
  onCallbacksDone(): void;
}

/** Runs one connection's callbacks through its owner, and knows how far they have got. */
export class Callbacks {
  /** Calls that were made and have not ended. */
  pending = 0;
  /** Calls that wait for the owner's turn. */
  queued = 0;
  readonly #owner: Owner;
  readonly #events: CallbackEvents;
  #held: (() => void)[] | undefined;

  constructor(owner: Owner, events: CallbackEvents) {
    this.#owner = owner;
    this.#events = events;
  }

  /**
   * Makes the call now. `callback` must call `started()` first. Gives a promise of its end, unless
   * that came at once.
   */
  run<A, B>(callback: (a: A, b: B) => unknown, a: A, b: B): Promise<void> | undefined {
    this.pending++;
    this.queued++;
    let result;
    try {
      result = this.#owner.call(callback, a, b);
    } catch (error) {
      this.#events.onCallbackFailed(error);
    }
    if (result === undefined) {
      this.pending--;
      if (this.#held !== undefined) this.#release();
    } else {
      return result.then(this.#ended, this.#failed);
    }
  }

  started(): void {
    this.queued--;
    this.#events.onCallbackStarted();
  }

  /** Makes the call now, and gives what `run` does. */
  call(callback: () => unknown): Promise<void> | undefined {
    const start = () => {
      this.started();
      return callback();
    };
    return this.run(start, undefined, undefined);
  }

  /** Makes the call now, or with `inTurn` once all earlier ones have ended. */
  notify(callback: () => unknown, inTurn: boolean): void {
    if (inTurn && this.pending > 0) (this.#held ??= []).push(() => this.call(callback));
    else this.call(callback);
  }

  #release(): void {
    if (this.pending > 0 || this.#held === undefined) return;
    const call = this.#held.shift()!;
    if (this.#held.length === 0) this.#held = undefined;
    call();
  }

  readonly #ended = (): void => {
    this.pending--;
    this.#release();
    if (this.pending === 0) this.#events.onCallbacksDone();
  };

  readonly #failed = (error: unknown): void => {
    this.#events.onCallbackFailed(error);
    this.#ended();
  };
}
