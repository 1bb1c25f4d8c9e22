import type { JsMsg, StoredMsg } from "@nats-io/jetstream";
import { nanos } from "@nats-io/transport-node";
import type { ServerConnection } from "./connection.ts";
import type { Stream } from "./stream.ts";

/** The longest delay before a redelivery, in milliseconds. */
export const MAX_BACKOFF = 60_000;
/** Milliseconds. Within so short a time, no stream can be deleted, recreated and refilled. */
const RECHECK_AFTER = 5;

/** An id that stays unique when the stream is recreated and reuses its sequence numbers. */
export function messageIdOf(stored: StoredMsg): string {
  return `${stored.seq}-${Date.parse(stored.timestamp)}`;
}

/**
 * A message that JetStream has handed to this node. An acknowledgement names it by number alone,
 * so none is sent unless the stream still holds this very message under that number.
 */
export class Delivery {
  /** As `messageIdOf` gives it. */
  readonly id: string;
  readonly data: Uint8Array;
  /** How often JetStream has delivered it, whether or not a handler began. */
  readonly count: number;
  readonly #message: JsMsg;
  readonly #connection: ServerConnection;
  readonly #stream: Stream;
  #knownAt: number;
  #epoch: number;
  #gone = false;

  /** `askedAt` is when the pull that brought it was sent. */
  constructor(message: JsMsg, askedAt: number, connection: ServerConnection, stream: Stream) {
    this.id = `${message.seq}-${message.timestampNanos / 1_000_000n}`;
    this.data = message.data;
    this.count = message.info.deliveryCount;
    this.#message = message;
    this.#connection = connection;
    this.#stream = stream;
    this.#knownAt = askedAt;
    this.#epoch = connection.epoch;
  }

  /** Tells JetStream that it is still being worked on. */
  extend(): void {
    if (this.#gone || !this.#connection.online) return;
    this.#message.working();
    if (this.#epoch !== this.#connection.epoch) this.#isStored().catch(() => {});
  }

  /** Deletes it from the queue. */
  finish(): Promise<void> {
    return this.#settle("+ACK");
  }

  /** Asks JetStream to redeliver it after `delay` milliseconds. */
  giveBack(delay: number): Promise<void> {
    return this.#settle(delay > 0 ? `-NAK {"delay":${nanos(Math.ceil(delay))}}` : "-NAK");
  }

  /**
   * Retries, since the client sends an acknowledgement only once, and an election can lose that.
   */
  #settle(verdict: string): Promise<void> {
    const connection = this.#connection;
    const { reply } = this.#message as JsMsg & { reply: string };
    return connection.attempt("acknowledge a message", async () => {
      if (performance.now() - this.#knownAt > RECHECK_AFTER && !await this.#isStored()) return;
      await connection.nats.request(reply, verdict, { timeout: connection.requestTimeout });
    });
  }

  async #isStored(): Promise<boolean> {
    const [begun, { epoch }] = [performance.now(), this.#connection];
    const stored = await this.#stream.get({ seq: this.#message.seq });
    this.#gone = stored === null || messageIdOf(stored) !== this.id;
    if (!this.#gone) [this.#knownAt, this.#epoch] = [begun, epoch];
    return !this.#gone;
  }
}
