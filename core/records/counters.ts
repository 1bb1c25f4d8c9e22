// Figures in shared memory, one row per thread, written only by that thread. The others read
// them with no help from it, which is how the main thread sees into a core that is stuck.

import { type SymbolTable, UNLISTED } from "../codec/symbols.ts";

/** Live actors. */
export const ACTORS = 0;
/** Messages that a handler ran for. */
export const HANDLED = 1;
/** Messages in the actors' mailboxes. */
export const QUEUED = 2;
export const DEAD_LETTERS = 3;
export const RESTARTS = 4;
export const CONNECTIONS = 5;
/** Passes of the loop. */
export const PASSES = 6;
/** Records read from all the rings. */
export const RECEIVED = 7;
/** The class and method that ran last, as two ids of the thread's symbol table. */
export const RUNNING = 8;
/** Stops of actors that had promised room to a sender. */
export const REVOCATIONS = 9;
/** In the main thread's row: when the engine must have stopped, or 0 while it runs. */
export const STOP_DEADLINE = 10;
/** In the main thread's row: 1 once a stop has no more time for mail. */
export const OVERDUE = 11;
/** Aborted asks that were dropped before their handlers began. */
export const WITHDRAWN = 12;
/** While `Turns.tracker` is set: the actor that RUNNING is about, and 1 while it is on the stack. */
export const RUNNING_ADDRESS = 13;
export const RUNNING_GENERATION = 14;
export const ON_STACK = 15;
/** The share of a CPU that the thread had lately used, and when that was worked out. */
export const LOAD = 16;
export const LOAD_TIME = 17;
/** When its loop last woke, or 0 while that is parked. */
export const AWAKE_SINCE = 18;
/** Records sent to thread 0; those to the other threads follow. */
export const SENT = 19;

/** Milliseconds after which work counts for a third as much in the load. */
const LOAD_MEMORY = 200;

function rowLength(threads: number): number {
  return Math.ceil((SENT + threads) / 16) * 16;
}

export function createCounters(threads: number): SharedArrayBuffer {
  return new SharedArrayBuffer(threads * rowLength(threads) * 8);
}

/** Splits the counters into their rows. */
export function counterRows(memory: SharedArrayBuffer, threads: number): Float64Array[] {
  const length = rowLength(threads);
  return Array.from(
    { length: threads },
    (_, thread) => new Float64Array(memory, thread * length * 8, length),
  );
}

/** Adds up one column. */
export function total(rows: readonly Float64Array[], column: number): number {
  return rows.reduce((sum, row) => sum + row[column], 0);
}

/** How many records have been sent to a thread and not yet read. */
export function inTransitTo(rows: readonly Float64Array[], thread: number): number {
  return Math.max(0, total(rows, SENT + thread) - rows[thread][RECEIVED]);
}

/** What a load comes to after `ms` milliseconds in which the thread used this `share` of a CPU. */
export function loadAfter(load: number, share: number, ms: number): number {
  return share + (load - share) * Math.exp(-Math.max(0, ms) / LOAD_MEMORY);
}

/** How busy a thread has lately been, from 0 to 1. One that is stuck need not say so. */
export function loadOf(row: Float64Array, now: number): number {
  const awakeSince = row[AWAKE_SINCE] || now;
  return loadAfter(loadAfter(row[LOAD], 0, awakeSince - row[LOAD_TIME]), 1, now - awakeSince);
}

/** The class and the method that a value of RUNNING stands for. */
export function handlerNamed(mark: number, { names }: SymbolTable): string[] {
  return [Math.floor(mark / 0x10000), mark % 0x10000]
    .map((id) => id === UNLISTED ? "?" : names.read(id));
}
