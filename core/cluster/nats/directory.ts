import { DiscardPolicy, StorageType, type StreamInfo } from "@nats-io/jetstream";
import { type KV, type KvEntry, Kvm } from "@nats-io/kv";
import { millis, nanos } from "@nats-io/transport-node";
import { JOIN } from "../options.ts";
import type { Incidents } from "../remote/incidents.ts";
import { checkStreamName, decodeEntry, type DirectoryEntry, encodeEntry } from "../wire/stored.ts";
import type { ServerConnection } from "./connection.ts";
import { Code, hasCode, isFull, isTransient } from "./errors.ts";
import { HolderProbe } from "./holder_probe.ts";
import { Stream } from "./stream.ts";

const SINGLE_FAILURE_TIMEOUT = 5000;
/** JetStream takes 4 to 9 s to replace a leader, at times twice over, and names must outlast that. */
const REPLICATED_FAILURE_TIMEOUT = 20_000;
const RESERVATION = { share: 1 / 16, atMost: 16 * 1024 * 1024 };
/** Anyone can publish to another subject of the bucket, and `kv.get` throws for those. */
const VALID_KEY = /^[-/=.\w]+$/;

export function defaultFailureTimeout(replicas: number): number {
  return replicas > 1 ? REPLICATED_FAILURE_TIMEOUT : SINGLE_FAILURE_TIMEOUT;
}

/** The keys of the directory. `name` has been escaped. */
export const keys = {
  node: (id: string): string => `node.${id}`,
  name: (name: string): string => `name.${name}`,
  member: (name: string, id: string): string => `member.${name}.${id}`,
  host: (name: string, id: string): string => `host.${name}.${id}`,
};

interface DirectoryOptions {
  readonly connection: ServerConnection;
  readonly incidents: Incidents;
  readonly namespace: string;
  readonly failureTimeout: number | undefined;
  readonly replicas: number;
}

/** The cluster's nodes and names: a JetStream bucket whose entries last one `failureTimeout`. */
export class Directory {
  kv!: KV;
  readonly connection: ServerConnection;
  readonly stream: Stream;
  readonly probe: HolderProbe;
  /** The bucket has been recreated, with another `failureTimeout`. */
  onTimeoutChange: (() => void) | undefined = undefined;
  readonly #incidents: Incidents;
  readonly #bucket: string;
  #moving: Promise<void> | undefined = undefined;

  private constructor({ connection, incidents, namespace, replicas }: DirectoryOptions) {
    this.connection = connection;
    this.#incidents = incidents;
    this.#bucket = `troupe_${namespace}`;
    this.probe = new HolderProbe(connection, namespace);
    this.stream = new Stream(connection, {
      name: checkStreamName(JOIN, `KV_${this.#bucket}`),
      subjects: [`$KV.${this.#bucket}.>`],
      max_age: nanos(connection.failureTimeout),
      max_msgs_per_subject: 1,
      discard: DiscardPolicy.New,
      allow_rollup_hdrs: true,
      // A direct read may be answered by a replica that is behind.
      allow_direct: false,
      num_replicas: replicas,
    }, RESERVATION);
    this.stream.onOpen = (info) => this.#adopt(info);
  }

  static async open(options: DirectoryOptions): Promise<Directory> {
    const { connection } = options;
    const directory = new Directory(options);
    const retryFor = directory.joinTimeout;
    const retries = (error: unknown): boolean => isTransient(error) || hasCode(error, Code.NoPeers);
    const open = (): Promise<StreamInfo> => directory.stream.open();
    const { config } = await connection.attempt(JOIN, open, { retryFor, retries });
    directory.#checkTimeout(options.failureTimeout, millis(config.max_age), config.num_replicas);
    return directory;
  }

  get failureTimeout(): number {
    return this.connection.failureTimeout;
  }

  /** Servers that have just started, or have lost one of their number, need a while. */
  get joinTimeout(): number {
    const { cluster, jetstream } = this.connection.nats.info ?? {};
    return cluster ? REPLICATED_FAILURE_TIMEOUT : jetstream ? SINGLE_FAILURE_TIMEOUT : 0;
  }

  async get(key: string): Promise<DirectoryEntry | undefined> {
    return this.read(await this.stored(key));
  }

  /** The key's latest revision, also if that deletes it. */
  stored(key: string): Promise<KvEntry | null> {
    return this.stream.read(() => this.kv.get(key));
  }

  /**
   * The entries whose keys match a pattern, by key, and nothing for those that were lately deleted.
   * It asks for each, since `kv.history` and `kv.keys` can wait for ever for an entry that was
   * renewed as they began.
   */
  async list(pattern: string): Promise<Map<string, DirectoryEntry | undefined>> {
    const stored = await Promise.all((await this.keys(pattern)).map((key) => this.stored(key)));
    return new Map(stored.flatMap((each) => each === null ? [] : [[each.key, this.read(each)]]));
  }

  /** The keys that match a pattern, also those that were lately deleted, without reading each. */
  async keys(pattern: string): Promise<string[]> {
    const prefix = `$KV.${this.#bucket}.`;
    const { streams } = this.connection.manager;
    const query = { subjects_filter: prefix + pattern };
    const { state } = await this.stream.read(() => streams.info(this.stream.name, query));
    const found = Object.keys(state.subjects ?? {}).map((subject) => subject.slice(prefix.length));
    return found.filter((key) => VALID_KEY.test(key));
  }

  /** Gives nothing for an entry that is absent, deleted or unreadable. */
  read(stored: KvEntry | null): DirectoryEntry | undefined {
    try {
      return stored?.operation === "PUT" ? decodeEntry(stored.value) : undefined;
    } catch (error) {
      this.#incidents.malformed(error);
    }
  }

  /** Writes a key if its revision is still `previousSeq`, and gives the new one. */
  async put(key: string, value: Uint8Array, previousSeq: number): Promise<number> {
    // A write that is lost must leave time for another.
    const timeout = Math.min(this.connection.requestTimeout, this.failureTimeout / 4);
    try {
      return await this.kv.put(key, value, { previousSeq, timeout });
    } catch (cause) {
      if (!isFull(cause) || !await this.#tryMoveToMemory()) throw cause;
      // The entry has another revision now, if it is there.
      return await this.kv.put(key, value, { previousSeq: 0, timeout });
    }
  }

  /**
   * Prepares to claim a deleted key, and gives the revision that the claim must name. With
   * replicas, servers before 2.9.21 let two writers both replace any revision but 0, so the key's
   * tombstone is removed first. If the bucket forbids that, the claim waits for the tombstone to
   * expire.
   */
  async vacate(tombstone: KvEntry): Promise<number> {
    const { deny_delete, num_replicas } = this.stream.info!.config;
    const enforced = this.connection.serverIsAtLeast("2.9.21");
    if (deny_delete && (enforced || num_replicas === 1)) return tombstone.revision;
    if (deny_delete) throw new Error("the name's last holder has yet to expire");
    await this.stream.delete(tombstone.revision);
    return 0;
  }

  #checkTimeout(wanted: number | undefined, found: number, replicas: number): void {
    const redo = `stop all nodes and delete the bucket "${this.#bucket}"`;
    // A program may pass the single-server default on some nodes, and omit it on the first.
    const spelledOut = wanted === SINGLE_FAILURE_TIMEOUT &&
      found === defaultFailureTimeout(replicas);
    if (found === 0 || (wanted ?? found) !== found && !spelledOut) {
      throw new RangeError(
        `Cannot ${JOIN}: failureTimeout is ${wanted ?? this.failureTimeout}, and the cluster's ` +
          `is ${found}. Use the same on every node, or ${redo}`,
      );
    }
    if ((wanted ?? found) !== found) {
      this.#incidents.log("warn", `took the cluster's failureTimeout of ${found}, not ${wanted}`);
    } else if (wanted === undefined && replicas > 1 && found <= SINGLE_FAILURE_TIMEOUT) {
      this.#incidents.log(
        "warn",
        `the cluster's failureTimeout of ${found} is too short for names to outlast the loss of a ` +
          `server. For the default of ${REPLICATED_FAILURE_TIMEOUT}, ${redo}`,
      );
    }
  }

  /**
   * Adopts the bucket's `max_age`. Entries expire by it, so a lease with other timing would be
   * unsafe.
   */
  async #adopt({ config }: StreamInfo): Promise<void> {
    const found = millis(config.max_age);
    const changed = found > 0 && found !== this.failureTimeout;
    if (changed) {
      this.stream.plan.max_age = config.max_age;
      const pacing = this.connection.pace(found);
      this.onTimeoutChange?.();
      await pacing;
    }
    if (changed || this.stream.info === undefined) {
      this.kv = await new Kvm(this.connection.client).open(this.#bucket, { allow_direct: false });
    }
  }

  /** Gives false if the directory cannot be moved to memory. */
  async #tryMoveToMemory(): Promise<boolean> {
    try {
      await (this.#moving ??= this.#moveToMemory().finally(() => this.#moving = undefined));
      return true;
    } catch (error) {
      this.connection.warn("move the directory out of JetStream's full storage", error);
      return false;
    }
  }

  /**
   * A server whose file storage is full refuses every write there, and gives no warning beforehand.
   * Its memory has a separate limit, and is safe enough for entries that last seconds.
   */
  async #moveToMemory(): Promise<void> {
    const { streams } = this.connection.manager;
    const look = (): Promise<StreamInfo> => streams.info(this.stream.name);
    const { config } = await look();
    if (config.storage === StorageType.Memory) return;
    const inMemory = { ...config, storage: StorageType.Memory };
    // The bucket on disk is deleted only once it is certain that one in memory can be made.
    const trial = `TROUPE_TRIAL_${crypto.randomUUID()}`;
    await streams.add({ ...inMemory, name: trial, subjects: [trial] });
    await streams.delete(trial);
    const entries = await this.list(">");
    // Another node may have been quicker.
    if ((await look()).config.storage === StorageType.Memory) return;
    // This node's other leases would recreate the bucket as soon as it is deleted.
    this.stream.plan.storage = StorageType.Memory;
    try {
      await streams.delete(this.stream.name);
      await streams.add(inMemory).catch(async (error) => {
        if ((await look()).config.storage !== StorageType.Memory) throw error;
      });
    } finally {
      delete this.stream.plan.storage;
    }
    await Promise.allSettled(
      [...entries].map(([key, entry]) =>
        entry && this.kv.put(key, encodeEntry(entry), { previousSeq: 0 })
      ),
    );
    this.#incidents.log("warn", "JetStream's file storage is full. Moved the directory to memory");
  }
}
