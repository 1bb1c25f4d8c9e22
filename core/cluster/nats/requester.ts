import type { ApiError } from "@nats-io/jetstream";
import {
  createInbox,
  type Msg,
  type MsgHdrs,
  type NatsConnection,
  TimeoutError,
} from "@nats-io/transport-node";

interface Unanswered {
  readonly deadline: number;
  resolve(reply: unknown): void;
  reject(error: unknown): void;
}

/**
 * Sends requests to JetStream. The NATS client creates an error and a timer for each request, which
 * is half of its cost. This class has one timer, so all its requests should have the same time-out.
 */
export class Requester {
  readonly #nats: NatsConnection;
  readonly #inbox = createInbox();
  /** The oldest first. */
  readonly #unanswered = new Map<string, Unanswered>();
  #count = 0;
  #timer: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(nats: NatsConnection) {
    this.#nats = nats;
    nats.subscribe(`${this.#inbox}.*`, {
      callback: (error, answer) => error ? this.abandon() : this.#take(answer),
    });
  }

  request<Reply>(
    subject: string,
    data: Uint8Array | string,
    timeout: number,
    headers?: MsgHdrs,
  ): Promise<Reply & { readonly error?: ApiError }> {
    return new Promise((resolve, reject) => {
      const reply = `${this.#inbox}.${++this.#count}`;
      this.#nats.publish(subject, data, { reply, headers });
      this.#unanswered.set(reply, { deadline: performance.now() + timeout, resolve, reject });
      this.#timer ??= setTimeout(this.#sweep, timeout);
    });
  }

  /** The connection is gone, so no answer will come. */
  abandon(): void {
    this.#expire(Infinity);
  }

  #take(answer: Msg): void {
    const request = this.#unanswered.get(answer.subject);
    if (request === undefined) return;
    this.#unanswered.delete(answer.subject);
    try {
      if (answer.data.length === 0) throw new Error("the stream has no leader, or is not there");
      request.resolve(JSON.parse(answer.string()));
    } catch (error) {
      request.reject(error);
    }
  }

  readonly #sweep = (): void => this.#expire(performance.now());

  #expire(now: number): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    for (const [reply, { deadline, reject }] of this.#unanswered) {
      if (deadline > now) return void (this.#timer = setTimeout(this.#sweep, deadline - now));
      this.#unanswered.delete(reply);
      reject(new TimeoutError());
    }
  }
}
