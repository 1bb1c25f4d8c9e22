import {
  AckPolicy,
  type Consumer,
  type ConsumerInfo,
  DiscardPolicy,
  RetentionPolicy,
  type StoredMsg,
} from "@nats-io/jetstream";
import { millis, nanos } from "@nats-io/transport-node";
import { messageOf } from "../../util/checks.ts";
import { newId } from "../../stored/shapes.ts";
import { checkStreamName, escapeName } from "../wire/stored.ts";
import { Attempts } from "./attempts.ts";
import type { ServerConnection } from "./connection.ts";
import { Code, hasCode } from "./errors.ts";
import type { AccountHeadroom } from "./headroom.ts";
import { SetAside } from "./set_aside.ts";
import { storedSize, Stream } from "./stream.ts";

const CONSUMER = "workers";
/** Messages that wait out a backoff count as pending, and must not hold up the others. */
const MAX_PENDING = 100_000;
const RESERVATION = { share: 1 / 4, atMost: 1024 * 1024 * 1024 };

interface JobStoreOptions {
  readonly connection: ServerConnection;
  readonly headroom: AccountHeadroom;
  readonly namespace: string;
  readonly replicas: number;
}

/** A queue in JetStream: its stream, the consumer that all workers share, and its failures. */
export class JobStore {
  readonly name: string;
  /** The queue's name, quoted. */
  readonly label: string;
  readonly connection: ServerConnection;
  readonly stream: Stream;
  readonly attempts: Attempts;
  readonly aside: SetAside;
  /** Known once it has been opened. */
  consumer!: Consumer;
  /** Milliseconds after which a message is redelivered. An operator may have changed it. */
  ackWait = 0;
  readonly #headroom: AccountHeadroom;
  readonly #waiting: string;

  constructor(name: string, { connection, headroom, namespace, replicas }: JobStoreOptions) {
    const queue = escapeName("open a queue", "the name", name);
    this.name = name;
    this.label = JSON.stringify(name);
    this.connection = connection;
    this.#headroom = headroom;
    this.#waiting = `troupe.${namespace}.queue.${queue}.waiting`;
    this.stream = new Stream(connection, {
      // No escaped name has a capital, so none can run into the next.
      name: checkStreamName("open a queue", `TROUPE_${namespace}_QUEUE_${queue}`),
      subjects: [this.#waiting, `troupe.${namespace}.queue.${queue}.aside`],
      retention: RetentionPolicy.Workqueue,
      discard: DiscardPolicy.New,
      num_replicas: replicas,
    }, RESERVATION);
    this.stream.onOpen = () => this.#openConsumer();
    this.attempts = new Attempts(connection, namespace, queue, replicas);
    this.aside = new SetAside(connection, this.stream, { namespace, queue, label: this.label });
  }

  /** Creates what is missing. `action` follows "Cannot". */
  async open(action: string): Promise<void> {
    await this.connection.attempt(action, () => this.stream.open());
  }

  /** Retries for one `failureTimeout`. JetStream deduplicates the retries by `msgID`. */
  async add(bytes: Uint8Array, msgID: string = newId()): Promise<void> {
    const { connection, stream } = this;
    const timeout = Math.min(connection.requestTimeout, connection.failureTimeout / 2);
    const options = { msgID, timeout };
    const publish = (): Promise<unknown> => stream.publish(this.#waiting, bytes, options);
    const size = storedSize(this.#waiting, bytes, options);
    await stream.attempt(
      `add to queue ${this.label}`,
      () => this.#headroom.for(stream.plan.num_replicas).admit(size, publish),
    );
  }

  /** The first message in the queue whose number is `seq` or more. */
  nextWaiting(seq: number): Promise<StoredMsg | null> {
    return this.stream.get({ seq, next_by_subj: this.#waiting });
  }

  async #openConsumer(): Promise<void> {
    const { client, manager } = this.connection;
    const info = await manager.consumers.info(this.stream.name, CONSUMER).catch((error) =>
      hasCode(error, Code.ConsumerNotFound) ? this.#addConsumer(MAX_PENDING) : Promise.reject(error)
    );
    this.ackWait = millis(info.config.ack_wait!);
    this.consumer = client.consumers.getConsumerFromInfo(info);
  }

  async #addConsumer(maxPending: number | undefined): Promise<ConsumerInfo> {
    const { failureTimeout, manager } = this.connection;
    try {
      return await manager.consumers.add(this.stream.name, {
        durable_name: CONSUMER,
        filter_subject: this.#waiting,
        ack_policy: AckPolicy.Explicit,
        ack_wait: nanos(failureTimeout),
        max_ack_pending: maxPending,
        max_waiting: MAX_PENDING,
      });
    } catch (error) {
      if (!hasCode(error, Code.MaxAckPendingTooHigh) || maxPending === undefined) throw error;
      // Only this error reveals the server's limit. If no limit is given, the server picks a low
      // one.
      const limit = Number(/\d+$/.exec(messageOf(error))?.[0]);
      return this.#addConsumer(limit < maxPending ? limit : undefined);
    }
  }
}
