import type { ReportListener } from "../actors/reporter.ts";
import { type Engine, engineInternals } from "../engine.ts";
import type { EngineOptions } from "../main/engine_options.ts";
import { AskError } from "../send/ask_error.ts";
import type { Thread } from "../thread/thread.ts";
import { checkFunction, checkLimit, checkOptions, refuse } from "../util/checks.ts";
import { isInterruption } from "../util/interruption.ts";
import { drainMicrotasks, Interleaver } from "./interleaver.ts";
import { seededRandom } from "./random.ts";
import { catchStrays, contextWith, type StrayHandler, withStrayHandler } from "./strays.ts";
import { describeWaits, TimeoutWitness } from "./waits.ts";
import { World } from "./world.ts";

export const SIMULATE_OPTIONS = [
  "seed",
  "cores",
  "maxSteps",
  "logger",
  "onDeadLetter",
  "askTimeout",
  "failOnError",
  "crashes",
];
const DEFAULT_CORES = 4;
const DEFAULT_MAX_STEPS = 1_000_000;
/** Separate streams, so that an actor which draws a number does not change the schedule. */
const SCHEDULE_STREAM = 0;
const PROGRAM_STREAM = 1;
const CRASH_STREAM = 2;

/** How a simulation runs. */
export interface SimulateOptions extends Pick<EngineOptions, "logger" | "onDeadLetter"> {
  /** As for `Engine.start`. */
  readonly askTimeout?: number;
  /** Any whole number. It decides how the cores interleave, and what `random()` gives. */
  readonly seed: number;
  /** How many simulated cores, from 1 to 128. Default 4. */
  readonly cores?: number;
  /**
   * The steps after which a run that has not ended fails. A message, answer, timer or tick takes
   * one or two. Default 1,000,000.
   */
  readonly maxSteps?: number;
  /**
   * Fails the run with the error of an actor that fails, even if it is restarted, and with any other
   * that the runtime would only log. An asked handler's throw is an answer, and does not count.
   */
  readonly failOnError?: boolean;
  /** Has the seed choose moments, before and after commits, at which all entities `crash`. */
  readonly crashes?: boolean;
}

/**
 * Runs `body` with an engine whose cores take turns in this thread, in an order that the seed
 * decides, on virtual time. Classes need no module and no export. The engine is stopped afterwards.
 *
 * Rejects with what `body` threw; or, saying who waits for whom, if it can make no progress.
 *
 * @example
 * ```ts
 * import { Actor } from "@troupe/actors";
 * import { simulate } from "@troupe/actors/testing";
 *
 * class Sleeper extends Actor {
 *   async nap(ms: number): Promise<string> {
 *     await this.ctx.sleep(ms);
 *     return "rested";
 *   }
 * }
 *
 * const state = await simulate({ seed: 1 }, async (engine) => {
 *   const sleeper = await engine.spawn(Sleeper);
 *   return await sleeper.with({ timeout: Infinity }).ask.nap(24 * 3600 * 1000);
 * });
 * console.log(state); // "rested", at once
 * ```
 */
export async function simulate<T>(
  options: SimulateOptions,
  body: (engine: Engine) => T | PromiseLike<T>,
): Promise<T> {
  checkSimulation("simulate", options, body);
  checkOptions("simulate", options, SIMULATE_OPTIONS);
  using _strays = catchStrays();
  return await new Run(options).perform(body);
}

/** Checks the arguments that `simulate` and `explore` share. `action` follows "Cannot". */
export function checkSimulation(action: string, options: SimulateOptions, body: unknown): void {
  const { seed, maxSteps = DEFAULT_MAX_STEPS, failOnError = false, crashes = false } = options ??
    {};
  if (!Number.isSafeInteger(seed)) refuse(action, "seed", seed, "a whole number");
  checkLimit(action, "maxSteps", maxSteps, 1);
  if (typeof failOnError !== "boolean") refuse(action, "failOnError", failOnError, "true or false");
  if (typeof crashes !== "boolean") refuse(action, "crashes", crashes, "true or false");
  checkFunction(action, "the body", body);
}

/** One seed's run, from the first step to the stopped engine. */
class Run {
  readonly #seed: number;
  readonly #maxSteps: number;
  readonly #world: World;
  readonly #witness: TimeoutWitness;
  readonly #interleaver: Interleaver;
  /** The first thing that went wrong. What follows from it would only hide it. */
  #failure: { readonly error: unknown } | undefined = undefined;

  constructor(options: SimulateOptions) {
    const { seed, cores = DEFAULT_CORES, logger = console } = options;
    this.#seed = seed;
    this.#maxSteps = options.maxSteps ?? DEFAULT_MAX_STEPS;
    this.#world = new World(
      { ...options, cores, logger },
      seededRandom(seed, PROGRAM_STREAM),
      (thread) =>
        contextWith((what, error) =>
          this.#strayHandlerOf(this.#world.threads[thread])(what, error)
        ),
      options.crashes ? seededRandom(seed, CRASH_STREAM) : undefined,
    );
    this.#witness = new TimeoutWitness(this.#world);
    const look = (thread: Thread): void => this.#witness.look(thread);
    this.#interleaver = new Interleaver(this.#world, seededRandom(seed, SCHEDULE_STREAM), look);
    if (options.failOnError) this.#failOnLoggedErrors();
  }

  async perform<T>(body: (engine: Engine) => T | PromiseLike<T>): Promise<T> {
    const engine = engineInternals.wrap(this.#world.director);
    const result = await this.#drive(() => body(engine), this.#maxSteps, true);
    // Its deadline is on the virtual clock, which every step moves, so it needs no other limit.
    await this.#drive(() => engine.stop(), Infinity, false);
    await this.#noteFailureAtTheTop();
    this.#world.abandon();
    await drainMicrotasks();
    if (this.#failure !== undefined) throw this.#failure.error;
    return result as T;
  }

  /** Steps until `code` settles. If it is `fragile`, any failure ends the wait too. */
  async #drive<T>(
    code: () => T | PromiseLike<T>,
    maxSteps: number,
    fragile: boolean,
  ): Promise<T | undefined> {
    let result: T | undefined;
    let settled = false;
    withStrayHandler(this.#strayHandlerOf(this.#world.director.thread), () => Promise.try(code))
      .then((value) => result = value, (error) => this.#fail(error))
      .then(() => settled = true);
    const isDone = (): boolean => settled || (fragile && this.#failure !== undefined);
    const end = await this.#interleaver.run(isDone, maxSteps);
    if (end === "stuck") {
      this.#fail(this.#standstill(
        "no message is on its way and no timer is set. It does not wait for real I/O or for the " +
          "global setTimeout",
      ));
    } else if (end === "endless") {
      this.#fail(this.#standstill(
        `it is still going after ${maxSteps} steps. If it is only long, raise maxSteps`,
      ));
    }
    return result;
  }

  /** Such a failure stops the engine, and is then the reason why the body's waits were cut short. */
  async #noteFailureAtTheTop(): Promise<void> {
    const { director } = this.#world;
    if (director.heard || !director.stopped) return;
    const first = this.#failure?.error;
    const wasCutShort = isInterruption(first) ||
      (first instanceof AskError && first.reason === "stopped");
    await director.join().catch((error) => {
      if (this.#failure === undefined || wasCutShort) this.#failure = { error };
    });
  }

  #failOnLoggedErrors(): void {
    const listener: ReportListener = {
      logged: (level, cell, message, details) => {
        if (level !== "error") return;
        const where = cell === undefined ? "" : `${cell.label}: `;
        this.#fail(details.length > 0 ? details[0] : new Error(where + message));
      },
      deadLetter() {},
    };
    for (const { reporter } of this.#world.threads) reporter.listeners.add(listener);
  }

  /** A core logs a stray error and goes on. On the main thread it would end the process. */
  #strayHandlerOf({ self, peers, reporter }: Thread): StrayHandler {
    if (self === peers.main) return (_, error) => this.#fail(error);
    return (what, error) => {
      if (!isInterruption(error)) reporter.log("error", undefined, what, error);
    };
  }

  #fail(cause: unknown): void {
    const waits = this.#witness.waitsBehind(cause);
    const error = waits === undefined
      ? cause
      : this.#standstill(`an ask timed out. ${(cause as Error).message}`, waits, { cause });
    this.#failure ??= { error };
  }

  #standstill(why: string, waits = describeWaits(this.#world), options?: ErrorOptions): Error {
    const message = `Cannot finish the simulation with seed ${this.#seed}: ${why}.\n${waits}`;
    return new Error(message, options);
  }
}
