// How an engine fits into what runs it: `deno run`, `deno serve`, or a Worker of the user's.

import process from "node:process";
import { peek, reexporting } from "../util/modules.ts";

/** A lost core, or a failure that has reached the top. */
export interface EngineFailure {
  readonly error: unknown;
  /** Resolves when the engine has stopped. */
  readonly ended: Promise<void>;
  /** Resolves when it has stopped and the program has let go of it. */
  readonly disposed: Promise<void>;
  /** Whether the program has asked how the engine ends. */
  heard(): boolean;
}

const LONGEST_TIMEOUT = 2 ** 31 - 1;

function inWorker(): boolean {
  return Deno.mainModule === undefined;
}

/** The module that this thread was started with. */
export function entryModule(): string {
  return inWorker() ? location.href : Deno.mainModule;
}

/** Keeps a failure that the program has not heard of from passing for success. */
export function reportUnheard({ error, ended, disposed, heard }: EngineFailure): void {
  if (inWorker()) {
    // It has no exit status, and may be closed at any moment. Code that the stop resumes may still
    // call `join`, unless that code is the end of `await using`.
    const resumed = ended.then(() => new Promise((resolve) => process.nextTick(resolve)));
    return void Promise.race([resumed, disposed]).then(() => heard() || reportError(error));
  }
  // Not before the end: `join` may yet be called, and a test that sets the status fails.
  addEventListener("unload", () => {
    if (!heard()) Deno.exitCode ||= 1;
  });
}

/**
 * Keeps the process alive until `held` is disposed of, even if every core is lost.
 *
 * On a signal, `deno serve` finishes its requests and then waits for the process to run out of
 * work. So there the engine does not count as work, and `stop` is called when no other is left.
 */
export async function holdProcess(
  workers: Worker[],
  held: DisposableStack,
  stop: () => void,
): Promise<void> {
  const timer = setInterval(() => {}, LONGEST_TIMEOUT);
  held.defer(() => clearInterval(timer));
  const hold = (wanted: boolean): void => {
    if (wanted) Deno.refTimer(timer);
    else Deno.unrefTimer(timer);
    for (const worker of workers) keepAlive(worker, wanted);
  };
  const entry = entryModule();
  if (inWorker() || !isReadable(entry) || !("default" in (await peek(entry) ?? {}))) return;
  const last = (event: Event): void => {
    hold(true);
    event.preventDefault();
    stop();
  };
  // The server starts only when the module has run to its end.
  import(reexporting(entry)).then(({ exports }) => {
    if (held.disposed || typeof exports.default?.fetch !== "function") return;
    hold(false);
    addEventListener("beforeunload", last);
    held.defer(() => removeEventListener("beforeunload", last));
  }, () => {});
}

function isReadable(module: string): boolean {
  return !module.startsWith("file:") ||
    Deno.permissions.querySync({ name: "read", path: new URL(module) }).state === "granted";
}

/** A web Worker has `ref` and `unref` only as one method under a nameless symbol, if at all. */
export function keepAlive(worker: Worker, wanted: boolean): void {
  const symbols = Object.getOwnPropertySymbols(Worker.prototype);
  const ref = symbols.find(({ description }) => description === undefined);
  if (ref !== undefined) Reflect.get(worker, ref)?.call?.(worker, wanted);
}
