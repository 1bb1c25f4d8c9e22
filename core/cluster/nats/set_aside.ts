import { DiscardPolicy, type StoredMsg } from "@nats-io/jetstream";
import { headers } from "@nats-io/transport-node";
import type { Failures } from "./attempts.ts";
import type { ServerConnection } from "./connection.ts";
import { type Delivery, messageIdOf } from "./delivery.ts";
import { Code, hasCode, isTransient } from "./errors.ts";
import { Stream } from "./stream.ts";

const ATTEMPTS_HEADER = "Troupe-Attempts";
/** Percent-encoded, since a header is one line of ASCII. */
const ERROR_HEADER = "Troupe-Error";
const RESERVATION = { share: 1 / 8, atMost: 256 * 1024 * 1024 };

/** A message that has been set aside. */
export interface SetAsideRecord {
  readonly id: string;
  readonly data: Uint8Array;
  readonly attempts: number;
  /** Percent-encoded. */
  readonly error: string;
  remove(): Promise<void>;
}

interface Place {
  readonly stream: Stream;
  readonly subject: string;
}

/**
 * The messages that a queue has given up on: its dead-letter queue. They are copied within the
 * queue's own stream, or to an overflow stream if that is full. A copy must be stored before the
 * original is deleted, so without the overflow a full queue would never drain.
 */
export class SetAside {
  readonly #connection: ServerConnection;
  readonly #home: Place;
  readonly #overflow: Place;
  readonly #label: string;

  /** `namespace` and `queue` have been escaped; `label` is the queue's name, for errors. */
  constructor(
    connection: ServerConnection,
    stream: Stream,
    { namespace, queue, label }: Record<"namespace" | "queue" | "label", string>,
  ) {
    const plan = {
      name: `TROUPE_${namespace}_OVERFLOW`,
      subjects: [`troupe.${namespace}.queue.*.overflow`],
      num_replicas: stream.plan.num_replicas,
    };
    this.#connection = connection;
    this.#label = label;
    this.#home = { stream, subject: `troupe.${namespace}.queue.${queue}.aside` };
    this.#overflow = {
      stream: new Stream(connection, { ...plan, discard: DiscardPolicy.New }, RESERVATION),
      subject: `troupe.${namespace}.queue.${queue}.overflow`,
    };
  }

  /** Stores a copy. The original must then be acknowledged. */
  async keep({ id, data }: Delivery, { attempts, error }: Failures): Promise<void> {
    const connection = this.#connection;
    const action = `set aside a message of queue ${this.#label}`;
    const store = ({ stream, subject }: Place): Promise<unknown> =>
      stream.attempt(action, () => {
        const notes = headers();
        notes.set(ATTEMPTS_HEADER, String(attempts));
        notes.set(ERROR_HEADER, encodeURIComponent(error.toWellFormed()));
        return stream.publish(subject, data, { headers: notes, msgID: `aside-${id}` });
      });
    try {
      await store(this.#home);
    } catch (refusal) {
      if (isTransient(refusal)) throw refusal;
      const { stream } = this.#overflow;
      stream.plan.num_replicas = this.#home.stream.plan.num_replicas;
      if (stream.info === undefined) await connection.attempt(action, () => stream.open());
      await store(this.#overflow);
    }
  }

  /** Oldest first. */
  async *list(): AsyncGenerator<SetAsideRecord> {
    const readers = [this.#home, this.#overflow].map((place) => this.#read(place));
    const next = async (index: number) => (await readers[index].next()).value;
    const heads = await Promise.all([next(0), next(1)]);
    while (heads[0] ?? heads[1]) {
      const index = (heads[0]?.time ?? Infinity) <= (heads[1]?.time ?? Infinity) ? 0 : 1;
      yield heads[index]!.record;
      heads[index] = await next(index);
    }
  }

  async *#read(
    { stream, subject }: Place,
  ): AsyncGenerator<{ record: SetAsideRecord; time: number }, undefined> {
    const connection = this.#connection;
    const action = `read what queue ${this.#label} has set aside`;
    let seq = 1, created: string | undefined;
    const next = async (): Promise<StoredMsg | null> => {
      try {
        const info = await connection.manager.streams.info(stream.name);
        // A stream that has been recreated counts from 1 again.
        if (info.created !== created) [seq, created] = [1, info.created];
        return await stream.get({ seq, next_by_subj: subject });
      } catch (error) {
        if (hasCode(error, Code.StreamNotFound)) return null;
        throw error;
      }
    };
    // A server that restarts may give the same stream another date.
    const seen = new Set<string>();
    for (let stored; (stored = await connection.attempt(action, next)) !== null;) {
      const record = this.#describe(stream, stored);
      seq = stored.seq + 1;
      if (seen.has(record.id)) continue;
      seen.add(record.id);
      yield { record, time: Date.parse(stored.timestamp) };
    }
  }

  #describe(stream: Stream, stored: StoredMsg): SetAsideRecord {
    const { data, header } = stored;
    const id = messageIdOf(stored);
    return {
      id: stream === this.#home.stream ? id : `overflow-${id}`,
      data,
      attempts: Number(header.get(ATTEMPTS_HEADER)) || 0,
      error: header.get(ERROR_HEADER),
      remove: () =>
        this.#connection.attempt(
          "remove a message that was set aside",
          () => stream.remove(stored),
        ),
    };
  }
}
