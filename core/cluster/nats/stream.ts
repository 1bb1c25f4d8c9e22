import {
  DiscardPolicy,
  type JetStreamPublishOptions,
  type MsgRequest,
  type StoredMsg,
  type StreamConfig,
  type StreamInfo,
} from "@nats-io/jetstream";
import type { Connection, Persistence } from "./connection.ts";
import { Code, hasCode, isPassing } from "./errors.ts";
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
  /** How it is made. */
  readonly plan: StreamPlan;
  /** As it was when last opened. */
  info: StreamInfo | undefined = undefined;
  /** Ends each opening. The stream may be another than before, under the same name. */
  onOpen: ((info: StreamInfo) => unknown) | undefined = undefined;
  readonly #connection: Connection;
  readonly #reservation: Reservation;
  readonly #bytes: Headroom;
  readonly #messages: Headroom;
  #opening: Promise<StreamInfo> | undefined = undefined;
  #reopening = false;
  #doubted = false;

  constructor(connection: Connection, plan: StreamPlan, reservation: Reservation) {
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

  /** Whether it has replicas on servers whose faults can cost messages. */
  get fragile(): boolean {
    return this.plan.num_replicas > 1 && !this.#connection.serverIsAtLeast("2.10");
  }

  /** Whether every replica is up to date, so that none of their servers is down or frozen. */
  async isWhole(): Promise<boolean> {
    const { cluster } = await this.#connection.manager.streams.info(this.name);
    return (cluster?.replicas ?? []).every(({ current, offline }) => current && !offline);
  }

  open(): Promise<StreamInfo> {
    return this.#opening ??= this.#open().finally(() => this.#opening = undefined);
  }

  /** Opens it again in the background, in case it has been lost or made anew. */
  reopen(): void {
    this.#doubted = true;
    if (!this.#reopening) void this.#reopen();
  }

  /** Like the connection's, and makes the stream again if that is what is wrong. */
  attempt<T>(action: string, request: () => Promise<T>, persistence?: Persistence): Promise<T> {
    return this.#connection.attempt(action, () =>
      request().catch((error) => {
        if (isPassing(error)) this.reopen();
        throw error;
      }), persistence);
  }

  /**
   * Stores a message, around two faults of nats-server 2.9.10 that lose others. It takes one that
   * fits `max_bytes` but for its framing, and then drops the oldest. And a replica that restarts
   * miscounts the messages that its stream has turned down, repeats of an id among them, and from
   * then on deletes the wrong ones. So there a repeat is stored again.
   */
  publish(subject: string, data: Uint8Array, options: PublishOptions): Promise<unknown> {
    const connection = this.#connection;
    const sent = this.fragile ? { ...options, msgID: undefined } : options;
    const size = storedSize(subject, data, sent);
    return this.admit(size, () => connection.client.publish(subject, data, sent));
  }

  /** Calls `store` once a message of that size, and `spare` more, are within the stream's limits. */
  admit<T>(size: number, store: () => Promise<T>, spare = 0): Promise<T> {
    const admit = (): Promise<T> => this.#bytes.admit(size, store, spare);
    return this.fragile || spare > 0 ? this.#messages.admit(1, admit, spare) : admit();
  }

  /** Gives null also if there is no stream. */
  async get(query: MsgRequest & { next_by_subj?: string }): Promise<StoredMsg | null> {
    try {
      return await this.#connection.manager.streams.getMessage(this.name, query);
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
      if (isPassing(error) || await this.get({ seq }) !== null) throw error;
    }
  }

  /** Deletes this very message, and not one that has its number in a stream made anew. */
  async remove({ seq, timestamp }: Pick<StoredMsg, "seq" | "timestamp">): Promise<void> {
    if ((await this.get({ seq }))?.timestamp === timestamp) await this.delete(seq);
  }

  async #reopen(): Promise<void> {
    const connection = this.#connection;
    this.#reopening = true;
    while (this.#doubted && connection.online) {
      // One that is under way may have looked too early.
      await this.#opening?.catch(() => {});
      this.#doubted = false;
      await this.open().catch((error) => {
        connection.warn(`open stream ${this.name}`, error);
        this.#doubted ||= isPassing(error);
      });
      if (this.#doubted) await connection.pause(connection.checkInterval);
    }
    this.#reopening = false;
  }

  async #open(): Promise<StreamInfo> {
    const look = (): Promise<StreamInfo> => this.#connection.manager.streams.info(this.name);
    const info = await look()
      .catch((error) => hasCode(error, Code.StreamNotFound) ? this.#add() : Promise.reject(error))
      // Another node has made it since the first look, in its own way.
      .catch((error) => hasCode(error, Code.StreamNameInUse) ? look() : Promise.reject(error));
    // Whichever node is first to make it again must not make it less safe.
    this.plan.num_replicas = info.config.num_replicas;
    this.#bytes.reset();
    this.#messages.reset();
    await this.onOpen?.(info);
    return this.info = info;
  }

  async #add(): Promise<StreamInfo> {
    const { checkInterval, manager } = this.#connection;
    const { plan } = this;
    // A server that is still deleting the stream's folder would delete the new one's files too.
    if (this.info !== undefined) await this.#connection.pause(checkInterval / 5);
    try {
      return await manager.streams.add({ ...plan });
    } catch (error) {
      if (!hasCode(error, Code.MaxBytesRequired)) throw error;
    }
    const { limit, streamLimit } = usageOf(await manager.getAccountInfo(), plan.num_replicas);
    const { share, atMost } = this.#reservation;
    // A server does not tell how much it has left.
    for (let bytes = Math.min(atMost, streamLimit, limit * share);; bytes /= 4) {
      try {
        return await manager.streams.add({ ...plan, max_bytes: Math.ceil(bytes) });
      } catch (error) {
        if (!hasCode(error, ...NO_ROOM) || bytes < MIN_RESERVATION) throw error;
      }
    }
  }
}
