// Each thread's probe beats from a timer, into shared memory. A missed beat gives away a thread
// that is blocked outside its loop, where the engine's own counters stand still either way.

/** Milliseconds between beats. */
export const BEAT_INTERVAL = 250;

/** When the latest beat was, in milliseconds since 1970. */
export const BEAT_TIME = 0;
/** Milliseconds of CPU that the thread had used by then. It is written first. */
export const BEAT_CPU = 1;

export function createPulse(): Float64Array {
  return new Float64Array(new SharedArrayBuffer(2 * Float64Array.BYTES_PER_ELEMENT));
}
