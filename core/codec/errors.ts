/** One own property of an error. */
export interface ErrorField {
  readonly key: string;
  readonly enumerable: boolean;
  readonly value: unknown;
}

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

/** The label of the nearest class of `error` that every thread knows. */
export function errorClassOf(error: Error): string {
  let prototype = Object.getPrototypeOf(error);
  while (!labels.has(prototype)) prototype = Object.getPrototypeOf(prototype);
  return labels.get(prototype)!;
}

/** An error's stack and its own properties, the cause among them. */
export function errorFields(error: Error): ErrorField[] {
  return [...new Set(["stack", ...Object.getOwnPropertyNames(error)])].map((key) => ({
    key,
    enumerable: Object.prototype.propertyIsEnumerable.call(error, key),
    value: Reflect.get(error, key),
  }));
}

/** Makes an error of a known class, for `defineField` to fill in. */
export function blankError(label: string, name: string, message: string): Error {
  if (label === "DOMException") return new DOMException(message, name);
  const error: Error = Object.setPrototypeOf(new Error(message), prototypes.get(label)!);
  if (error.name !== name) defineField(error, "name", false, name);
  return error;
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
