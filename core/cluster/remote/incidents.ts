import { messageOf } from "../../util/checks.ts";
import type { Logger } from "../../records/reports.ts";
import type { Thread } from "../../thread/thread.ts";

/** Milliseconds. Whoever sends bad input must not be able to flood the log as well. */
const LOG_INTERVAL = 1000;
const MAX_QUOTE = 100;

/** Shows text from another node in a log line or an error. */
export function quote(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTE ? `${text.slice(0, MAX_QUOTE)}…` : text);
}

/** Counts and logs what goes wrong on a node. */
export class Incidents {
  readonly counts = { malformed: 0, refused: 0, unconfirmed: 0 };
  readonly #thread: Thread;
  readonly #quietUntil = new Map<string, number>();

  constructor(thread: Thread) {
    this.#thread = thread;
  }

  log(level: keyof Logger, message: string): void {
    this.#thread.reporter.log(level, undefined, `Cluster: ${message}`);
  }

  malformed(error: unknown): void {
    this.counts.malformed++;
    this.warn("malformed", `dropped malformed input: ${quote(messageOf(error))}`);
  }

  refused(count: number, why: string): void {
    this.counts.refused += count;
    this.warn("refused", `refused a message: ${why}`);
  }

  /** Logs, unless something of the same `topic` has just been logged. */
  warn(topic: "malformed" | "refused" | "nats", message: string): void {
    const now = performance.now();
    if (now < (this.#quietUntil.get(topic) ?? 0)) return;
    this.#quietUntil.set(topic, now + LOG_INTERVAL);
    this.log("warn", message);
  }
}
