// The part that runs on the cores. It must not import the NATS client.

import type { Runtime } from "../../../actors/actor.ts";
import { sendable } from "../../../codec/sendable.ts";
import { PATIENTLY } from "../../../entities/router.ts";
import { DueIndex } from "../../../entities/stores/memory/due_index.ts";
import {
  applyChanges,
  type Commit,
  type Counts,
  type Due,
  type Entry,
  isBlank,
  type Store,
  type StoreConnector,
} from "../../../entities/stores/store.ts";
import type { ActorKey } from "../../../records/address.ts";
import type { Calls } from "../../../send/ref.ts";
import { serviceAt } from "../service.ts";

/** The main thread's side, which has the connection to NATS. It takes scalars, which cost least. */
export interface EntryService {
  load(key: string): Promise<Entry>;
  scan(): AsyncIterable<string[]>;
  /** Gives the new revision. */
  write(
    key: string,
    state: Uint8Array | undefined,
    alarm: number | undefined,
    revision: number,
    alarmBefore: number | undefined,
    blankBefore: boolean,
  ): Promise<number>;
  "(discard)"(key: string, revision: number): void;
}

export class JetStreamConnector implements StoreConnector {
  constructor(
    readonly storeId: string,
    readonly service: ActorKey,
    readonly maxStateBytes: number,
  ) {}

  connect(runtime: Runtime, onDue: (time: number) => void): Store {
    const service = serviceAt<EntryService>(runtime, this.service).with(PATIENTLY);
    return new JetStreamStore(service, this.maxStateBytes, onDue);
  }
}
sendable(JetStreamConnector, { name: "troupe/JetStreamConnector" });

/** One core's view of JetStream. It keeps its keys' alarms in memory, since JetStream cannot sort. */
class JetStreamStore implements Store {
  readonly #service: Calls<EntryService>;
  /**
   * The keys that have been loaded. The value is the revision of a blank entry, and otherwise 0.
   */
  readonly #known = new Map<string, number>();
  readonly #due = new DueIndex();
  readonly #onDue: (time: number) => void;

  /** `onDue` hears of each alarm that is new to it, whether from a marker, a load or a commit. */
  constructor(
    service: Calls<EntryService>,
    readonly maxStateBytes: number,
    onDue: (time: number) => void,
  ) {
    this.#service = service;
    this.#onDue = onDue;
  }

  async load(key: string): Promise<Entry> {
    return this.#learn(key, await this.#service.ask.load(key));
  }

  scan(): AsyncIterable<string[]> {
    return this.#service.ask.scan();
  }

  async commit({ key, base, changes }: Commit): Promise<Entry> {
    const { state, alarm } = applyChanges(base, changes);
    try {
      const revision = await this.#service.ask.write(
        key,
        state,
        alarm,
        base.revision,
        base.alarm,
        isBlank(base),
      );
      return this.#learn(key, { state, alarm, revision });
    } catch (error) {
      // It may have been stored all the same.
      this.forget(key);
      if (alarm !== undefined) this.expect({ key, time: alarm });
      throw error;
    }
  }

  due(partitions: ReadonlySet<number>, from: number): AsyncIterable<Due> {
    return this.#due.from(partitions, from);
  }

  /** Of this core's keys alone. */
  count(now: number): Promise<Counts> {
    return Promise.resolve({ queued: 0, overdue: this.#due.count(now), setAside: 0 });
  }

  close(): void {
    for (const key of this.#known.keys()) this.forget(key);
  }

  forget(key: string): void {
    const blankRevision = this.#known.get(key);
    this.#known.delete(key);
    if (blankRevision) this.#service.tell["(discard)"](key, blankRevision);
  }

  /** Notes an alarm that the key may have. The key's next load confirms or drops it. */
  expect({ key, time }: Due): void {
    if (!this.#known.has(key) && time < (this.#due.get(key) ?? Infinity)) this.#setDue(key, time);
  }

  retain(wanted: (key: string) => boolean): void {
    this.#due.retain(wanted);
  }

  #learn(key: string, entry: Entry): Entry {
    this.#known.set(key, isBlank(entry) ? entry.revision : 0);
    if (entry.alarm !== this.#due.get(key)) this.#setDue(key, entry.alarm);
    return entry;
  }

  #setDue(key: string, time: number | undefined): void {
    this.#due.set(key, time);
    if (time !== undefined) this.#onDue(time);
  }
}
