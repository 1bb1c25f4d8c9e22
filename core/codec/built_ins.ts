// Tells what an object is sent as, whichever realm made it.

import { VIEW_TYPES } from "./format.ts";

export const BOXES: ReadonlySet<object> = new Set(
  [Number, String, Boolean, BigInt].map((box) => box.prototype),
);

const COPIED = [Object, Array, Map, Set, Date, RegExp, ArrayBuffer, SharedArrayBuffer];
/** These are immutable or shared, so one attachment can serve every receiver of a broadcast. */
const CLONED = [Blob, File, CryptoKey, WebAssembly.Module, WebAssembly.Memory];

const known = new Set<object>([
  ...[...COPIED, ...CLONED, ...VIEW_TYPES].map((type) => type.prototype),
  ...BOXES,
]);
const byName = new Map([...known].map((prototype) => [prototype.constructor.name, prototype]));

/**
 * This realm's prototype of the built-in class that `value` is sent as. It is undefined if the
 * value inherits methods, accessors or fields which that class lacks.
 */
export function builtInOf(
  value: object,
  prototype: object | null = Object.getPrototypeOf(value),
): object | undefined {
  for (; prototype !== null; prototype = Object.getPrototypeOf(prototype)) {
    const builtIn = known.has(prototype) ? prototype : byName.get(nativeNameOf(prototype));
    if (builtIn === Object.prototype) break;
    if (builtIn === Array.prototype) return Array.isArray(value) ? builtIn : undefined;
    if (builtIn !== undefined) return builtIn;
    if (hasMembers(prototype)) return undefined;
  }
  return Array.isArray(value) ? Array.prototype : Object.prototype;
}

/** The name of the class if it is one of the language's own, of any realm, and otherwise "". */
export function nativeNameOf(prototype: object): string {
  const Class = Object.getOwnPropertyDescriptor(prototype, "constructor")?.value;
  if (typeof Class !== "function" || Class.prototype !== prototype) return "";
  return Function.prototype.toString.call(Class).endsWith("{ [native code] }") ? Class.name : "";
}

/** Whether `postMessage` is the way to send this instance of `builtIn`. */
export function isClonedByPlatform(value: object, builtIn: object | undefined): boolean {
  if (builtIn === WebAssembly.Memory.prototype) {
    return isShared((value as WebAssembly.Memory).buffer);
  }
  return builtIn === SharedArrayBuffer.prototype ||
    CLONED.some((type) => type.prototype === builtIn);
}

export function isShared(buffer: ArrayBufferLike): buffer is SharedArrayBuffer {
  return !(buffer instanceof ArrayBuffer) && buffer[Symbol.toStringTag] === "SharedArrayBuffer";
}

export function isError(value: unknown): value is Error {
  return value instanceof Error || Error.isError(value);
}

function hasMembers(prototype: object): boolean {
  return Reflect.ownKeys(prototype).some((key) => {
    const property = Object.getOwnPropertyDescriptor(prototype, key)!;
    return key !== "constructor" &&
      (property.enumerable || !("value" in property) || typeof property.value === "function");
  });
}
