import { JetStreamApiError } from "@nats-io/jetstream";
import {
  createInbox,
  type Msg,
  type MsgHdrs,
  type NatsConnection,
  TimeoutError,
} from "@nats-io/transport-node";

interface Unanswered {
  readonly deadline: number;
  resolve(sequence: number): void;
  reject(error: unknown): void;
}

/**
 * Stores messages in JetStream, as the client's `publish` does. That makes an error and a timer for
 * each in advance, which is half of its cost; this has one timer for all.
 */
export class Publisher {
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

  /** Gives the message's sequence number. */
  publish(subject: string, data: Uint8Array, headers: MsgHdrs, timeout: number): Promise<number> {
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
      const { error, seq } = JSON.parse(answer.string());
      if (error !== undefined) throw new JetStreamApiError(error);
      if (!(seq > 0)) throw new Error("the answer is not JetStream's");
      request.resolve(seq);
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
