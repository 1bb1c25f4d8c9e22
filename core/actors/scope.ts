import type { Owner, Resource } from "../../io/owned.ts";
import type { ActorKey } from "../records/address.ts";
import type { Ref } from "../send/ref.ts";
import type { Mark } from "../util/async_context.ts";
import type { Clock } from "../util/clock.ts";
import { abortError } from "../util/interruption.ts";
import type { List, ListNode } from "../util/list.ts";
import type { Turn } from "./turn.ts";

/** A timer that has not ended. Cancelling takes it out of its scope. */
export interface RunningTimer extends ListNode<RunningTimer> {
  cancel(): void;
}

/** A call of `sleep` that has not ended. */
export interface Sleep {
  /** The turn that began it. */
  readonly turn: Mark | undefined;
  readonly due: number;
  /** Ends it early, because the actor is stopping or its stream was left. */
  interrupt(): void;
  /** Leaves it unsettled for ever. */
  drop(): void;
}

/**
 * What one instance of an actor has opened, all of which ends with it. Most actors use little of
 * this, so each part is made when first needed.
 */
export class Scope {
  /** Set once its timers have been ended. New ones then never run. */
  timersEnded = false;
  /** Set once `onStop` has begun. */
  cleaningUp = false;
  /** Set once the instance is gone, and can open nothing more. */
  closed = false;
  timers: List<RunningTimer> | undefined = undefined;
  /** How many of those run once, with no delay. */
  immediates = 0;
  sleeps: Set<Sleep> | undefined = undefined;
  /** Turns that go on without holding the mailbox. */
  detached: List<Turn> | undefined = undefined;
  resources: Set<Resource> | undefined = undefined;
  /** The streams that it has sent and others still read. Counted only if it has an activator. */
  streamsSent = 0;
  owner: Owner | undefined = undefined;
  watching: Map<ActorKey, Ref> | undefined = undefined;
  /** The threads that it has spawned children on. Those threads know which. */
  childThreads: number[] | undefined = undefined;
  childrenSpawned = 0;
  /** How many of those spawns have given it a ref. */
  childrenStarted = 0;
  /** For the main thread, which takes the cores in turn. */
  nextCore = 0;
  /** Set while its children are being stopped, when a new one would be missed. */
  refusesChildren = false;
  /** The restarts of groups of its children, which run one after another. */
  groupRestart: Promise<void> | undefined = undefined;
  /** A turn that was interrupted between two waits. Its next sleep gets the interruption. */
  owesInterruption: Turn | undefined = undefined;
  #finishing: Promise<unknown> | undefined = undefined;
  #abort: AbortController | undefined = undefined;
  #aborted = false;

  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#aborted) this.#abort.abort(abortError());
    return this.#abort.signal;
  }

  /** Whether it has nothing that ends by running code, or takes time to end. */
  get isQuiet(): boolean {
    return this.#abort === undefined && !this.sleeps?.size && !this.resources?.size &&
      !this.detached?.size;
  }

  noteChildOn(thread: number): void {
    if (this.childThreads === undefined) this.childThreads = [thread];
    else if (!this.childThreads.includes(thread)) this.childThreads.push(thread);
  }

  endTimers(): void {
    this.timersEnded = true;
    while (this.timers?.oldest !== undefined) this.timers.oldest.cancel();
  }

  /** Aborts the signal, and ends the timers and sleeps. */
  abort(): void {
    this.#aborted = true;
    this.endTimers();
    this.sleeps?.forEach((sleep) => sleep.interrupt());
    this.#abort?.abort(abortError());
  }

  /** For a simulated crash: ends the timers and sleeps, and lets no code hear of that or of `abort`. */
  silence(): void {
    this.endTimers();
    this.sleeps?.forEach((sleep) => sleep.drop());
    this.#abort = undefined;
  }

  close(): void {
    this.closed = true;
    this.abort();
  }

  stopAccepting(): void {
    this.resources?.forEach((resource) => resource.stopAccepting?.());
  }

  /** Whether it has work, such as HTTP requests, that a stop lets finish first. */
  get hasWorkToFinish(): boolean {
    return this.resources?.values().some((resource) => resource.finish !== undefined) ?? false;
  }

  /** Takes no more of such work, and waits for the rest. Only the first call's `limit` counts. */
  finishWork(clock: Clock, limit: number): Promise<unknown> {
    return this.#finishing ??= clock.within(
      limit,
      Promise.all([...this.resources ?? []].map((resource) => resource.finish?.())),
    );
  }

  /** Flushes and closes its connections, listeners and watchers. */
  closeResources(): Promise<unknown> {
    return Promise.all([...this.resources ?? []].map((resource) => resource.close()));
  }
}

/** Stands for the scope of an instance that is gone. */
export function closedScope(): Scope {
  const scope = new Scope();
  scope.close();
  return scope;
}
