const AWAKE = 0;
const PARKED = 1;
/** Words from one thread's state to the next, so that each has a cache line of its own. */
const STRIDE = 32;

/** Makes the shared memory for the doorbells of `threads` threads. */
export function createDoorbells(threads: number): SharedArrayBuffer {
  return new SharedArrayBuffer(threads * STRIDE * 4);
}

/**
 * Lets one thread sleep until another has something for it.
 *
 * The sleeper stores PARKED and then looks for work; a ringer publishes work and then loads the
 * state. All four are sequentially consistent, so at least one of the two sees the other.
 */
export class Doorbell {
  readonly #states: Int32Array<SharedArrayBuffer>;
  readonly #index: number;
  #listening = false;

  constructor(memory: SharedArrayBuffer, thread: number) {
    this.#states = new Int32Array(memory);
    this.#index = thread * STRIDE;
  }

  /** Whether the thread is parked, and nobody has rung since. */
  get parked(): boolean {
    return Atomics.load(this.#states, this.#index) === PARKED;
  }

  /** Wakes the thread if it is parked. Any thread may call this. */
  ring(): void {
    if (Atomics.load(this.#states, this.#index) === AWAKE) return;
    if (Atomics.exchange(this.#states, this.#index, AWAKE) === PARKED) {
      Atomics.notify(this.#states, this.#index);
    }
  }

  /** Parks the thread and gives true, unless it turns out to have work. `onRing` may be spurious. */
  park(hasWork: () => boolean, onRing: () => void): boolean {
    Atomics.store(this.#states, this.#index, PARKED);
    if (!hasWork() && this.#listen(onRing)) return true;
    this.unpark();
    return false;
  }

  /** Says that the thread is running again, so that nobody pays to wake it. */
  unpark(): void {
    Atomics.store(this.#states, this.#index, AWAKE);
  }

  /** Ends the wait that an earlier `park` left behind, which would otherwise never be freed. */
  dismiss(): void {
    Atomics.notify(this.#states, this.#index);
  }

  /** How many of all the threads are not parked. */
  countAwake(): number {
    let awake = 0;
    for (let index = 0; index < this.#states.length; index += STRIDE) {
      if (Atomics.load(this.#states, index) === AWAKE) awake++;
    }
    return awake;
  }

  #listen(onRing: () => void): boolean {
    // A wait cannot be cancelled, so one that a timer or socket cut short serves the next park.
    if (this.#listening) return true;
    const wait = Atomics.waitAsync(this.#states, this.#index, PARKED);
    if (!wait.async) return false;
    this.#listening = true;
    wait.value.then(() => {
      this.#listening = false;
      onRing();
    });
    return true;
  }
}
