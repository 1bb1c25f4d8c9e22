import { StorageType } from "@nats-io/jetstream";
import type { Due, Entry } from "../../../entities/stores/store.ts";
import { isConflict } from "../../nats/errors.ts";
import type { Remoting } from "../../remote/remoting.ts";
import type {
  AttachedStore,
  Authorize,
  MapStorage,
  SharedStore,
} from "../placement/shared_store.ts";
import { startService } from "../service.ts";
import { AlarmSearch } from "./alarm_search.ts";
import type { EntityStream } from "./entity_stream.ts";
import { Entries, ENTRY_OVERHEAD, peek } from "./entries.ts";
import { listKeys } from "./listing.ts";
import { type EntryService, JetStreamConnector } from "./store.ts";
import { sweepBlanks } from "./sweep.ts";

/** Keeps states and alarms in the name's own stream. */
export class SharedJetStream implements SharedStore {
  readonly storeId: string;
  readonly map: MapStorage;
  readonly #stream: EntityStream;
  readonly #localNode: Remoting;
  readonly #replicas: number;

  constructor(stream: EntityStream, localNode: Remoting) {
    this.map = mapStorageIn(stream);
    this.#replicas = stream.stream.plan.num_replicas;
    this.storeId = `node ${localNode.id}`;
    this.#stream = stream;
    this.#localNode = localNode;
  }

  async open(action: string): Promise<void> {
    const { label } = this.#stream;
    const { incidents } = this.#localNode;
    const { name, num_replicas, storage } = await this.#stream.open(action);
    if (num_replicas < this.#replicas) {
      incidents.log(
        "warn",
        `the entities ${label} have ${num_replicas} of the ${this.#replicas} replicas that this ` +
          `node asks for. Raise them with \`nats stream edit ${name}\``,
      );
    }
    if (storage === StorageType.Memory) {
      incidents.log(
        "warn",
        `the stream ${name} is in memory, so the states and alarms of the entities ${label} are ` +
          "lost when its servers stop. Make it with storage: file",
      );
    }
  }

  peek(key: string): Promise<Entry> {
    return peek(this.#stream, key);
  }

  scan(): AsyncIterable<string[]> {
    return listKeys(this.#stream);
  }

  attach(authorize: Authorize, onDue: (work: Due[]) => void): AttachedStore {
    const { cells, limit } = this.#localNode;
    const entries = new Entries(this.#stream, authorize);
    const alarms = new AlarmSearch(this.#stream, entries, onDue);
    const service: EntryService = {
      load: (key) => entries.load(key),
      scan: () => this.scan(),
      write: (key, state, alarm, revision, alarmBefore, blank) =>
        entries.write(key, { state, alarm, revision }, { alarm: alarmBefore, blank }),
      "(discard)": (key, revision) => entries.discard(key, revision),
    };
    const standIn = startService(cells, service);
    const stopped = new AbortController();
    return {
      connectorFor: () => new JetStreamConnector(this.storeId, standIn.key, limit - ENTRY_OVERHEAD),
      search: (partitions, keys) => alarms.search(partitions, keys),
      stopSearching() {
        alarms.close();
        stopped.abort();
      },
      cleanUpAfter: (partitions, revision) =>
        void sweepBlanks(this.#stream, new Set(partitions), revision, stopped.signal),
      retain: (wanted) => entries.retain(wanted),
      close() {
        cells.stop(standIn, { kind: "stopped" });
        return entries.flushDeletions();
      },
    };
  }
}

function mapStorageIn(entities: EntityStream): MapStorage {
  const { connection, stream } = entities;
  return {
    async read() {
      const stored = await entities.getMap();
      return stored === null ? undefined : { bytes: stored.data, revision: stored.revision };
    },
    write: (bytes, replaces) =>
      entities.putMap(bytes, replaces)
        .catch((error) => isConflict(error) ? undefined : Promise.reject(error)),
    lastRevision: async () => (await connection.manager.streams.info(stream.name)).state.last_seq,
    attempt: (action, request, options) => stream.attempt(action, request, options),
  };
}
