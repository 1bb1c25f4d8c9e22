// What a handler's result is taken for.

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === "object" && value !== null &&
    typeof (value as PromiseLike<unknown>).then === "function";
}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  if (typeof value !== "object" || value === null) return false;
  try {
    return Symbol.asyncIterator in value;
  } catch {
    // A proxy of the user's. A throw from here would leave its turn without an end.
    return false;
  }
}
