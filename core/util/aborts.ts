const callbacksBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/**
 * Calls `callback` when `signal` aborts, and gives the function that takes it back.
 *
 * All the calls that wait on one signal share a listener: a signal searches its listeners for each
 * one added or removed, which for thousands of asks takes seconds.
 */
export function onAbort(signal: AbortSignal, callback: () => void): () => void {
  const callbacks = callbacksBySignal.get(signal) ?? new Set();
  if (callbacks.add(callback).size === 1) {
    callbacksBySignal.set(signal, callbacks);
    signal.addEventListener("abort", callAll);
  }
  return () => {
    callbacks.delete(callback);
    if (callbacks.size === 0) signal.removeEventListener("abort", callAll);
  };
}

function callAll(this: AbortSignal): void {
  for (const callback of callbacksBySignal.get(this)!) callback();
}
