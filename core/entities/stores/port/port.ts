import type { Due } from "../store.ts";
import {
  bytesOf,
  errorOf,
  isFault,
  type Outcome,
  type Report,
  type Request,
  type Results,
} from "./protocol.ts";

/** Bounds one commit, and so how long a request waits behind others. */
const BATCH_REQUESTS = 1024;
const BATCH_BYTES = 8 * 1024 * 1024;

interface Call {
  readonly request: Request;
  resolve(result: never): void;
  reject(error: Error): void;
}

/**
 * A host's connection to the thread of its database. One batch is under way at a time, and what is asked
 * meanwhile makes up the next: the busier the host, the more saves share a commit.
 */
export class DatabasePort {
  readonly #port: MessagePort;
  readonly #waiting: Call[] = [];
  /** The batch that is under way, or about to be. */
  #sent: Call[] | undefined = undefined;
  #closed = false;

  constructor(port: MessagePort, onMail: (due: Due) => void) {
    this.#port = port;
    port.onmessage = ({ data: [outcomes, mail] }: MessageEvent<Report>) => {
      if (outcomes !== undefined) this.#settle(outcomes);
      mail?.forEach(onMail);
    };
  }

  close(): void {
    this.#closed = true;
    this.#port.close();
    for (const call of [...this.#sent ?? [], ...this.#waiting.splice(0)]) call.reject(closed());
  }

  call<R extends Request>(request: R): Promise<Results[R[0]]> {
    return new Promise((resolve, reject) => {
      if (this.#closed) return reject(closed());
      this.#waiting.push({ request, resolve, reject });
      if (this.#sent === undefined) this.#sendSoon();
    });
  }

  /** After the microtasks that are queued now, whose requests then go along. */
  #sendSoon(): void {
    this.#sent = [];
    queueMicrotask(() => {
      const waiting = this.#waiting;
      let count = 0;
      for (
        let bytes = 0;
        count < Math.min(waiting.length, BATCH_REQUESTS) && bytes < BATCH_BYTES;
      ) {
        bytes += bytesOf(waiting[count++].request);
      }
      this.#sent = waiting.splice(0, count);
      this.#port.postMessage(this.#sent.map(({ request }) => request));
    });
  }

  #settle(outcomes: Outcome[]): void {
    this.#sent!.forEach((call, index) => {
      const outcome = outcomes[index];
      if (isFault(outcome)) call.reject(errorOf(outcome));
      else call.resolve(outcome as never);
    });
    this.#sent = undefined;
    if (this.#waiting.length > 0) this.#sendSoon();
  }
}

function closed(): Error {
  return new Error("the store is closed");
}
