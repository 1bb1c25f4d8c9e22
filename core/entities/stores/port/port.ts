import type { Due } from "../store.ts";
import { flatten } from "./flat.ts";
import {
  bytesOf,
  errorOf,
  isFault,
  isWrite,
  type Outcome,
  type Report,
  type Results,
  type StoreRequest,
} from "./protocol.ts";

/** Bounds one commit, and so how long a request waits behind others. */
const BATCH_REQUESTS = 1024;
const BATCH_BYTES = 8 * 1024 * 1024;

interface Call {
  readonly request: StoreRequest;
  resolve(result: never): void;
  reject(error: Error): void;
}

/**
 * A host's connection to the thread of its database. While `depth` batches are under way, what is asked
 * makes up the next: the busier the host, the more saves share a commit. A report may answer several.
 */
export class DatabasePort {
  readonly #port: MessagePort;
  readonly #depth: number;
  readonly #waiting: Call[] = [];
  /** The batches that are under way, each with its open calls, and what they take in all. */
  readonly #sent: { calls: Call[]; readonly length: number; readonly bytes: number }[] = [];
  #requests = 0;
  #bytes = 0;
  #sending = false;
  #closed = false;

  constructor(port: MessagePort, onMail: (due: Due) => void, depth = 1) {
    this.#port = port;
    this.#depth = depth;
    port.onmessage = ({ data: [outcomes, mail, ofReads] }: MessageEvent<Report>) => {
      if (outcomes !== undefined) this.#settle(outcomes, ofReads);
      mail?.forEach(onMail);
    };
  }

  close(): void {
    this.#closed = true;
    this.#port.close();
    const sent = this.#sent.splice(0).flatMap(({ calls }) => calls);
    for (const call of [...sent, ...this.#waiting.splice(0)]) call.reject(closed());
  }

  call<R extends StoreRequest>(request: R): Promise<Results[R[0]]> {
    return new Promise((resolve, reject) => {
      if (this.#closed) return reject(closed());
      this.#waiting.push({ request, resolve, reject });
      this.#sendSoon();
    });
  }

  /** After the microtasks that are queued now, whose requests then go along. */
  #sendSoon(): void {
    if (this.#sending || this.#sent.length === this.#depth) return;
    this.#sending = true;
    queueMicrotask(() => {
      const waiting = this.#waiting;
      const most = Math.min(waiting.length, BATCH_REQUESTS - this.#requests);
      let [count, bytes] = [0, 0];
      while (count < most && this.#bytes + bytes < BATCH_BYTES) {
        bytes += bytesOf(waiting[count++].request);
      }
      this.#sending = false;
      if (count === 0) return;
      const calls = waiting.splice(0, count);
      this.#sent.push({ calls, length: count, bytes });
      this.#requests += count;
      this.#bytes += bytes;
      this.#port.postMessage(flatten(calls.map(({ request }) => request)));
    });
  }

  #settle(outcomes: Outcome[], ofReads = false): void {
    for (let at = 0, index = 0; at < outcomes.length;) {
      const batch = this.#sent[index];
      const left = [];
      for (const call of batch.calls) {
        if (ofReads && isWrite(call.request)) left.push(call);
        else settle(call, outcomes[at++]);
      }
      batch.calls = left;
      if (left.length > 0) index++;
      else {
        this.#sent.splice(index, 1);
        this.#requests -= batch.length;
        this.#bytes -= batch.bytes;
      }
    }
    if (this.#waiting.length > 0) this.#sendSoon();
  }
}

function settle(call: Call, outcome: Outcome): void {
  if (isFault(outcome)) call.reject(errorOf(outcome));
  else call.resolve(outcome as never);
}

function closed(): Error {
  return new Error("the store is closed");
}
