// Patterns use only the public API, so they have their own checks, worded like the engine's.

import { AskError, type AskFailure, type Ref, type Runtime } from "../../mod.ts";

/** Throws for an option that is not what `wanted` says. `action` follows "Cannot". */
export function reject(action: string, option: string, value: unknown, wanted: string): never {
  const shown = Deno.inspect(value, { depth: 0, compact: true, iterableLimit: 5 });
  const message = `Cannot ${action}: ${option} is ${shown}, and must be ${wanted}`;
  throw typeof value === "number" ? new RangeError(message) : new TypeError(message);
}

/** Refuses a misspelt option, which would go unnoticed since `deno run` checks no types. */
export function checkOptions(action: string, options: unknown, known: readonly string[]): void {
  const names = known.join(", ");
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    reject(action, "the options argument", options, `an object, with any of ${names}`);
  }
  const stranger = Object.keys(options).find((key) => !known.includes(key));
  if (stranger === undefined) return;
  throw new TypeError(
    `Cannot ${action}: ${JSON.stringify(stranger)} is not among the options ${names}`,
  );
}

export function checkRuntime(action: string, runtime: Runtime): void {
  if (typeof runtime?.spawn === "function") return;
  reject(action, "the first argument", runtime, "the engine, or this.ctx in an actor");
}

/** Checks a whole number from 1 to `most`. */
export function checkCount(action: string, option: string, value: number, most = Infinity): void {
  if (value >= 1 && value <= most && Math.floor(value) === value) return;
  reject(action, option, value, `a whole number from 1 ${most < Infinity ? `to ${most}` : "up"}`);
}

export function checkMilliseconds(action: string, option: string, value: number): void {
  if (typeof value !== "number" || !(value >= 0)) {
    reject(action, option, value, "0 or more milliseconds");
  }
}

export function checkCallback(action: string, option: string, value: unknown): void {
  if (typeof value !== "function") reject(action, option, value, "a function");
}

export function isRef(value: unknown): value is Ref {
  return typeof (value as Ref)?.id === "string" && typeof (value as Ref).with === "function";
}

export function checkRefs(action: string, option: string, value: unknown): void {
  if (Array.isArray(value) && value.length > 0 && value.every(isRef)) return;
  reject(action, option, value, "an array of one or more Refs");
}

/** Whether an ask failed for one of these reasons. */
export function failedAs(error: unknown, ...reasons: AskFailure[]): boolean {
  return error instanceof AskError && reasons.includes(error.reason);
}

/** Whether the same ask might succeed later. */
export function isTransient(error: unknown): boolean {
  return failedAs(error, "timeout", "mailbox-full", "unreachable");
}
