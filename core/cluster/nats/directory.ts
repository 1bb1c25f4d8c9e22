import { jetstream, JetStreamApiCodes, JetStreamApiError } from "@nats-io/jetstream";
import { type KV, type KvEntry, Kvm } from "@nats-io/kv";
import { messageOf } from "../../base/checks.ts";
import { JOIN } from "../options.ts";
import type { Incidents } from "../remote/incidents.ts";
import { checkStreamName, decodeEntry, type Entry } from "../wire/stored.ts";
import type { Connection } from "./connection.ts";

export const DEFAULT_FAILURE_TIMEOUT = 5000;

/** The keys of the directory. `name` has been escaped. */
export const keys = {
  node: (id: string): string => `node.${id}`,
  name: (name: string): string => `name.${name}`,
  member: (name: string, id: string): string => `member.${name}.${id}`,
};

export interface DirectoryOptions {
  readonly connection: Connection;
  readonly incidents: Incidents;
  readonly namespace: string;
  readonly failureTimeout: number | undefined;
  readonly replicas: number;
}

/** The cluster's nodes and names: a JetStream bucket whose entries last one `failureTimeout`. */
export class Directory {
  readonly kv: KV;
  readonly connection: Connection;
  readonly failureTimeout: number;
  readonly #options: DirectoryOptions;
  #restoring: Promise<unknown> | undefined = undefined;

  private constructor(kv: KV, failureTimeout: number, options: DirectoryOptions) {
    this.kv = kv;
    this.connection = options.connection;
    this.failureTimeout = failureTimeout;
    this.#options = options;
  }

  static async open(options: DirectoryOptions): Promise<Directory> {
    const wanted = options.failureTimeout;
    checkStreamName(JOIN, `KV_troupe_${options.namespace}`);
    let kv: KV, ttl: number;
    try {
      // A node that starts at the same moment may create it between this one's look and its try.
      const open = (): Promise<KV> => openBucket(options, wanted ?? DEFAULT_FAILURE_TIMEOUT);
      kv = await open().catch(open);
      ({ ttl } = await kv.status());
    } catch (cause) {
      throw new Error(
        `Cannot ${JOIN}: JetStream failed with "${messageOf(cause)}". It must be enabled ` +
          "(nats-server -js), and open to this user",
        { cause },
      );
    }
    if (ttl > 0 && (wanted ?? ttl) === ttl) return new Directory(kv, ttl, options);
    throw new RangeError(
      `Cannot ${JOIN}: failureTimeout is ${wanted ?? DEFAULT_FAILURE_TIMEOUT}, and the cluster's ` +
        `is ${ttl}. Use the same on every node, or stop them all and delete the bucket ` +
        `"troupe_${options.namespace}"`,
    );
  }

  /** Makes the bucket again, in case the server has come back without its storage. */
  restore(): Promise<unknown> {
    return this.#restoring ??= openBucket(this.#options, this.failureTimeout)
      .catch((error) => this.connection.warn("open the directory", error))
      .finally(() => this.#restoring = undefined);
  }

  async get(key: string): Promise<Entry | undefined> {
    return this.read(await this.kv.get(key));
  }

  /** The entries whose keys match a pattern, by key. */
  async list(pattern: string): Promise<Map<string, Entry>> {
    const entries = new Map<string, Entry>();
    for await (const stored of await this.kv.history({ key: pattern })) {
      const entry = this.read(stored);
      if (entry === undefined) entries.delete(stored.key);
      else entries.set(stored.key, entry);
    }
    return entries;
  }

  /** Gives nothing for an entry that is absent, deleted or unreadable. */
  read(stored: KvEntry | null): Entry | undefined {
    try {
      return stored?.operation === "PUT" ? decodeEntry(stored.value) : undefined;
    } catch (error) {
      this.#options.incidents.malformed(error);
    }
  }
}

/** Whether a write failed because the entry had changed. */
export function isConflict(error: unknown): boolean {
  return error instanceof JetStreamApiError &&
    (error.code === JetStreamApiCodes.StreamWrongLastSequence ||
      error.code === JetStreamApiCodes.StreamWrongLastSequenceUnknown);
}

function openBucket(
  { connection, namespace, replicas }: DirectoryOptions,
  ttl: number,
): Promise<KV> {
  // A direct read may be answered by a replica that is behind.
  const settings = { ttl, replicas, history: 1, allow_direct: false };
  return new Kvm(jetstream(connection.nats)).create(`troupe_${namespace}`, settings);
}
