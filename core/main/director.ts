import { CellRuntime } from "../actors/cell_runtime.ts";
import { DeadlockDetector } from "../deadlock/detector.ts";
import type { ActorKey } from "../records/address.ts";
import { ACTORS, STOP_DEADLINE } from "../records/counters.ts";
import type { DeadLetter, Logger } from "../records/reports.ts";
import { gather, type MainServices, type NameEntry } from "../records/services.ts";
import { Thread, type ThreadOptions } from "../thread/thread.ts";
import { type AsyncContext, runIn } from "../util/async_context.ts";
import { abortError } from "../util/interruption.ts";
import type { EngineFailure } from "./host.ts";
import { shutDown } from "./shutdown.ts";
import { lastSeenIn } from "./watchdog.ts";

export const DEFAULT_STOP_TIMEOUT = 10_000;
/** The `beforeStop` callbacks may take this share of it, so that the actors still get some. */
const BEFORE_STOP_SHARE = 0.8;

interface DirectorOptions extends Omit<ThreadOptions, "mainServices"> {
  readonly logger: Logger;
  readonly onDeadLetter: ((letter: DeadLetter) => unknown) | undefined;
  /** Ends the cores, and whatever else the engine holds. Called once. */
  readonly release: () => void;
  /** Called with the failure that ends the engine, as it begins to. */
  readonly onFailure?: (failure: EngineFailure) => void;
}

/** The main thread's side of an engine: the names, the logger, and the engine's own life. */
export class Director {
  readonly thread: Thread;
  readonly runtime: CellRuntime;
  stopped = false;
  /** Whether the program has asked how the engine ends. */
  heard = false;
  readonly #options: DirectorOptions;
  readonly #names = new Map<string, NameEntry>();
  readonly #deadlocks: DeadlockDetector;
  readonly #didNotStop: string[] = [];
  readonly #end = Promise.withResolvers<void>();
  readonly #stopping = new AbortController();
  readonly #disposed = Promise.withResolvers<void>();
  #failure: { readonly error: unknown } | undefined = undefined;
  #stopError: Error | undefined = undefined;
  readonly #beforeStop: (() => unknown)[] = [];
  /** Set from the start of a stop. The cores hear of it only after the `beforeStop` callbacks. */
  #deadline: number | undefined = undefined;
  #joining = false;

  constructor(options: DirectorOptions) {
    this.#options = options;
    this.thread = new Thread({ ...options, mainServices: this.#createServices() });
    this.runtime = new CellRuntime(this.thread, this.thread.cells.root);
    this.#deadlocks = new DeadlockDetector(this.thread.peers, this.thread.clock);
  }

  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  async stop(timeout: number): Promise<void> {
    if (this.stopped) return;
    this.beginStop(timeout);
    await this.#end.promise;
    if (this.#stopError !== undefined) throw this.#stopError;
  }

  join(): Promise<void> {
    this.#joining = true;
    void this.#stopIfEmpty();
    return this.closed();
  }

  async closed(): Promise<void> {
    this.heard = true;
    await this.#end.promise;
    if (this.#failure !== undefined) throw this.#failure.error;
    if (this.#stopError !== undefined) throw this.#stopError;
  }

  beforeStop(callback: () => unknown): void {
    if (this.stopped || this.thread.deadlines.engineStopping) {
      throw new Error("Cannot add a callback for the stop: the engine is stopping, or has stopped");
    }
    this.#beforeStop.push(callback);
  }

  /** Follows the `stop` with which the program lets go of the engine. */
  dispose(stop: Promise<void>): Promise<void> {
    return stop.finally(this.#disposed.resolve);
  }

  /** Starts the stop, or brings forward the deadline of one that is under way. */
  beginStop(timeout = DEFAULT_STOP_TIMEOUT): void {
    const { clock, deadlines, row } = this.thread;
    const deadline = clock.now() + timeout;
    const begun = this.#deadline !== undefined;
    if (this.stopped || (begun && deadline >= this.#deadline!)) return;
    this.#deadline = deadline;
    clock.at(deadline, () => this.#finish(true));
    if (deadlines.engineStopping) row[STOP_DEADLINE] = deadline;
    if (begun) return;
    deadlines.stopRequested = true;
    const abort = (): void => this.#stopping.abort(abortError("The engine is stopping"));
    runIn(this.thread.platform.context, abort);
    void this.#stop();
  }

  /** A core has ended, and its actors with it. */
  coreLost(core: number, why: string): void {
    if (this.stopped || this.thread.peers.isLost(core)) return;
    const error = new Error(
      `Core ${core} is lost, last seen in ${lastSeenIn(this.thread, core)}: ${why}`,
    );
    this.#logOwnError(error.message);
    for (const listener of this.thread.reporter.listeners) listener.fatal?.(undefined, error);
    this.#cutOff(core);
    this.#fail(error);
  }

  async #stop(): Promise<void> {
    const { cells, clock, row } = this.thread;
    if (this.#beforeStop.length > 0) {
      const limit = (this.#deadline! - clock.now()) * BEFORE_STOP_SHARE;
      if (!await clock.within(limit, this.#runBeforeStop())) {
        this.#didNotStop.push("a beforeStop callback");
      }
    }
    if (this.stopped) return;
    row[STOP_DEADLINE] = this.#deadline!;
    cells.root.ensureScope().refusesChildren = true;
    await shutDown(this.thread, (core) => this.#writeOff(core));
    this.#finish(false);
  }

  async #runBeforeStop(): Promise<void> {
    // Not from within the call that began the stop, which a callback may repeat.
    await undefined;
    for (const callback of this.#beforeStop) {
      await runIn(this.thread.platform.context, () => Promise.try(callback))
        .catch((error) => this.#logOwnError("A beforeStop callback failed", error));
    }
  }

  #createServices(): MainServices {
    return {
      log: (level, line, details, metadata) => {
        const carried = metadata === undefined
          ? undefined
          : this.thread.interceptor?.incoming(metadata);
        this.#log(level, line, details, carried?.context);
      },
      deadLetter: (letter) =>
        this.#guard("onDeadLetter", () => this.#options.onDeadLetter!(letter)),
      claimName: (name, entry) => !this.#names.has(name) && !!this.#names.set(name, entry),
      releaseName: (name, key) => this.#releaseName(name, key),
      findName: (name) => this.#names.get(name),
      coreEmptied: () => void this.#stopIfEmpty(),
      shutdown: () => this.beginStopOnce(),
      fail: (error) => this.#fail(error),
      didNotStop: (description) => void this.#didNotStop.push(description),
      suspectDeadlock: (thread) => void this.#deadlocks.suspect(thread),
    };
  }

  #releaseName(name: string, key: ActorKey): void {
    if (this.#names.get(name)?.key === key) this.#names.delete(name);
  }

  #logOwnError(message: string, ...details: unknown[]): void {
    for (const listener of this.thread.reporter.listeners) listener.engineError?.(message, details);
    this.#log("error", `[main] ${message}`, details);
  }

  #log(level: keyof Logger, line: string, details: unknown[], context?: AsyncContext): void {
    const { logger } = this.#options;
    // The console would read a "%" in a user's text as a format.
    const args: [string, ...unknown[]] = logger === console ? ["%s", line] : [line];
    this.#guard("The logger", () => logger[level](...args, ...details), context);
  }

  /** Runs a user's callback, whose failure must not stop the main thread's loop. */
  #guard(name: string, callback: () => unknown, context = this.thread.platform.context): void {
    runIn(context, () => Promise.try(callback)).catch((error) =>
      console.error(`${name} failed:`, error)
    );
  }

  #fail(error: unknown): void {
    if (this.#failure === undefined) {
      this.#failure = { error };
      this.#options.onFailure?.({
        error,
        ended: this.#end.promise,
        disposed: this.#disposed.promise,
        heard: () => this.heard,
      });
    }
    this.beginStopOnce();
  }

  beginStopOnce(): void {
    if (this.#deadline === undefined) this.beginStop();
  }

  async #stopIfEmpty(): Promise<void> {
    const { counters, cells, peers } = this.thread;
    const { cores } = peers;
    const empty = (): boolean => cores.every((core) => counters[core][ACTORS] === 0);
    const spawned = (): number | undefined => cells.root.scope?.childrenSpawned;
    if (!this.#joining || this.stopped || !empty()) return;
    // A spawn may still be on its way.
    const before = spawned();
    await gather(peers, cores, (each) => each.ping());
    if (spawned() !== before) return this.#stopIfEmpty();
    if (empty()) this.beginStopOnce();
  }

  #writeOff(core: number): void {
    this.#didNotStop.push(`core ${core}, blocked in ${lastSeenIn(this.thread, core)}`);
    this.#cutOff(core);
  }

  #cutOff(core: number): void {
    const { peers } = this.thread;
    for (const thread of peers.all) if (thread !== core) peers.notify(thread).threadLost(core);
  }

  #finish(overdue: boolean): void {
    if (this.stopped) return;
    this.stopped = true;
    const { counters, peers } = this.thread;
    const left = [...this.#didNotStop];
    for (const core of peers.cores) {
      const actors = counters[core][ACTORS];
      if (actors === 0 || peers.isLost(core)) continue;
      left.push(
        `${actors} actor${actors === 1 ? "" : "s"} on core ${core}, last seen in ${
          lastSeenIn(this.thread, core)
        }`,
      );
    }
    if (overdue) left.push("mail that may not have been read");
    if (left.length > 0) {
      this.#stopError = new Error(
        `Cannot stop the engine in time. Left behind: ${left.join("; ")}`,
      );
      this.#logOwnError(this.#stopError.message);
    }
    this.#names.clear();
    this.thread.close();
    this.#options.release();
    this.#end.resolve();
  }
}
