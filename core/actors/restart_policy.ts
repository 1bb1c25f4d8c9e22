import { checkDuration, checkLimit, checkOptions, refuse } from "../util/checks.ts";
import type { Strategy, SuperviseOptions } from "./spawn_options.ts";

const MAX_BACKOFF = 30_000;
/** A delay is stretched by up to this share, so that actors that fail together spread out. */
const JITTER = 0.25;

/** A child's `supervise` options, with the defaults filled in, and its parent's strategy. */
export interface Supervision {
  readonly maxRestarts: number;
  readonly within: number;
  readonly backoff: number;
  readonly escalate: boolean;
  readonly strategy: Strategy;
}

/** Checks the options. `action` follows "Cannot". */
export function supervisionFor(
  action: string,
  options: SuperviseOptions,
  strategy: Strategy,
): Supervision {
  if (typeof options !== "object" || options === null) {
    refuse(action, "supervise", options, "an object, such as { maxRestarts: 3 }");
  }
  checkOptions(action, options, ["restart", "maxRestarts", "within", "backoff", "escalate"]);
  const { restart = "permanent", maxRestarts = 3, within = 5000, backoff = 0 } = options;
  const { escalate = true } = options;
  if (restart !== "permanent" && restart !== "transient") {
    refuse(action, "supervise.restart", restart, '"permanent" or "transient"');
  }
  checkLimit(action, "supervise.maxRestarts", maxRestarts, 0);
  checkDuration(action, "supervise.within", within);
  checkDuration(action, "supervise.backoff", backoff);
  if (typeof escalate !== "boolean") {
    refuse(action, "supervise.escalate", escalate, "true or false");
  }
  return { maxRestarts, within, backoff, escalate, strategy };
}

/** Decides whether, and how soon, one actor restarts. */
export class RestartPolicy {
  readonly #recent: number[] = [];
  #nextBackoff = 0;
  #restartedAt = -Infinity;

  /** `args` are the constructor's, and are never handed out: each instance gets a copy. */
  constructor(readonly supervision: Supervision, readonly args: unknown[]) {}

  /** Counts a failure. Gives the delay before the restart, or `undefined` past the allowance. */
  delayAfterFailure(now: number, random: number): number | undefined {
    const { maxRestarts, within, backoff } = this.supervision;
    while (this.#recent.length > 0 && this.#recent[0] <= now - within) this.#recent.shift();
    if (this.#recent.length >= maxRestarts) return undefined;
    if (maxRestarts !== Infinity) this.#recent.push(now);
    // An instance that outlived the window has recovered, so the backoff starts afresh.
    const base = now - this.#restartedAt >= within ? backoff : this.#nextBackoff;
    const delay = Math.min(base * (1 + JITTER * random), Math.max(backoff, MAX_BACKOFF));
    this.#nextBackoff = base * 2;
    this.#restartedAt = now + delay;
    return delay;
  }
}
