import { DiscardPolicy, RetentionPolicy, type StreamConfig } from "@nats-io/jetstream";
import { headers } from "@nats-io/transport-node";
import type { ServerConnection } from "../../nats/connection.ts";
import { PermanentError } from "../../nats/errors.ts";
import type { AccountHeadroom } from "../../nats/headroom.ts";
import { Stream } from "../../nats/stream.ts";
import { checkStreamName, escapeName } from "../../wire/stored.ts";
import type { NodeParts } from "../parts.ts";
import { FlowControl } from "./flow_control.ts";
import { Subjects } from "./subjects.ts";

const RESERVATION = { share: 1 / 4, atMost: 1024 * 1024 * 1024 };
/** Earlier servers check an expected revision before the replicas agree, so two writers can win. */
const FENCING_VERSION = "2.9.21";
const EXPECTED = "Nats-Expected-Last-Subject-Sequence";
/** The header that has the term of an entry's writer, and a unique id of the write. */
const WRITER = "Troupe-Writer";
/** What JetStream stores with a message besides its subject and data, at most. */
const OVERHEAD = 256;

export interface StoredMessage {
  readonly revision: number;
  readonly data: Uint8Array;
  readonly writer: string | undefined;
}

export interface Put {
  /** The revision that the subject must have, or 0 for none. */
  readonly replaces?: number;
  readonly writer?: string;
  /** The write uses more storage, so it must leave room for leases and for changes of the map. */
  readonly grows?: boolean;
  /** With `grows`: it must also leave room for so many more messages of its size. */
  readonly spare?: number;
  /** Called when flow control lets the write go. It may throw to cancel the write. */
  readonly beforeSend?: () => void;
}

/** One name's stream, and single tries at reading and writing it. */
export class EntityStream {
  /** The name, quoted. */
  readonly label: string;
  readonly escapedName: string;
  readonly stream: Stream;
  readonly connection: ServerConnection;
  readonly subjects: Subjects;
  readonly #headroom: AccountHeadroom;
  readonly #flow: FlowControl;
  #checkedEpoch = -1;

  constructor(action: string, name: string, parts: NodeParts) {
    const { connection, headroom, namespace, replicas } = parts;
    this.label = JSON.stringify(name);
    this.escapedName = escapeName(action, "name", name);
    this.connection = connection;
    this.#headroom = headroom;
    this.#flow = FlowControl.of(connection);
    this.subjects = new Subjects(namespace, this.escapedName);
    this.stream = new Stream(connection, {
      name: checkStreamName(action, `TROUPE_${namespace}_ENTITIES_${this.escapedName}`),
      subjects: [this.subjects.all],
      max_msgs_per_subject: 1,
      discard: DiscardPolicy.New,
      // A direct read may be answered by a replica that is behind.
      allow_direct: false,
      num_replicas: replicas,
    }, RESERVATION);
    this.stream.onOpen = () => this.#checkedEpoch = -1;
  }

  /** Makes the stream if it is missing, and refuses one that could lose a state or keep an old one. */
  open(action: string): Promise<StreamConfig> {
    return this.connection.attempt(action, async () => {
      this.#checkFencing();
      const { config } = await this.stream.open();
      this.#checkFencing();
      const limited = config.max_bytes > 0 || config.max_msgs > 0;
      const drops = config.max_age > 0 || config.retention !== RetentionPolicy.Limits;
      if (drops || limited && config.discard !== DiscardPolicy.New) {
        throw new PermanentError(
          `the stream ${config.name} would drop old states. ` +
            "Give it no max_age, retention: limits, and discard: new",
        );
      }
      if (config.max_msgs_per_subject !== 1) {
        throw new PermanentError(
          `the stream ${config.name} would bring deleted states back. ` +
            "Give it max_msgs_per_subject: 1",
        );
      }
      return config;
    });
  }

  /** Gives null only if the subject surely has no message. */
  get(subject: string): Promise<StoredMessage | null> {
    return this.#confirmed(subject, () => this.#flow.read(() => this.#read(subject)));
  }

  /** Gives the new revision. */
  put(subject: string, data: Uint8Array, options: Put): Promise<number> {
    const { stream } = this;
    const { grows, spare, beforeSend } = options;
    const size = OVERHEAD + subject.length + data.length;
    const send = (): Promise<number> =>
      this.#flow.write(size, () => {
        beforeSend?.();
        return this.#publish(subject, data, options);
      });
    if (!grows) return send();
    const account = this.#headroom.for(stream.plan.num_replicas);
    return account.admit(size, () => stream.admit(size, send, spare), spare);
  }

  /** The partition map does not wait behind entries. */
  getMap(): Promise<StoredMessage | null> {
    return this.#confirmed(this.subjects.map, () => this.#read(this.subjects.map));
  }

  putMap(data: Uint8Array, replaces: number): Promise<number> {
    return this.#publish(this.subjects.map, data, { replaces });
  }

  /** The subjects that match `filter` and have a message. */
  index(filter: string): Promise<string[]> {
    const { connection: { fastApi, requestTimeout }, stream } = this;
    return stream.read(() => fastApi.subjects(stream.name, filter, requestTimeout));
  }

  /**
   * Deletes a marker or a blank entry. It reads first, since a recreated stream reuses revisions.
   */
  async remove(subject: string, revision: number): Promise<void> {
    const stored = await this.stream.get({ seq: revision });
    if (stored?.subject === subject && stored.data.length === 0) await this.stream.delete(revision);
  }

  /**
   * A server that cannot read its files says "not found". So absence is confirmed in its index of
   * subjects, which is in memory.
   */
  async #confirmed(
    subject: string,
    read: () => Promise<StoredMessage | null>,
  ): Promise<StoredMessage | null> {
    const stored = await read();
    if (stored !== null || (await this.index(subject)).length === 0) return stored;
    // It may have been written just now.
    const again = await read();
    if (again === null) throw new Error("the server has the message, and cannot read it");
    return again;
  }

  async #read(subject: string): Promise<StoredMessage | null> {
    this.#checkOnline();
    const { connection: { fastApi, requestTimeout }, stream } = this;
    const stored = await stream.read(() => {
      this.#checkOnline();
      return fastApi.lastMessage(stream.name, subject, requestTimeout);
    });
    return stored &&
      { revision: stored.seq, data: stored.data, writer: stored.headers?.get(WRITER) };
  }

  #publish(subject: string, data: Uint8Array, { replaces, writer }: Put): Promise<number> {
    const { failureTimeout, fastApi, requestTimeout } = this.connection;
    const all = headers();
    if (replaces !== undefined) all.append(EXPECTED, String(replaces));
    if (writer !== undefined) all.append(WRITER, writer);
    this.#checkOnline();
    this.#checkFencing();
    return fastApi.publish(subject, data, all, Math.min(requestTimeout, failureTimeout / 2));
  }

  /** The connection may have been lost while a request waited for its turn. */
  #checkOnline(): void {
    if (!this.connection.online) throw new Error("the connection is down");
  }

  /** Runs again after each reconnection, since the new server may have another version. */
  #checkFencing(): void {
    const { connection, stream: { plan } } = this;
    if (this.#checkedEpoch === connection.epoch) return;
    if (plan.num_replicas > 1 && !connection.serverIsAtLeast(FENCING_VERSION)) {
      throw new PermanentError(
        `with replicas, nats-server ${connection.nats.info?.version} cannot refuse the save of a ` +
          `node that has lost its key. Use ${FENCING_VERSION} or later, and preferably 2.10`,
      );
    }
    this.#checkedEpoch = connection.epoch;
  }
}
