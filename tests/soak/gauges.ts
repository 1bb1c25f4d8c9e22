import { closeSync, openSync } from "node:fs";

const MIB = 2 ** 20;
/** More than the files that a run has open at its busiest. */
const PROBES = 200;
/**
 * A thread has caches of refs, object shapes and reasons of failure. They are bounded, but take
 * about this many spawns to fill. Until then a heap may grow by their size, and after it by little.
 */
const SPAWNS_TO_FILL_CACHES = 30_000;
const HEAP_SLACK = { filling: 8, filled: 2 };
/** The allocator keeps what the largest messages have freed, and gives it back when it likes. */
const RESIDENT_SLACK = { filling: 512, filled: 128 };

/** What the process holds while it is at rest. */
export interface Reading {
  /** Bytes in use after a collection, buffers included, on each core and then the main thread. */
  readonly heaps: readonly number[];
  readonly resident: number;
  readonly files: number;
  /** How many actors have been spawned so far. */
  readonly spawned: number;
}

/** How one figure moved between the second and the last quarter of a run. */
export interface Trend {
  readonly name: string;
  readonly unit: "MiB" | "files";
  readonly early: number;
  readonly late: number;
  /** The most that it may grow. */
  readonly slack: number;
}

/** Needs `--v8-flags=--expose-gc`. */
export async function heapAfterGc(): Promise<number> {
  const { gc } = globalThis as unknown as { gc(): void };
  gc();
  // Weak references and finalizers let go only in a later task.
  await new Promise((resolve) => setTimeout(resolve));
  gc();
  const { heapUsed, external } = Deno.memoryUsage();
  return heapUsed + external;
}

/**
 * Listing `/proc/self/fd` would need every permission. The system gives out the lowest free
 * descriptor, so those that a series of new ones skips are the ones in use.
 */
export function openFiles(): number {
  const probes = Array.from({ length: PROBES }, () => openSync(import.meta.filename!, "r"));
  probes.forEach((probe) => closeSync(probe));
  return Math.max(...probes) + 1 - PROBES;
}

/** The first quarter is left out, because code is compiled and buffers are sized in it. */
export function trends(readings: readonly Reading[]): Trend[] {
  const quarter = Math.ceil(readings.length / 4);
  const caches = readings[quarter].spawned < SPAWNS_TO_FILL_CACHES ? "filling" : "filled";
  const trend = (name: string, unit: Trend["unit"], slack: number, of: (at: Reading) => number) => {
    const values = readings.map((reading) => of(reading) / (unit === "MiB" ? MIB : 1));
    const [early, late] = [values.slice(quarter, 2 * quarter), values.slice(-quarter)].map(median);
    return { name, unit, early, late, slack };
  };
  const threads = readings[0].heaps.map((_, at, { length }) =>
    at < length - 1 ? `core ${at}` : "the main thread"
  );
  return [
    ...threads.map((name, at) =>
      trend(`heap of ${name}`, "MiB", HEAP_SLACK[caches], ({ heaps }) => heaps[at])
    ),
    trend("resident memory", "MiB", RESIDENT_SLACK[caches], ({ resident }) => resident),
    trend("open files", "files", 0, ({ files }) => files),
  ];
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}
