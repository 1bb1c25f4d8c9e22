import type { TimerId } from "./options.ts";

/** Reports each `period` without activity. It sets one timer per period rather than per read. */
export class IdleTimer {
  readonly #period: number;
  readonly #onIdle: () => void;
  #activeAt = performance.now();
  #timer: TimerId;

  constructor(period: number, onIdle: () => void) {
    this.#period = period;
    this.#onIdle = onIdle;
    this.#wait(period);
  }

  touch(): void {
    this.#activeAt = performance.now();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #wait(delay: number): void {
    this.#timer = setTimeout(() => {
      const left = this.#activeAt + this.#period - performance.now();
      this.#wait(left > 0 ? Math.ceil(left) : this.#period);
      if (left <= 0) this.#onIdle();
    }, delay);
  }
}
