import {
  AckPolicy,
  type Consumer,
  DiscardPolicy,
  jetstream,
  JetStreamApiCodes,
  JetStreamApiError,
  type JetStreamClient,
  type JetStreamManager,
  jetstreamManager,
  type JsMsg,
  RetentionPolicy,
  type StoredMsg,
} from "@nats-io/jetstream";
import { headers, nanos } from "@nats-io/transport-node";
import { setTimeout as sleep } from "node:timers/promises";
import { TICKS } from "../remote/link.ts";
import { newId } from "../wire/shapes.ts";
import { checkStreamName, escapeName } from "../wire/stored.ts";
import type { Connection } from "./connection.ts";

export const ATTEMPTS_HEADER = "Troupe-Attempts";
/** Percent-encoded, since a header is one line of ASCII. */
export const ERROR_HEADER = "Troupe-Error";
/** Characters. At nine bytes each, they still fit in what a payload keeps free. */
const MAX_ERROR = 180;
const CONSUMER = "workers";

export interface JobStoreOptions {
  readonly connection: Connection;
  readonly namespace: string;
  readonly failureTimeout: number;
  readonly replicas: number;
}

/** A queue's stream in JetStream: one subject for waiting messages, one for those set aside. */
export class JobStore {
  readonly name: string;
  readonly connection: Connection;
  readonly #options: JobStoreOptions;
  readonly #stream: string;
  readonly #waiting: string;
  readonly #aside: string;
  readonly #client: JetStreamClient;

  constructor(name: string, options: JobStoreOptions) {
    const { connection, namespace } = this.#options = options;
    const escaped = escapeName("open a queue", "the name", name);
    this.name = name;
    this.connection = connection;
    // No escaped name has a capital, so none can run into the next.
    this.#stream = checkStreamName("open a queue", `TROUPE_${namespace}_QUEUE_${escaped}`);
    this.#waiting = `troupe.${namespace}.queue.${escaped}.waiting`;
    this.#aside = `troupe.${namespace}.queue.${escaped}.aside`;
    this.#client = jetstream(connection.nats);
  }

  /** Creates what is missing, and leaves alone what an operator may have tuned. */
  async open(): Promise<Consumer> {
    const { consumers, streams } = await this.#manager();
    const { failureTimeout, replicas } = this.#options;
    const stream = this.#stream;
    await streams.info(stream).catch(ifMissing(() =>
      streams.add({
        name: stream,
        subjects: [this.#waiting, this.#aside],
        retention: RetentionPolicy.Workqueue,
        discard: DiscardPolicy.New,
        num_replicas: replicas,
      })
    ));
    const info = await consumers.info(stream, CONSUMER).catch(
      ifMissing(() =>
        consumers.add(stream, {
          durable_name: CONSUMER,
          filter_subject: this.#waiting,
          ack_policy: AckPolicy.Explicit,
          ack_wait: nanos(failureTimeout),
          // Messages that wait out a backoff count as pending, and must not hold up the others.
          max_ack_pending: 100_000,
          max_waiting: 100_000,
        })
      ),
    );
    return this.#client.consumers.getConsumerFromInfo(info);
  }

  /** Tries for one `failureTimeout`. JetStream knows a repeat by its id, and stores it once. */
  async add(bytes: Uint8Array, msgID: string = newId()): Promise<void> {
    const { connection, failureTimeout } = this.#options;
    const deadline = performance.now() + failureTimeout;
    const options = { msgID, timeout: failureTimeout / 2 };
    const publish = () => this.#client.publish(this.#waiting, bytes, options);
    while (true) {
      try {
        return void await connection.attempt(`add to queue ${JSON.stringify(this.name)}`, publish);
      } catch (error) {
        const refused = (error as Error).cause instanceof JetStreamApiError;
        if (refused || connection.nats.isClosed() || performance.now() >= deadline) throw error;
        await sleep(failureTimeout / TICKS);
      }
    }
  }

  /** Stores a copy among those set aside. The original must then be acknowledged. */
  async setAside(message: JsMsg, attempts: number, error: string): Promise<void> {
    const notes = headers();
    notes.set(ATTEMPTS_HEADER, String(attempts));
    notes.set(ERROR_HEADER, encodeURIComponent(error.slice(0, MAX_ERROR).toWellFormed()));
    const msgID = `aside-${message.seq}`;
    await this.#client.publish(this.#aside, message.data, { headers: notes, msgID });
  }

  /** The first message set aside whose sequence number is `seq` or more. */
  async nextSetAside(seq: number): Promise<StoredMsg | null> {
    const query = { seq, next_by_subj: this.#aside };
    return (await this.#manager()).streams.getMessage(this.#stream, query);
  }

  async delete(seq: number): Promise<void> {
    const { streams } = await this.#manager();
    if (await streams.getMessage(this.#stream, { seq }) === null) return;
    await streams.deleteMessage(this.#stream, seq, false);
  }

  #manager(): Promise<JetStreamManager> {
    return jetstreamManager(this.connection.nats, { checkAPI: false });
  }
}

function ifMissing<T>(create: () => Promise<T>): (error: unknown) => Promise<T> {
  const missing: unknown[] = [JetStreamApiCodes.StreamNotFound, JetStreamApiCodes.ConsumerNotFound];
  return (error) =>
    error instanceof JetStreamApiError && missing.includes(error.code)
      ? create()
      : Promise.reject(error);
}
