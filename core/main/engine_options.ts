import { isAbsolute } from "node:path";
import { pathToFileURL } from "node:url";
import { MAX_CORES } from "../records/address.ts";
import { type EngineSettings, HEADROOM } from "../records/memory.ts";
import type { DeadLetter, Logger } from "../records/reports.ts";
import { checkFunction, checkLimit, checkOptions, refuse } from "../util/checks.ts";
import { entryModule } from "./host.ts";

/** How an engine runs. */
export interface EngineOptions {
  /** How many worker threads, from 1 to 128. By default one per CPU. */
  readonly cores?: number;
  /**
   * The modules that export the actor classes. The default is the main module (in a Worker, the
   * Worker's own), and relative paths start from there. Two classes of one name among them are an
   * error. A class with `static module = import.meta.url` need not be listed.
   */
  readonly modules?: readonly (string | URL)[];
  /** Gets the records of every core, on the main thread. Default `console`. */
  readonly logger?: Logger;
  /** Signals that stop the engine in order. None by default. */
  readonly signals?: readonly Deno.Signal[];
  /**
   * Called on the main thread with each message that could not be handled. While the main thread is
   * a whole `spillLimit` behind, dead letters are only counted.
   */
  readonly onDeadLetter?: (letter: DeadLetter) => unknown;
  /** Bytes of unread messages that one thread may buffer before its sends throw. Default 1 GiB. */
  readonly spillLimit?: number;
  /**
   * Milliseconds that a core may be blocked before that is logged. Default 1,000. Code that blocks
   * an idle core from outside its loop, as after a `fetch`, is noticed up to twice that much later.
   */
  readonly stallThreshold?: number;
  /** Milliseconds that an ask with no `timeout` of its own waits, or `Infinity`. Default 30,000. */
  readonly askTimeout?: number;
}

/** How an engine stops. */
export interface StopOptions {
  /** Milliseconds until `stop` gives up, and rejects naming what did not stop. Default 10,000. */
  readonly timeout?: number;
}

const ACTION = "start the engine";
const DEFAULT_SPILL_LIMIT = 2 ** 30;
const DEFAULT_STALL_THRESHOLD = 1000;
export const DEFAULT_ASK_TIMEOUT = 30_000;

/** Checks that `Engine.start` knows each of its options. */
export function checkOptionNames(options: EngineOptions): void {
  checkOptions(ACTION, options, [
    "cores",
    "modules",
    "logger",
    "signals",
    "onDeadLetter",
    "spillLimit",
    "stallThreshold",
    "askTimeout",
  ]);
}

/** Checks an engine's options, and fills in the defaults of those that every thread needs. */
export function settingsFor(options: EngineOptions, random: () => number): EngineSettings {
  const {
    cores = Math.min(navigator.hardwareConcurrency, MAX_CORES),
    spillLimit = DEFAULT_SPILL_LIMIT,
    stallThreshold = DEFAULT_STALL_THRESHOLD,
    askTimeout = DEFAULT_ASK_TIMEOUT,
    logger,
    onDeadLetter,
  } = options;
  if (!Number.isInteger(cores) || cores < 1 || cores > MAX_CORES) {
    refuse(ACTION, "cores", cores, `a whole number from 1 to ${MAX_CORES}`);
  }
  checkLimit(ACTION, "spillLimit", spillLimit, 1);
  checkLimit(ACTION, "stallThreshold", stallThreshold, 10);
  // Elsewhere 0 often means no limit. Here it would fail every ask that is not quick.
  if (typeof askTimeout !== "number" || !(askTimeout > 0)) {
    refuse(ACTION, "askTimeout", askTimeout, "more than 0 milliseconds, or Infinity for none");
  }
  if (onDeadLetter !== undefined) checkFunction(ACTION, "onDeadLetter", onDeadLetter);
  for (const level of logger === undefined ? [] : ["debug", "info", "warn", "error"] as const) {
    checkFunction(ACTION, `logger.${level}`, logger?.[level]);
  }
  const engineId = Math.floor(random() * 36 ** 8).toString(36).padStart(8, "0");
  return {
    engineId,
    cores,
    spillLimit,
    stallThreshold,
    askTimeout,
    wantsDeadLetters: onDeadLetter !== undefined,
    headroom: (options as { [HEADROOM]?: number })[HEADROOM],
  };
}

/** The modules that each core imports, as specifiers that mean the same from anywhere. */
export function resolveModules({ modules = [entryModule()] }: EngineOptions): string[] {
  if (!Array.isArray(modules)) refuse(ACTION, "modules", modules, "an array of URLs");
  const specifiers = modules.map((module: unknown, index) => {
    if (module instanceof URL) return module.href;
    if (typeof module !== "string") {
      refuse(ACTION, `modules[${index}]`, module, "a URL or a string");
    }
    if (isAbsolute(module)) return pathToFileURL(module).href;
    return /^\.\.?\//.test(module) ? new URL(module, entryModule()).href : module;
  });
  return [...new Set(specifiers)];
}
