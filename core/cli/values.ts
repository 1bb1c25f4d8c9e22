// Stored values, made readable without the classes of the program that stored them.

import { Unrevived } from "../codec/classes.ts";
import { decode } from "../stored/message_pack.ts";
import { asList, checkVersion } from "../stored/shapes.ts";
import { unpackLeniently } from "../stored/unpack.ts";

/** Stands for each class that this process does not know. */
class Foreign {}

const foreignClasses = new Map<string, typeof Foreign>();

/** A state or a row. */
export function valueIn(bytes: Uint8Array): unknown {
  return revive(partsOf(bytes)[1], 0);
}

/** The arguments and the schedule of a queued message. */
export function callIn(body: Uint8Array): { args: unknown[]; cron?: string; timeZone?: string } {
  const [, args, cron, timeZone] = partsOf(body) as [number, unknown, string | null, string];
  return { args: revive(args, -1) as unknown[], ...cron !== null && { cron, timeZone } };
}

/** As in Deno's console, but whole. With `indent`, it may take several lines, which start with that. */
export function textOf(value: unknown, indent?: string): string {
  const whole = { depth: Infinity, iterableLimit: Infinity, strAbbreviateSize: Infinity };
  const layout = indent === undefined ? { breakLength: Infinity, compact: true } : {};
  return Deno.inspect(value, { ...whole, ...layout })
    .replace(/\n( *)/g, (_, spaces) => indent === undefined ? " " : `\n${indent}${spaces}`);
}

/** The nearest that JSON has. docs/operating.md lists the forms. */
export function jsonOf(value: unknown, ancestors: readonly unknown[] = []): unknown {
  if (typeof value === "bigint" || typeof value === "number" && !Number.isFinite(value)) {
    return String(value);
  }
  if (typeof value !== "object" || value === null) return value;
  if (ancestors.includes(value)) return "[Circular]";
  const inner = (each: unknown): unknown => jsonOf(each, [...ancestors, value]);
  const fields = (): object =>
    Object.fromEntries(Object.entries(value).map(([key, field]) => [key, inner(field)]));
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype) return fields();
  if (value instanceof Foreign) return { $class: prototype.constructor.name, ...fields() };
  if (value instanceof Error) return { name: value.name, message: value.message, ...fields() };
  if (value instanceof Date) return value.toJSON();
  if (value instanceof Uint8Array) return value.toBase64();
  if (value instanceof ArrayBuffer) return new Uint8Array(value).toBase64();
  if (value instanceof DataView) {
    return new Uint8Array(value.buffer, value.byteOffset, value.byteLength).toBase64();
  }
  return Symbol.iterator in value ? Array.from(value as Iterable<unknown>, inner) : String(value);
}

/** A time, or its number if no `Date` can hold it. */
export function timeText(time: number): string {
  return new Date(time).toJSON() ?? String(time);
}

function partsOf(bytes: Uint8Array): unknown[] {
  const parts = asList(decode(bytes));
  checkVersion(parts[0]);
  return parts;
}

function revive(tree: unknown, depth: number): unknown {
  const { value, unrevived } = unpackLeniently(tree, depth);
  for (const instance of unrevived) {
    const { name, encode } = Unrevived.classOf(instance);
    const Class = foreignClasses.getOrInsertComputed(
      name,
      () => Object.defineProperty(class extends Foreign {}, "name", { value: name }),
    );
    if (encode !== undefined) Object.assign(instance, { encoded: encode(instance) });
    Object.setPrototypeOf(instance, Class.prototype);
  }
  return value;
}
