import { inspect } from "../util/checks.ts";
import { nativeNameOf } from "./built_ins.ts";
import { blankInstance, classOfError, decodeInstance, Unrevived } from "./classes.ts";

/** An error as it is sent. */
export interface ErrorParts {
  /** The label of its nearest class that every thread knows, its name, and its message. */
  readonly head: [label: string, name: string, message: string];
  /** Its stack and its own properties, the cause among them. */
  readonly fields: [key: string, enumerable: boolean, value: unknown][];
}

/** The field that names an error's sendable class. To a node that knows of none, it is just a field. */
const CLASS_FIELD = "troupe:class";

const labels = new Map<object, string>();
const prototypes = new Map<string, object>();

/** Makes errors of this class arrive as it, and not as its nearest built-in class. */
export function keepErrorClass(label: string, errorClass: { prototype: object }): void {
  labels.set(errorClass.prototype, label);
  prototypes.set(label, errorClass.prototype);
}

for (
  const builtIn of [
    Error,
    AggregateError,
    DOMException,
    EvalError,
    RangeError,
    ReferenceError,
    SuppressedError,
    SyntaxError,
    TypeError,
    URIError,
    WebAssembly.CompileError,
    WebAssembly.LinkError,
    WebAssembly.RuntimeError,
  ]
) keepErrorClass(builtIn.name, builtIn);
for (const [name, builtIn] of Object.entries(Deno.errors)) keepErrorClass(`Deno.${name}`, builtIn);

/** Takes an error apart. `keep` gives what is sent for the value of a field. */
export function partsOf(error: Error, keep: (value: unknown) => unknown): ErrorParts {
  const fields: ErrorParts["fields"] = [];
  for (const key of new Set(["stack", ...Object.getOwnPropertyNames(error)])) {
    const enumerable = Object.prototype.propertyIsEnumerable.call(error, key);
    const value = read(error, key);
    // Node gives errors methods of their own. A description would hide the inherited one.
    if (typeof value === "function" && (!enumerable || key in Error.prototype)) continue;
    fields.push([key, enumerable, keep(value)]);
  }
  const [name, ...encoded] = classFieldOf(error);
  if (name !== undefined) {
    fields.push([CLASS_FIELD, false, [
      name,
      ...encoded.map((data) => keep(data)),
    ]]);
  }
  const text = (key: string, fallback: string): string => {
    const value = read(error, key) ?? fallback;
    return typeof value === "string" ? value : inspect(value, { depth: 1 });
  };
  return { head: [labelOf(error), text("name", "Error"), text("message", "")], fields };
}

/** The name of its sendable class, if it has one, and what that class's `encode` gives. */
function classFieldOf(error: Error): unknown[] {
  const entry = classOfError(error);
  if (entry === undefined) return [];
  try {
    return entry.encode === undefined ? [entry.name] : [entry.name, entry.encode(error)];
  } catch {
    // An error must get through, so it goes as it would if its class were not sendable.
    return [];
  }
}

function read(error: Error, key: string): unknown {
  try {
    return Reflect.get(error, key);
  } catch {
    return "[a getter that threw]";
  }
}

function labelOf(error: Error): string {
  for (let at = Object.getPrototypeOf(error); at !== null; at = Object.getPrototypeOf(at)) {
    const label = labels.get(at) ?? nativeNameOf(at);
    if (prototypes.has(label)) return label;
  }
  return "Error";
}

/** Makes an error of a known class, for `defineField` to fill in. */
export function blankError(label: string, name: string, message: string): Error {
  if (label === "DOMException") return new DOMException(message, name);
  const error: Error = Object.setPrototypeOf(new Error(message), prototypes.get(label)!);
  if (error.name !== name) defineField(error, "name", false, name);
  return error;
}

/** Turns an error that has all its fields into its sendable class, if this thread can. */
export function reviveError(error: Error): Error {
  const field: unknown = Object.getOwnPropertyDescriptor(error, CLASS_FIELD)?.value;
  if (!Array.isArray(field) || typeof field[0] !== "string") return error;
  const revived = field.length > 1 ? decodeInstance(field[0], field[1]) : blankInstance(field[0]);
  if (revived instanceof Unrevived || Object(revived) !== revived) return error;
  Reflect.deleteProperty(error, CLASS_FIELD);
  if (field.length === 1) {
    return revived instanceof Error
      ? Object.setPrototypeOf(error, Object.getPrototypeOf(revived))
      : error;
  }
  if (Object.isExtensible(revived)) defineField(revived, "stack", false, error.stack);
  return revived as Error;
}

/** Gives `target` an own property, whatever its prototype says about that key. */
export function defineField(
  target: object,
  key: string,
  enumerable: boolean,
  value: unknown,
): void {
  Object.defineProperty(target, key, { value, enumerable, writable: true, configurable: true });
}
