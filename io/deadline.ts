import { closeQuietly, timedOut } from "./errors.ts";
import { startTimer } from "./options.ts";

export interface Closable {
  close(): void;
}

/** Opens something within a time limit. If it comes too late after all, it is closed. */
export async function within<T extends Closable>(
  outer: AbortSignal | undefined,
  limit: number,
  what: string,
  option: string,
  begin: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  outer?.throwIfAborted();
  const inner = new AbortController();
  const outcome = Promise.withResolvers<T>();
  const giveUp = (reason: unknown) => {
    outcome.reject(reason);
    inner.abort();
  };
  const onAbort = () => giveUp(outer?.reason);
  const timer = startTimer(limit, () => giveUp(timedOut(what, option, limit)));
  outer?.addEventListener("abort", onAbort);
  begin(inner.signal).then(
    (opened) => inner.signal.aborted ? closeQuietly(opened) : outcome.resolve(opened),
    outcome.reject,
  );
  try {
    return await outcome.promise;
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener("abort", onAbort);
  }
}
