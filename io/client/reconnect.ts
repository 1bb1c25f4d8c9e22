import { checkOptions } from "../../protocols/checks.ts";
import type { Dial } from "./dial.ts";
import { asError, isPermanent } from "../errors.ts";
import { badOption, count, duration, LONGEST_TIMER, type Warn } from "../options.ts";
import type { ReconnectOptions } from "../types.ts";

/** A stream that lasts this many milliseconds resets the backoff. */
const STABLE_AFTER = 1000;

/** Makes a dial that tries until it has a stream. Each call but the first waits before it starts. */
export function withRetries(dial: Dial, options: true | ReconnectOptions, warn: Warn): Dial {
  if (options !== true && typeof options !== "object") {
    throw new TypeError(
      badOption("reconnect", options, "true or { backoff, maxBackoff, maxAttempts }"),
    );
  }
  const given = options === true ? {} : options;
  checkOptions("use reconnect", given, ["backoff", "maxBackoff", "maxAttempts"]);
  const backoff = duration(
    "reconnect.backoff",
    given.backoff ?? Math.min(100, given.maxBackoff ?? 100),
  );
  const maxBackoff = duration(
    "reconnect.maxBackoff",
    given.maxBackoff ?? Math.max(10_000, backoff),
  );
  const maxAttempts = count("reconnect.maxAttempts", given.maxAttempts ?? Infinity);
  let delay = backoff;
  let connectedAt: number | undefined;

  async function backOff(signal: AbortSignal): Promise<void> {
    const nominal = Math.min(delay, maxBackoff, LONGEST_TIMER);
    delay = nominal * 2;
    await sleep(nominal * (0.5 + Math.random() / 2), signal);
  }

  return async (signal) => {
    if (connectedAt !== undefined) {
      if (performance.now() - connectedAt >= STABLE_AFTER) delay = backoff;
      await backOff(signal);
    }
    let reported = "";
    for (let attempt = 1;; attempt++) {
      try {
        const stream = await dial(signal);
        connectedAt = performance.now();
        return stream;
      } catch (error) {
        // Before the first connection, a permanent error is a mistake here. Later, the server may
        // yet be mended.
        const mistake = connectedAt === undefined && isPermanent(error);
        if (signal.aborted || mistake || attempt >= maxAttempts) throw error;
        const { message } = asError(error);
        if (message !== reported) warn(`${message}. Trying again`);
        reported = message;
      }
      await backOff(signal);
    }
  };
}

function sleep(delay: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const onAbort = () => {
      clearTimeout(timer);
      reject(signal.reason);
    };
    const timer = setTimeout(() => {
      signal.removeEventListener("abort", onAbort);
      resolve();
    }, delay);
    signal.addEventListener("abort", onAbort, { once: true });
  });
}
