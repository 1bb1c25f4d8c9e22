// One name's stream in JetStream: version 1, which docs/formats.md describes.

import {
  DiscardPolicy,
  RetentionPolicy,
  type StoredMsg,
  type StreamConfig,
} from "@nats-io/jetstream";
import { headers } from "@nats-io/transport-node";
import { Buffer } from "node:buffer";
import { decodeKey, encodeKey, partitionOf } from "../../../entities/keys.ts";
import type { Connection } from "../../nats/connection.ts";
import { PermanentError } from "../../nats/errors.ts";
import type { AccountHeadroom } from "../../nats/headroom.ts";
import { type Heading, scan } from "../../nats/scan.ts";
import { Stream } from "../../nats/stream.ts";
import { checkStreamName, escapeName } from "../../wire/stored.ts";
import type { NodeParts } from "../parts.ts";

const RESERVATION = { share: 1 / 4, atMost: 1024 * 1024 * 1024 };
/** Earlier servers check an expected revision before the replicas agree, so two writers can win. */
const FENCING_VERSION = "2.9.21";
const EXPECTED = "Nats-Expected-Last-Subject-Sequence";
/** The header of an entry that has its writer's term, and tells one write from any other. */
export const WRITER = "Troupe-Writer";
/** What JetStream stores with a message besides its subject and data, at most. */
const OVERHEAD = 256;

export interface Put {
  /** The revision that the subject must have, or 0 for none. */
  readonly replaces?: number;
  readonly writer?: string;
  /** It adds to what is stored, so it must leave the room that names and hand-overs need. */
  readonly grows?: boolean;
}

/** The subjects of one name's entities, and single tries at reading and writing them. */
export class EntityStream {
  /** The name, quoted. */
  readonly label: string;
  readonly escapedName: string;
  readonly stream: Stream;
  readonly connection: Connection;
  readonly #headroom: AccountHeadroom;
  readonly #prefix: string;
  #checkedEpoch = -1;

  constructor(action: string, name: string, parts: NodeParts) {
    const { connection, headroom, namespace, replicas } = parts;
    this.label = JSON.stringify(name);
    this.escapedName = escapeName(action, "name", name);
    this.connection = connection;
    this.#headroom = headroom;
    this.#prefix = `troupe.${namespace}.entities.${this.escapedName}`;
    this.stream = new Stream(connection, {
      name: checkStreamName(action, `TROUPE_${namespace}_ENTITIES_${this.escapedName}`),
      subjects: [`${this.#prefix}.>`],
      max_msgs_per_subject: 1,
      discard: DiscardPolicy.New,
      // A direct read may be answered by a replica that is behind.
      allow_direct: false,
      num_replicas: replicas,
    }, RESERVATION);
    this.stream.onOpen = () => this.#checkedEpoch = -1;
  }

  get mapSubject(): string {
    return `${this.#prefix}.map`;
  }

  keySubject(key: string): string {
    return `${this.#prefix}.key.${tokensOf(key)}`;
  }

  alarmSubject(key: string, time: number): string {
    const bytes = Buffer.alloc(8);
    bytes.writeDoubleBE(time + 0);
    return `${this.#prefix}.alarm.${tokensOf(key)}.${bytes.toString("hex")}`;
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

  /** Unlike the stream's own, it does not take a missing stream for a missing message. */
  get(subject: string): Promise<StoredMsg | null> {
    return this.connection.manager.streams.getMessage(this.stream.name, { last_by_subj: subject });
  }

  /** Gives the new revision. */
  put(subject: string, data: Uint8Array, { replaces, writer, grows }: Put): Promise<number> {
    const { connection, stream } = this;
    const all = headers();
    if (replaces !== undefined) all.append(EXPECTED, String(replaces));
    if (writer !== undefined) all.append(WRITER, writer);
    const timeout = Math.min(connection.requestTimeout, connection.failureTimeout / 2);
    const publish = (): Promise<number> => {
      this.#checkFencing();
      return connection.publisher.publish(subject, data, all, timeout);
    };
    if (!grows) return publish();
    const size = OVERHEAD + subject.length + data.length;
    return this.#headroom.for(stream.plan.num_replicas).admit(
      size,
      () => stream.admit(size, publish),
    );
  }

  /** Deletes a subject's message, unless another has replaced it. */
  async remove(subject: string, revision: number): Promise<void> {
    if ((await this.get(subject))?.seq === revision) await this.stream.delete(revision);
  }

  /** The keys that have a state or an alarm, in pages. One that is saved meanwhile comes once. */
  async *keys(): AsyncGenerator<string[]> {
    const seen = new Set<string>();
    for await (const page of this.#scan(`list the keys of ${this.label}`, "key.*.*")) {
      const stored = page.filter(({ empty }) => !empty);
      const keys = stored.map(({ subject }) => keyIn(subject.split(".").at(-1)!));
      yield keys.filter((key) => !seen.has(key) && seen.add(key));
    }
  }

  /** Every marker of an alarm, in pages. */
  async *markers(): AsyncGenerator<Marker[]> {
    for await (const page of this.#scan(`read the alarms of ${this.label}`, "alarm.*.*.*")) {
      yield page.flatMap(({ subject, seq }) => {
        const [key, hex] = subject.split(".").slice(-2);
        const bytes = Buffer.from(hex, "hex");
        const time = bytes.length === 8 ? bytes.readDoubleBE() : NaN;
        return Number.isFinite(time) ? { key: keyIn(key), time, revision: seq } : [];
      });
    }
  }

  #scan(action: string, pattern: string): AsyncGenerator<Heading[]> {
    return scan(action, this.connection, this.stream, `${this.#prefix}.${pattern}`);
  }

  /** Again for each server that this node moves to. */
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

/** Says that a key may have an alarm for this time. Its entry has the last word. */
export interface Marker {
  readonly key: string;
  readonly time: number;
  readonly revision: number;
}

function tokensOf(key: string): string {
  return `${partitionOf(key)}.${Buffer.from(encodeKey(key)).toString("base64url")}`;
}

function keyIn(token: string): string {
  return decodeKey(Buffer.from(token, "base64url"));
}
