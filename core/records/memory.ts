import { createDoorbells } from "../channel/doorbell.ts";
import { createRing } from "../channel/ring.ts";
import { AbandonedAsks } from "./abandoned.ts";
import { createCounters } from "./counters.ts";
import { Labels } from "./labels.ts";
import { LAST_COUNT } from "./ticket.ts";

const LARGEST_RING = 1024 * 1024;
const SMALLEST_RING = 128 * 1024;
/** Rings shrink as the threads multiply, to keep near this total. Untouched pages cost nothing. */
const ALL_RINGS = 64 * 1024 * 1024;

/** What every thread of an engine is told. */
export interface EngineSettings {
  readonly engineId: string;
  readonly cores: number;
  readonly spillLimit: number;
  readonly stallThreshold: number;
  readonly askTimeout: number;
  /** Whether the engine has an `onDeadLetter`. */
  readonly wantsDeadLetters: boolean;
  /** How far below its limit each counter starts. By default they start at 0. */
  readonly headroom: number | undefined;
}

/** The key of `headroom` among the options of an engine or simulation, for the runtime's own tests. */
export const HEADROOM: unique symbol = Symbol("headroom");

/** Where a counter starts that wraps, or is retired, after `limit`. */
export function startOf(limit: number, { headroom }: EngineSettings): number {
  return headroom === undefined ? 0 : limit - headroom;
}

/** Where a thread's count of requests starts. Its tickets also outgrow a record's word, and 32 bits. */
export function firstCountOf(thread: number, settings: EngineSettings): number {
  return startOf([2 ** 29 - 1, LAST_COUNT, 2 ** 30 - 1][thread % 3], settings);
}

/** One thread's share of an engine's memory. It can be posted to a worker. */
export interface SharedMemory {
  readonly thread: number;
  readonly counters: SharedArrayBuffer;
  readonly doorbells: SharedArrayBuffer;
  readonly abandoned: SharedArrayBuffer;
  readonly labels: SharedArrayBuffer;
  /** The rings to and from each thread, by its index. */
  readonly to: SharedArrayBuffer[];
  readonly from: SharedArrayBuffer[];
}

/** Makes the memory for the cores and, last, the main thread. */
export function allocateMemory(
  settings: EngineSettings,
  ringBytes = ringBytesFor(settings.cores + 1),
): SharedMemory[] {
  const length = settings.cores + 1;
  // A ring's counters change sign at the one limit, and come back to 0 at the other.
  const origins = [2 ** 31 - 1, 2 ** 32 - 1].map((limit) => startOf(limit, settings) & ~1);
  const counters = createCounters(length);
  const doorbells = createDoorbells(length);
  const abandoned = AbandonedAsks.allocate(length, ringBytes);
  const labels = Labels.allocate(length, ringBytes);
  const rings = Array.from(
    { length },
    (_, from) => Array.from({ length }, (_, to) => createRing(ringBytes, origins[from + to & 1])),
  );
  return rings.map((to, thread) => (
    {
      thread,
      counters,
      doorbells,
      abandoned,
      labels,
      to,
      from: rings.map((theirs) => theirs[thread]),
    }
  ));
}

function ringBytesFor(threads: number): number {
  const share = 2 ** Math.floor(Math.log2(ALL_RINGS / threads ** 2));
  return Math.min(LARGEST_RING, Math.max(SMALLEST_RING, share));
}
