import { MemoryStore } from "../../../entities/stores/memory/store.ts";
import { PATIENTLY } from "../../../entities/router.ts";
import type { Entry, Loaded, Store, StoredAlarm } from "../../../entities/stores/store.ts";
import type { Calls, Ref } from "../../../send/ref.ts";

/** The main thread's side, which has the connection to NATS. It takes scalars, which cost least. */
export interface StoreService {
  load(key: string): Loaded;
  write(
    key: string,
    state: Uint8Array | undefined,
    alarm: number | undefined,
    revision: number,
    alarmBefore: number | undefined,
    blankBefore: boolean,
  ): number;
  "(discard)"(key: string, revision: number): void;
  /** The hosts are about to stop. */
  shut(): void;
}

/** What is known of the entry of a key that is in use. */
interface Known {
  revision: number;
  alarm: number | undefined;
  blank: boolean;
}

/** One core's view of JetStream. It keeps its keys' alarms in memory, since JetStream cannot sort. */
export class CoreStore implements Store {
  readonly #service: Calls<StoreService>;
  readonly #known = new Map<string, Known>();
  readonly #alarms = new MemoryStore();
  readonly #onAlarm: (time: number) => void;

  /** `onAlarm` hears of each alarm that is new to it, whether from a marker, a load or a write. */
  constructor(
    service: Ref<StoreService>,
    readonly maxStateBytes: number,
    onAlarm: (time: number) => void,
  ) {
    this.#service = service.with(PATIENTLY);
    this.#onAlarm = onAlarm;
  }

  async load(key: string): Promise<Loaded> {
    const loaded = await this.#service.ask.load(key);
    this.#learn(key, loaded, loaded.revision);
    return loaded;
  }

  async write(key: string, entry: Entry, revision: number): Promise<number> {
    const { alarm, state } = entry;
    const before = this.#known.get(key)!;
    try {
      revision = await this.#service.ask.write(
        key,
        state,
        alarm,
        revision,
        before.alarm,
        before.blank,
      );
    } catch (error) {
      // It may have been stored all the same.
      this.#known.delete(key);
      if (alarm !== undefined) this.suggestAlarm(key, alarm);
      throw error;
    }
    this.#learn(key, entry, revision);
    return revision;
  }

  forget(key: string): void {
    const known = this.#known.get(key);
    this.#known.delete(key);
    if (known?.blank && known.revision > 0) this.#service.tell["(discard)"](key, known.revision);
  }

  alarms(partitions: ReadonlySet<number>, from: number): AsyncIterable<StoredAlarm> {
    return this.#alarms.alarms(partitions, from);
  }

  /** A key may have this alarm, which its next load will tell. */
  suggestAlarm(key: string, time: number): void {
    if (this.#known.has(key) || time >= (this.#alarms.alarmOf(key) ?? Infinity)) return;
    this.#setAlarm(key, time);
  }

  keepAlarms(wanted: (key: string) => boolean): void {
    this.#alarms.retain(wanted);
  }

  close(): void {
    for (const key of this.#known.keys()) this.forget(key);
  }

  #learn(key: string, { alarm, state }: Entry, revision: number): void {
    this.#known.set(key, { revision, alarm, blank: state === undefined && alarm === undefined });
    if (alarm !== this.#alarms.alarmOf(key)) this.#setAlarm(key, alarm);
  }

  #setAlarm(key: string, alarm: number | undefined): void {
    void this.#alarms.write(key, { state: undefined, alarm });
    if (alarm !== undefined) this.#onAlarm(alarm);
  }
}
