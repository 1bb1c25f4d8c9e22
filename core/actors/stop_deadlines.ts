import { STOP_DEADLINE } from "../records/counters.ts";
import type { Clock } from "../util/clock.ts";

/** How long work that is under way may go on once its actor has been told to stop. */
const GRACE = 1000;
/** How long `onStop`, or a handler that has been interrupted, may take. */
const LIMIT = 5000;
/** While the engine stops, a step may use this share of the time left, so later ones get some. */
const SHARE = 0.8;

/** How long each step of stopping an actor may take. */
export class StopDeadlines {
  /** Only on the main thread. It is set ahead of `engineStopping`, before the `beforeStop` callbacks. */
  stopRequested = false;
  readonly #clock: Clock;
  readonly #mainRow: Float64Array;

  constructor(clock: Clock, mainRow: Float64Array) {
    this.#clock = clock;
    this.#mainRow = mainRow;
  }

  get engineStopping(): boolean {
    return this.#mainRow[STOP_DEADLINE] !== 0;
  }

  /** Milliseconds after which a step is given up on. */
  get limit(): number {
    if (!this.engineStopping) return LIMIT;
    return Math.max(0, this.#mainRow[STOP_DEADLINE] - this.#clock.now()) * SHARE;
  }

  /** Milliseconds for which a handler that has been interrupted may clean up undisturbed. */
  get respite(): number {
    return this.limit * SHARE;
  }

  /** Milliseconds for which it is worth waiting before going on regardless. */
  get grace(): number {
    return Math.min(GRACE, this.limit / 4);
  }
}
