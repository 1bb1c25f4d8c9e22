import { type Protocol, ProtocolError } from "./protocol.ts";

export const DEFAULT_MAX_SIZE = 16 * 1024 * 1024;

/** Names a value for an error message, without letting it reach a terminal as control codes. */
export function describe(value: unknown): string {
  if (typeof value === "string") {
    return printable(JSON.stringify(value.length > 200 ? `${value.slice(0, 200)}…` : value));
  }
  if (typeof value === "function") return "a function";
  if (typeof value !== "object" || value === null) return String(value);
  return `an instance of ${value.constructor?.name ?? "Object"}`;
}

export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : describe(error);
}

export function asProtocolError(action: string, error: unknown): ProtocolError {
  if (error instanceof ProtocolError) return error;
  return new ProtocolError(`Cannot ${action}: ${printable(messageOf(error))}`, { cause: error });
}

/**
 * Refuses a misspelt option, which would go unnoticed since `deno run` checks no types. An instance
 * of a class may have fields of its own. No value is shown: it may be a key in the wrong place.
 */
export function checkOptions(action: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== "object" || options === null || Array.isArray(options)) {
    throw new TypeError(
      `Cannot ${action}: the options must be an object, with any of ${known.join(", ")}`,
    );
  }
  if (Object.getPrototypeOf(options) !== Object.prototype) return;
  const stranger = Object.keys(options).find((key) => !known.includes(key));
  if (stranger === undefined) return;
  throw new TypeError(
    `Cannot ${action}: ${describe(stranger)} is not among the options ${known.join(", ")}`,
  );
}

export function checkMaxSize(maxSize: number = DEFAULT_MAX_SIZE): number {
  if (maxSize === Infinity || (Number.isInteger(maxSize) && maxSize >= 0)) return maxSize;
  throw new RangeError(
    `Cannot make the protocol: maxSize is ${describe(maxSize)}, it must be a whole number of bytes`,
  );
}

export function checkProtocol<In, Out>(protocol: Protocol<In, Out>): void {
  if (typeof protocol?.decoder === "function" && typeof protocol.encode === "function") return;
  const remedy = typeof protocol === "function" ? "call it, as in" : "pass one such as";
  throw new TypeError(`Cannot use ${describe(protocol)} as a protocol: ${remedy} lines()`);
}

export function tooLong(action: string, size: number | string, maxSize: number): ProtocolError {
  return new ProtocolError(
    `Cannot ${action}: it has ${size} bytes, and maxSize is ${maxSize}; raise maxSize to allow it`,
  );
}

export function checkBytes(message: Uint8Array): void {
  if (message instanceof Uint8Array) return;
  throw new ProtocolError(
    `Cannot encode ${describe(message)}: this protocol takes a Uint8Array; wrap it in text() or ` +
      `json() for other messages`,
  );
}

export function checkString(message: string): void {
  if (typeof message === "string") return;
  throw new ProtocolError(
    `Cannot encode ${
      describe(message)
    }: this protocol takes a string; use json() for other messages`,
  );
}
