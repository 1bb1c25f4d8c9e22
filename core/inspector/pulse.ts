// What each thread's probe writes to shared memory, where it can be read while the thread is stuck.

/**
 * Milliseconds between beats of a timer. A missed beat gives away a thread that is blocked outside
 * its loop, where the engine's own counters stand still either way.
 */
export const BEAT_INTERVAL = 250;

/** When the latest beat was, in milliseconds since 1970. */
export const BEAT_TIME = 0;
/** Milliseconds of CPU that the thread had used by then. It is written first. */
export const BEAT_CPU = 1;
/** The turn that last began to await or got what it awaited, as in RUNNING. It is 0 once that ends. */
export const AWAITING_MARK = 2;
export const AWAITING_ACTOR = 3;
/** The PASSES counter at that moment. */
export const AWAITING_SINCE = 4;

export function createPulse(): Float64Array {
  // Two cache lines, so that what one thread writes for each turn is never beside another's.
  return new Float64Array(new SharedArrayBuffer(128));
}
