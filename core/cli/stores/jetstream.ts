import { type JetStreamManager, jetstreamManager } from "@nats-io/jetstream";
import type { NatsConnection } from "@nats-io/transport-node";
import { pathToFileURL } from "node:url";
import { loadPem } from "../../../io/transport/pem.ts";
import { entryIn } from "../../cluster/entities/jetstream/entries.ts";
import { keyIn, Subjects } from "../../cluster/entities/jetstream/subjects.ts";
import { decodeMap } from "../../cluster/entities/placement/partition_map.ts";
import { dial } from "../../cluster/nats/dial.ts";
import { JOIN } from "../../cluster/options.ts";
import { escapeName } from "../../cluster/wire/stored.ts";
import { decodeKey, encodeKey, PARTITIONS } from "../../entities/keys.ts";
import { messageOf } from "../../util/checks.ts";
import { quote } from "../output.ts";
import type { Reader, Row, Scope, StoreOptions, Table } from "./store.ts";

const REQUEST_TIMEOUT = 30_000;
const REDIAL_PAUSE = 500;
/** A stream with more subjects than this is listed partition by partition. */
const MAX_LISTED = 20_000;
const READS_AT_ONCE = 32;

/** The entities of a cluster's namespace. It joins no cluster, and has only states and alarms. */
export class JetStreamStore implements Reader {
  readonly location: string;
  readonly #nats: NatsConnection;
  readonly #streams: JetStreamManager["streams"];
  /** Escaped. */
  readonly #namespace: string;

  private constructor(nats: NatsConnection, manager: JetStreamManager, namespace: string) {
    this.location = `nats://${nats.getServer()} (namespace ${namespace})`;
    this.#nats = nats;
    this.#streams = manager.streams;
    this.#namespace = namespace;
  }

  static async open(url: string, options: StoreOptions): Promise<JetStreamStore> {
    const namespace = escapeName("use NATS", "--namespace", options.namespace ?? "default");
    const creds = options.creds && credsIn(options.creds);
    const ca = options.ca && await loadPem("--ca", pathToFileURL(options.ca), "CERTIFICATE");
    const tls = ca ? { ca: ca.join("") } : undefined;
    const nats = await dial(
      { servers: url.trim(), name: "troupe cli", creds, tls },
      () => REDIAL_PAUSE,
    )
      .catch((error) =>
        Promise.reject(new Error(messageOf(error).replace(`Cannot ${JOIN}: `, "")))
      );
    try {
      return new JetStreamStore(
        nats,
        await jetstreamManager(nats, { timeout: REQUEST_TIMEOUT }),
        namespace,
      );
    } catch (error) {
      await nats.close();
      throw error;
    }
  }

  async names(): Promise<string[]> {
    const prefix = this.#streamOf("");
    return (await Array.fromAsync(this.#streams.names()))
      .filter((stream) => stream.startsWith(prefix))
      .map((stream) => decodeURIComponent(stream.slice(prefix.length).replaceAll("_", "%")));
  }

  async *keys(name: string): AsyncGenerator<string> {
    for await (const { key } of this.rows("entities", { name })) yield decodeKey(key);
  }

  /** For a whole name, it also counts the keys that were deleted lately. */
  async count(table: Table, scope: Scope): Promise<number> {
    if (table !== "entities") return 0;
    if (scope.key !== undefined) return (await Array.fromAsync(this.rows(table, scope))).length;
    let count = 0;
    for await (const subjects of this.#list(scope)) count += subjects.length;
    return count;
  }

  async *rows<T extends Table>(table: T, scope: Scope): AsyncGenerator<Row<T>> {
    if (table !== "entities") return;
    for await (const subjects of this.#list(scope)) {
      while (subjects.length > 0) {
        const reads = subjects.splice(-READS_AT_ONCE).map((subject) =>
          this.#read(scope.name, subject)
        );
        yield* (await Promise.all(reads)).flat() as unknown as Row<T>[];
      }
    }
  }

  async mayBeOpen(name: string): Promise<boolean> {
    const { stream, subjects } = this.#placeOf(name);
    const map = await this.#streams.getMessage(stream, { last_by_subj: subjects.map });
    return map !== null && decodeMap(map.data).hosts.length > 0;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#nats.close();
  }

  /** The subjects of entries, from the leader's index. A consumer would skip what it cannot read. */
  async *#list({ name, key }: Scope): AsyncGenerator<string[]> {
    const { stream, subjects } = this.#placeOf(name);
    if (key !== undefined) return yield await this.#match(stream, subjects.entry(key));
    const { num_subjects = 0 } = (await this.#streams.info(stream)).state;
    if (num_subjects <= MAX_LISTED) return yield await this.#match(stream, subjects.filter("key"));
    for (let partition = 0; partition < PARTITIONS; partition++) {
      yield await this.#match(stream, subjects.filter("key", partition));
    }
  }

  async #match(stream: string, filter: string): Promise<string[]> {
    const { state } = await this.#streams.info(stream, { subjects_filter: filter });
    return Object.keys(state.subjects ?? {});
  }

  async #read(name: string, subject: string): Promise<Row<"entities">[]> {
    const { stream } = this.#placeOf(name);
    const key = keyIn(subject);
    try {
      const stored = await this.#streams.getMessage(stream, { last_by_subj: subject });
      if (stored === null && (await this.#match(stream, subject)).length > 0) {
        throw new Error("the server has its message, and cannot read it");
      }
      const { state = null, alarm = null } = entryIn(
        stored && { data: stored.data, revision: stored.seq },
      );
      return (state ?? alarm) === null ? [] : [{ key: encodeKey(key), state, alarm }];
    } catch (cause) {
      throw new Error(`Cannot read ${quote(key)} of ${quote(name)}: ${messageOf(cause)}`, {
        cause,
      });
    }
  }

  #placeOf(name: string): { stream: string; subjects: Subjects } {
    const escaped = escapeName("use NATS", "the name", name);
    return { stream: this.#streamOf(escaped), subjects: new Subjects(this.#namespace, escaped) };
  }

  #streamOf(escapedName: string): string {
    return `TROUPE_${this.#namespace}_ENTITIES_${escapedName}`;
  }
}

function credsIn(path: string): string {
  try {
    const text = Deno.readTextFileSync(path);
    if (text.includes("BEGIN NATS USER JWT")) return text;
    throw new Error("it is no .creds file");
  } catch (cause) {
    throw new Error(`Cannot use --creds ${quote(path)}: ${messageOf(cause)}`, { cause });
  }
}
