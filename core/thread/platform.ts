import type { Doorbell } from "../channel/doorbell.ts";
import type { ActorKey } from "../records/address.ts";
import type { Pending } from "../send/pending.ts";
import type { AsyncContext } from "../util/async_context.ts";

/** One thread's work, as its driver sees it. Nothing here blocks or waits. */
export interface Work {
  readonly doorbell: Doorbell;
  /** When the next timer is due, or `Infinity`. */
  readonly nextDue: number;
  /** How many sources of work `step` can choose from. */
  readonly sources: number;
  /** Whether the thread has dealt with another since the last call. */
  takeConversing(): boolean;
  /** Whether a pass would find anything to do, timers apart. */
  hasWork(): boolean;
  /** Looks at the rings up to `times` times, and tells whether one has something. */
  poll(times: number): boolean;
  /** Does a bounded amount of work, shared fairly between the sources. */
  pass(now: number): void;
  /**
   * Set by a pass that goes on in microtasks, and resolves when that is over. If they run out
   * first, call `endPause`.
   */
  readonly pause: Promise<void> | undefined;
  endPause(): void;
  /** A pass that takes one record or message at most, from one source: for a seeded scheduler. */
  step(now: number, source: number): void;
  /** Whether the passes since `took` have used up their budget, and the clock should be read. */
  readonly spent: boolean;
  /** Learns how long those passes took, with the continuations that they set off. */
  took(ms: number): void;
  /** Hears that the driver has woken, or is about to wait. */
  noteAwake(awake: boolean, now: number): void;
}

/** Runs a thread's passes. */
export interface Driver {
  /** Has a pass run soon: the thread has given itself something to do. */
  wake(): void;
  /** Stops waiting for timers and other threads. `wake` still works, and rings what is due. */
  stop(): void;
}

/** A host of entities, as a simulation crashes it. */
export interface Crashable {
  /** Ends its instances where they stand. Resolves when the store has done all that it will. */
  crash(): Promise<unknown>;
  /** Whether the crash has left a request without an answer. */
  hasLost(request: Pending): boolean;
  restart(): void;
}

/** What the simulation and the entities, which import neither the other, share for crashes. */
export interface Crashes {
  readonly hosts: Set<Crashable>;
  /** The actors that have died in one. */
  readonly killed: Set<ActorKey>;
  /** Set if the seed is to choose crashes. */
  readonly random: (() => number) | undefined;
  /** Offers the seed this moment for one. */
  mayCrash(): void;
}

/** All that differs between real threads and simulated ones. */
export interface Platform {
  /** Whether a run must not depend on anything that the process did before. */
  readonly repeatable?: boolean;
  /** Only a simulation has them. */
  readonly crashes?: Crashes;
  /** The async context that passes run in, and that each turn starts from. */
  readonly context: AsyncContext;
  /** Milliseconds since 1970, comparable between threads. */
  now(): number;
  random(): number;
  /** Milliseconds of CPU that the calling thread has used. */
  cpuTime(): number;
  drive(work: Work): Driver;
}
