import type { Actor, ActorBase, ActorClass, Runtime } from "./actors/actor.ts";
import type { BalancedSpawnOptions, SpawnParameters } from "./actors/spawn_options.ts";
import { DEFAULT_STOP_TIMEOUT, Director } from "./main/director.ts";
import type { EngineOptions, StopOptions } from "./main/engine_options.ts";
import { launch } from "./main/launch.ts";
import { collectStats, type EngineStats } from "./main/stats.ts";
import type { Ref, Tells } from "./send/ref.ts";
import { checkDuration, checkFunction, checkOptions } from "./util/checks.ts";

/** The way in for the simulation and the cluster. Not part of the public API. */
export const engineInternals = {} as {
  wrap(director: Director): Engine;
  directorOf(engine: Engine): Director;
};

/**
 * A set of cores, each a Web Worker, and the actors on them. It keeps the process alive until it
 * is stopped.
 *
 * @example
 * ```ts no-run
 * import { Actor, Engine } from "@troupe/actors";
 *
 * export class Greeter extends Actor {
 *   greet(name: string): string {
 *     return `Hello ${name}, from core ${this.ctx.core}`;
 *   }
 * }
 *
 * if (import.meta.main) {
 *   await using engine = await Engine.start({ cores: 2 });
 *   const greeter = await engine.spawn(Greeter, { core: 1 });
 *   console.log(await greeter.ask.greet("Ada"));
 * }
 * ```
 */
export class Engine implements Runtime, AsyncDisposable {
  readonly #director: Director;
  #closed: Promise<void> | undefined = undefined;

  static {
    engineInternals.wrap = (director) => new Engine(director);
    engineInternals.directorOf = (engine) => engine.#director;
  }

  private constructor(director: unknown) {
    if (!(director instanceof Director)) {
      throw new TypeError("Cannot construct an Engine with new: use await Engine.start()");
    }
    this.#director = director;
  }

  /** Starts the cores, and resolves once each has imported the modules. */
  static async start(options: EngineOptions = {}): Promise<Engine> {
    return new Engine(await launch(options));
  }

  /** How many cores it has. */
  get cores(): number {
    return this.#director.runtime.cores;
  }

  /** Aborts when a stop begins, whatever its cause, and before the `beforeStop` callbacks. */
  get signal(): AbortSignal {
    return this.#director.signal;
  }

  /** Starts an actor on the core that is `"least-busy"`. */
  spawn<T extends Actor, Args extends unknown[]>(
    Class: ActorClass<T, Args>,
    options: BalancedSpawnOptions<NoInfer<Args>>,
  ): Promise<Ref<T>>;
  /** Starts an actor. Resolves after its `onStart`, or rejects with that error. */
  spawn<T extends Actor, Args extends unknown[]>(
    Class: ActorClass<T, Args>,
    ...options: SpawnParameters<NoInfer<Args>>
  ): Promise<Ref<T>>;
  spawn(Class: ActorClass, options?: object): Promise<Ref> {
    return this.#director.runtime.spawn(Class, options);
  }

  /** Finds the actor spawned under `name`, if any. Rejects if it is not an instance of `Class`. */
  lookup<T extends Actor>(Class: ActorBase<T>, name: string): Promise<Ref<T> | undefined> {
    return this.#director.runtime.lookup(Class, name);
  }

  /** Tells every live instance of `Class` and its subclasses, on one core or on all. */
  broadcast<T extends Actor>(Class: ActorBase<T>, options?: { readonly core?: number }): Tells<T> {
    return this.#director.runtime.broadcast(Class, options);
  }

  /** Resolves after `ms` milliseconds. Rejects with an `AbortError` if the engine stops first. */
  sleep(ms: number): Promise<void> {
    return this.#director.runtime.sleep(ms);
  }

  /** Milliseconds since 1970, on a clock that never goes back. It is virtual in a simulation. */
  now(): number {
    return this.#director.runtime.now();
  }

  /** Like `Math.random`, but it follows the seed in a simulation. */
  random(): number {
    return this.#director.runtime.random();
  }

  /** Gives the figures of cores and entities, within about 200 ms even when a core is stuck. */
  stats(): Promise<EngineStats> {
    return collectStats(this.#director.thread, this.#director.stopped);
  }

  /**
   * Stops timers, ticks and the accepting of connections, handles the messages already sent, and
   * stops every actor, children first. At the time-out it rejects, naming what did not stop.
   *
   * Messages that those handlers send get one more second, as do reentrant handlers, `later` and
   * streams. Each later step, such as an `onStop`, may take four fifths of the time that is left. A
   * sleep that could not end in time is cut short.
   */
  async stop(options: StopOptions = {}): Promise<void> {
    checkOptions("stop the engine", options, ["timeout"]);
    const { timeout = DEFAULT_STOP_TIMEOUT } = options;
    checkDuration("stop the engine", "timeout", timeout);
    await this.#director.stop(timeout);
  }

  /**
   * Waits until the engine has stopped, and stops it once no actor is left. Rejects with the cause
   * if a core was lost, or an actor that the engine spawned ran out of restarts. A program that
   * uses neither this nor `closed` then exits with status 1.
   */
  join(): Promise<void> {
    return this.#director.join();
  }

  /** Settles as `join()` does, but does not stop an engine that has no actors. */
  get closed(): Promise<void> {
    return this.#closed ??= this.#director.closed();
  }

  /**
   * Adds a callback that is awaited at the start of any stop, while actors still answer and can be
   * spawned. It is the place for `server.shutdown()`. Callbacks run in the order added, and a throw
   * is logged.
   */
  beforeStop(callback: () => unknown): void {
    checkFunction("add a callback for the stop", "the callback", callback);
    this.#director.beforeStop(callback);
  }

  /** Calls `stop()`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#director.dispose(this.stop());
  }
}
