import {
  jetstream,
  JetStreamApiCodes,
  JetStreamApiError,
  jetstreamManager,
} from "@nats-io/jetstream";
import { type KV, type KvEntry, Kvm } from "@nats-io/kv";
import { messageOf } from "../../util/checks.ts";
import { JOIN } from "../options.ts";
import type { Incidents } from "../remote/incidents.ts";
import { checkStreamName, decodeEntry, type Entry } from "../wire/stored.ts";
import type { Connection } from "./connection.ts";

export const DEFAULT_FAILURE_TIMEOUT = 5000;
/** Anyone can publish to another subject of the bucket, and `kv.get` throws for those. */
const VALID_KEY = /^[-/=.\w]+$/;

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
    checkStreamName(JOIN, `KV_${bucketOf(options.namespace)}`);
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
        `"${bucketOf(options.namespace)}"`,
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

  /**
   * The entries whose keys match a pattern, by key. It asks for each, since `kv.history` and
   * `kv.keys` can wait for ever for an entry that was renewed as they began.
   */
  async list(pattern: string): Promise<Map<string, Entry>> {
    const bucket = bucketOf(this.#options.namespace);
    const prefix = `$KV.${bucket}.`;
    const { streams } = await jetstreamManager(this.connection.nats, { checkAPI: false });
    const { state } = await streams.info(`KV_${bucket}`, { subjects_filter: prefix + pattern });
    const entries = new Map<string, Entry>();
    await Promise.all(
      Object.keys(state.subjects ?? {}).map(async (subject) => {
        const key = subject.slice(prefix.length);
        const entry = VALID_KEY.test(key) ? await this.get(key) : undefined;
        if (entry !== undefined) entries.set(key, entry);
      }),
    );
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

function bucketOf(namespace: string): string {
  return `troupe_${namespace}`;
}

function openBucket(
  { connection, namespace, replicas }: DirectoryOptions,
  ttl: number,
): Promise<KV> {
  // A direct read may be answered by a replica that is behind.
  const settings = { ttl, replicas, history: 1, allow_direct: false };
  return new Kvm(jetstream(connection.nats)).create(bucketOf(namespace), settings);
}
