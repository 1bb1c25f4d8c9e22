import { clearImmediate, setImmediate } from "node:timers";

/** Milliseconds in which a host that has waited for a report sends its next request. */
const SPIN = 0.3;
/** After this many waits in a row that were longer, it spins no more until one is shorter. */
const PATIENCE = 4;

/** Keeps the thread awake for the next request. That takes a tenth off the time of a lone commit. */
export class Spinner {
  #until = 0;
  #longWaits = 0;
  #turn: ReturnType<typeof setImmediate> | undefined = undefined;

  /** The thread has nothing left to do. */
  start(): void {
    this.#until = performance.now() + SPIN;
    // On one CPU it would keep the host from running.
    if (this.#longWaits < PATIENCE && navigator.hardwareConcurrency > 1) this.#spin();
  }

  /** A request has come. */
  stop(): void {
    clearImmediate(this.#turn);
    this.#longWaits = performance.now() < this.#until ? 0 : this.#longWaits + 1;
  }

  readonly #spin = (): void => {
    if (performance.now() < this.#until) this.#turn = setImmediate(this.#spin);
  };
}
