import {
  DiscardPolicy,
  type JetStreamPublishOptions,
  type MsgRequest,
  type StoredMsg,
  type StreamConfig,
  type StreamInfo,
} from "@nats-io/jetstream";
import { millis } from "@nats-io/transport-node";
import type { RetryOptions, ServerConnection } from "./connection.ts";
import { Code, hasCode, isTransient } from "./errors.ts";
import { FILL, Headroom, type Usage, usageOf } from "./headroom.ts";

const MIN_RESERVATION = 32 * 1024;
const NO_ROOM = [
  Code.NoStorageToReserve,
  Code.NoMemoryToReserve,
  Code.MaxBytesTooHigh,
  Code.NoPeers,
];

/** What JetStream stores with each message besides its subject, its headers and its id. */
const FRAMING_BYTES = 64;

type PublishOptions = Partial<JetStreamPublishOptions>;

/** The bytes that a message takes in a stream, at most. */
export function storedSize(subject: string, data: Uint8Array, options: PublishOptions): number {
  const { headers = "", msgID = "" } = options;
  return FRAMING_BYTES + subject.length + String(headers).length + msgID.length + data.length;
}

type StreamPlan = Partial<StreamConfig> & { name: string; num_replicas: number };

/** The `max_bytes` to ask for in an account that requires one. */
interface Reservation {
  /** Of the account's storage. */
  readonly share: number;
  readonly atMost: number;
}

/** A JetStream stream that is made when it is missing, and otherwise left as an operator set it. */
export class Stream {
  /** The configuration with which the stream is created. */
  readonly plan: StreamPlan;
  /** As it was when last opened. */
  info: StreamInfo | undefined = undefined;
  /** Called at the end of each `open`. The stream may have been recreated since the last. */
  onOpen: ((info: StreamInfo) => unknown) | undefined = undefined;
  readonly #connection: ServerConnection;
  readonly #reservation: Reservation;
  readonly #bytes: Headroom;
  readonly #messages: Headroom;
  #opening: Promise<StreamInfo> | undefined = undefined;
  #reopening = false;
  #needsReopen = false;
  /** When the latest read that succeeded was begun. */
  #readAt = -Infinity;

  constructor(connection: ServerConnection, plan: StreamPlan, reservation: Reservation) {
    this.#connection = connection;
    this.plan = plan;
    this.#reservation = reservation;
    const headroom = (limit: string, usage: (info: StreamInfo) => Usage): Headroom =>
      new Headroom(connection, {
        async read() {
          const info = await connection.manager.streams.info(plan.name);
          const { used, limit } = usage(info);
          const refuses = limit > 0 && info.config.discard === DiscardPolicy.New;
          return { used, limit: refuses ? limit : Infinity };
        },
        lag: 0,
        full: `maximum ${limit} exceeded in the stream ${plan.name}`,
      });
    this.#bytes = headroom(
      "bytes",
      (info) => ({ used: info.state.bytes, limit: info.config.max_bytes * FILL }),
    );
    this.#messages = headroom(
      "messages",
      (info) => ({ used: info.state.messages, limit: info.config.max_msgs }),
    );
  }

  get name(): string {
    return this.plan.name;
  }

  /** Whether it is replicated on servers before 2.10, whose bugs can lose messages. */
  get mayLoseMessages(): boolean {
    return this.plan.num_replicas > 1 && !this.#connection.serverIsAtLeast("2.10");
  }

  /**
   * Whether the leader has heard from every replica in the last `ms`. One whose server has frozen
   * counts as current until the next write.
   */
  async allReplicasLive(ms: number): Promise<boolean> {
    const { cluster } = await this.#connection.manager.streams.info(this.name);
    return (cluster?.replicas ?? []).every(({ active, current, offline }) =>
      current && !offline && millis(active) < ms
    );
  }

  open(): Promise<StreamInfo> {
    return this.#opening ??= this.#open().finally(() => this.#opening = undefined);
  }

  /** Opens it again in the background, in case it has been lost or recreated. */
  reopen(): void {
    this.#needsReopen = true;
    if (!this.#reopening) void this.#reopen();
  }

  /** Like `ServerConnection.attempt`, but also recreates the stream if it has been lost. */
  attempt<T>(action: string, request: () => Promise<T>, options?: RetryOptions): Promise<T> {
    return this.#connection.attempt(action, () =>
      request().catch((error) => {
        if (isTransient(error)) this.reopen();
        throw error;
      }), options);
  }

  /**
   * Stores a message, and works around two bugs of nats-server 2.9.10 that lose other messages.
   * First, it accepts a message that exceeds `max_bytes` only by its framing, and then drops the
   * oldest. Second, a restarted replica miscounts rejected messages, duplicates included, and from
   * then on deletes the wrong ones. So on such servers nothing is deduplicated.
   */
  publish(subject: string, data: Uint8Array, options: PublishOptions): Promise<unknown> {
    const connection = this.#connection;
    const sent = this.mayLoseMessages ? { ...options, msgID: undefined } : options;
    const size = storedSize(subject, data, sent);
    return this.admit(size, () => connection.client.publish(subject, data, sent));
  }

  /** Calls `store` once a message of that size, and `spare` more, are within the stream's limits. */
  admit<T>(size: number, store: () => Promise<T>, spare = 0): Promise<T> {
    const admit = (): Promise<T> => this.#bytes.admit(size, store, spare);
    return this.mayLoseMessages || spare > 0 ? this.#messages.admit(1, admit, spare) : admit();
  }

  /**
   * nats-server 2.9.10 crashes if a read meets a stream that another client is creating. So this
   * checks first, unless the stream has just answered: a node pauses before it recreates a lost one.
   * One that is deleted and made again at once can still be met.
   */
  async read<T>(request: () => Promise<T>): Promise<T> {
    const connection = this.#connection;
    const begun = performance.now();
    if (begun - this.#readAt > this.#recreationPause / 2 && !connection.serverIsAtLeast("2.10")) {
      const { created } = await connection.manager.streams.info(this.name);
      // Until it has a store, its date is in the year 1.
      if (Date.parse(created) < 0) throw new Error("the stream is still being created");
    }
    const result = await request();
    this.#readAt = Math.max(this.#readAt, begun);
    return result;
  }

  /** Gives null if the message or the whole stream is missing. */
  async get(query: MsgRequest & { next_by_subj?: string }): Promise<StoredMsg | null> {
    try {
      return await this.read(() => this.#connection.manager.streams.getMessage(this.name, query));
    } catch (error) {
      if (hasCode(error, Code.StreamNotFound)) return null;
      throw error;
    }
  }

  /**
   * Deletes a message if it is still there. Never purge in its place: a replica of nats-server
   * 2.9.10 that replays a purge at its start drops every older message, of any subject.
   */
  async delete(seq: number): Promise<void> {
    try {
      await this.#connection.manager.streams.deleteMessage(this.name, seq, false);
    } catch (error) {
      if (isTransient(error) || await this.get({ seq }) !== null) throw error;
    }
  }

  /** Deletes this very message, and not one that has its number in a recreated stream. */
  async remove({ seq, timestamp }: Pick<StoredMsg, "seq" | "timestamp">): Promise<void> {
    if ((await this.get({ seq }))?.timestamp === timestamp) await this.delete(seq);
  }

  get #recreationPause(): number {
    return this.#connection.checkInterval / 5;
  }

  async #reopen(): Promise<void> {
    const connection = this.#connection;
    this.#reopening = true;
    while (this.#needsReopen && connection.online) {
      // An `open` that is under way may have read the stream before it was lost.
      await this.#opening?.catch(() => {});
      this.#needsReopen = false;
      await this.open().catch((error) => {
        connection.warn(`open stream ${this.name}`, error);
        this.#needsReopen ||= isTransient(error);
      });
      if (this.#needsReopen) await connection.pause(connection.checkInterval);
    }
    this.#reopening = false;
  }

  async #open(): Promise<StreamInfo> {
    const look = (): Promise<StreamInfo> => this.#connection.manager.streams.info(this.name);
    const info = await look()
      .catch((error) => hasCode(error, Code.StreamNotFound) ? this.#add() : Promise.reject(error))
      // Another node has created the stream meanwhile, with another configuration.
      .catch((error) => hasCode(error, Code.StreamNameInUse) ? look() : Promise.reject(error));
    // If this node has to recreate the stream, it must not do so with fewer replicas.
    this.plan.num_replicas = info.config.num_replicas;
    this.#bytes.reset();
    this.#messages.reset();
    await this.onOpen?.(info);
    return this.info = info;
  }

  async #add(): Promise<StreamInfo> {
    const { manager } = this.#connection;
    const { plan } = this;
    // A server that is still deleting the stream's folder would delete the new one's files too.
    if (this.info !== undefined) await this.#connection.pause(this.#recreationPause);
    try {
      return await manager.streams.add({ ...plan });
    } catch (error) {
      if (!hasCode(error, Code.MaxBytesRequired)) throw error;
    }
    const { limit, streamLimit } = usageOf(await manager.getAccountInfo(), plan.num_replicas);
    const { share, atMost } = this.#reservation;
    // A server does not report its free space.
    for (let bytes = Math.min(atMost, streamLimit, limit * share);; bytes /= 4) {
      try {
        return await manager.streams.add({ ...plan, max_bytes: Math.ceil(bytes) });
      } catch (error) {
        if (!hasCode(error, ...NO_ROOM) || bytes < MIN_RESERVATION) throw error;
      }
    }
  }
}
