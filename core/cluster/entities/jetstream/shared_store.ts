import type { Due, Entry } from "../../../entities/stores/store.ts";
import type { Switchboard } from "../../remote/switchboard.ts";
import type { AttachedStore, Authorize, SharedStore } from "../placement/shared_store.ts";
import { startService } from "../service.ts";
import { AlarmSearch } from "./alarm_search.ts";
import type { EntityStream } from "./entity_stream.ts";
import { Entries, ENTRY_OVERHEAD, peek } from "./entries.ts";
import { type EntryService, JetStreamConnector } from "./store.ts";

/** Keeps states and alarms in the name's own stream. */
export class SharedJetStream implements SharedStore {
  readonly storeId: string;
  readonly #stream: EntityStream;
  readonly #site: Switchboard;

  constructor(stream: EntityStream, site: Switchboard) {
    this.storeId = `node ${site.id}`;
    this.#stream = stream;
    this.#site = site;
  }

  peek(key: string): Promise<Entry> {
    return peek(this.#stream, key);
  }

  scan(): AsyncIterable<string[]> {
    return this.#stream.keys();
  }

  attach(authorize: Authorize, onDue: (work: Due[]) => void): AttachedStore {
    const { cells, limit } = this.#site;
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
    return {
      connector: new JetStreamConnector(this.storeId, standIn.key, limit - ENTRY_OVERHEAD),
      search: (partitions, keys) => alarms.search(partitions, keys),
      stopSearching: () => alarms.close(),
      retain: (wanted) => entries.forgetMarkers(wanted),
      close() {
        cells.stop(standIn, { kind: "stopped" });
        return entries.tidied();
      },
    };
  }
}
