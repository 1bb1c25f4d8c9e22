// What each thread's probe writes to shared memory, where it can be read while the thread is stuck.

import { Labels } from "../records/labels.ts";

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

/** Room for the keys of about 4,000 entities on each thread. */
const KEY_BYTES = 2 ** 19;

/** The inspectors of one engine share this, since a thread has one tracker. */
export interface ProbeMemory {
  readonly pulses: Float64Array[];
  /** `Labels` for the entities that last had work. Among the engine's, they would push names out. */
  readonly keys: SharedArrayBuffer;
}

export function createProbeMemory(threads: number): ProbeMemory {
  // Two cache lines, so that what one thread writes for each turn is never beside another's.
  const createPulse = (): Float64Array => new Float64Array(new SharedArrayBuffer(128));
  return {
    pulses: Array.from({ length: threads }, createPulse),
    keys: Labels.allocate(threads, KEY_BYTES),
  };
}

export function keysIn(
  { keys, pulses }: ProbeMemory,
): Pick<Labels, "setName" | "hasName" | "nameOf"> {
  // Only classes need a symbol table.
  return new Labels(keys, pulses.length, undefined!);
}
