import { messageOf, refuse } from "../../util/checks.ts";
import { decodeState, encodeState } from "./state.ts";
import { type Entry, type Loaded, NO_ENTRY, type Store } from "../stores/store.ts";
import type { EntityStorage } from "../types.ts";

const NOT_DECODED = Symbol("not decoded");

/** Whom one instance's storage works for. */
export interface StorageOwner {
  readonly key: string;
  /** Such as `"ada" of "carts"`. */
  readonly title: string;
  /** Why the instance that has `storage` may change nothing any more, if that is so. */
  objectionTo(storage: Storage): string | undefined;
  /** A change was refused, so the instance may believe what the store does not. */
  saveFailed(error: Error): void;
  /** A write of the alarm is over, and may have taken effect even if it failed. */
  alarmWritten(time: number | undefined, surely: boolean): void;
}

/**
 * `this.entity` of one instance. It has one write under way at most, and all that is changed
 * meanwhile goes into the next.
 */
export class Storage implements EntityStorage<unknown> {
  readonly #owner: StorageOwner;
  readonly #store: Store;
  #stored: Entry;
  #wanted: Entry;
  #revision: number;
  #state: unknown = NOT_DECODED;
  /** Set during `onAlarm`, until the alarm is set anew. */
  #ringing = false;
  #alarmChanged = false;
  #failed = false;
  #next: PromiseWithResolvers<void> | undefined = undefined;
  #writing: Promise<void> | undefined = undefined;

  /** Throws if the state cannot be decoded. */
  constructor(owner: StorageOwner, store: Store, loaded: Loaded) {
    this.#owner = owner;
    this.#store = store;
    this.#stored = this.#wanted = loaded;
    this.#revision = loaded.revision;
    void this.state;
  }

  // Static, so that an entity finds nothing but its own members on the object.

  /** Resolves when nothing is left to write; is `undefined` if nothing is. */
  static writing(storage: Storage): Promise<void> | undefined {
    return storage.#writing;
  }

  static storedAlarm(storage: Storage): number | undefined {
    return storage.#stored.alarm;
  }

  /** The alarm stays in the store until `onAlarm` has ended well, so that a crash repeats it. */
  static async ring(storage: Storage, onAlarm: () => unknown): Promise<void> {
    storage.#ringing = true;
    await onAlarm();
    if (storage.#ringing) await storage.setAlarm(undefined);
  }

  get key(): string {
    return this.#owner.key;
  }

  get state(): unknown {
    if (this.#state !== NOT_DECODED) return this.#state;
    const bytes = this.#wanted.state;
    return this.#state = bytes && decodeState(bytes);
  }

  get alarm(): number | undefined {
    return this.#ringing ? undefined : this.#wanted.alarm;
  }

  save(state: unknown): Promise<void> {
    return this.#change(() => {
      const bytes = encodeState(state, this.#store.maxStateBytes);
      this.#wanted = { state: bytes, alarm: this.#wanted.alarm };
      this.#state = typeof state === "object" ? NOT_DECODED : state;
    });
  }

  delete(): Promise<void> {
    return this.#change(() => {
      this.#putAlarm(NO_ENTRY);
      this.#state = undefined;
    });
  }

  setAlarm(time: number | Date | undefined): Promise<void> {
    const alarm = time instanceof Date ? time.getTime() : time;
    if (alarm !== undefined && !Number.isFinite(alarm)) {
      const wanted = "milliseconds since 1970, a Date or undefined";
      return Promise.try(() => refuse("set an alarm", "the time", time, wanted));
    }
    return this.#change(() => this.#putAlarm({ state: this.#wanted.state, alarm }));
  }

  #putAlarm(entry: Entry): void {
    this.#wanted = entry;
    this.#ringing = false;
    this.#alarmChanged = true;
  }

  #change(apply: () => void): Promise<void> {
    const objection = this.#failed
      ? "an earlier save of this instance has failed"
      : this.#owner.objectionTo(this);
    if (objection !== undefined) return Promise.reject(this.#errorFor(new Error(objection)));
    const next = this.#next ??= Promise.withResolvers();
    this.#writing ??= this.#write();
    try {
      apply();
    } catch (cause) {
      this.#fail(cause);
    }
    return next.promise;
  }

  async #write(): Promise<void> {
    // What the running code changes before it waits is stored as one.
    await undefined;
    for (let batch; (batch = this.#next) !== undefined;) {
      const entry = this.#wanted;
      const alarmChanged = this.#alarmChanged;
      this.#next = undefined;
      this.#alarmChanged = false;
      try {
        this.#revision = await this.#store.write(this.key, entry, this.#revision);
        this.#stored = entry;
        if (this.#failed) this.#rollBack();
        batch.resolve();
      } catch (cause) {
        reject(batch, this.#fail(cause));
      }
      if (alarmChanged) this.#owner.alarmWritten(entry.alarm, this.#stored === entry);
    }
    this.#writing = undefined;
  }

  /** Gives up all that is not yet with the store. */
  #fail(cause: unknown): Error {
    const error = this.#errorFor(cause);
    if (this.#next !== undefined) reject(this.#next, error);
    this.#next = undefined;
    this.#failed = true;
    this.#rollBack();
    this.#owner.saveFailed(error);
    return error;
  }

  #rollBack(): void {
    this.#wanted = this.#stored;
    this.#state = NOT_DECODED;
  }

  #errorFor(cause: unknown): Error {
    return failure(`save ${this.#owner.title}`, cause);
  }
}

/** An error that says what failed, of the same kind as its cause. `action` follows "Cannot". */
export function failure(action: string, cause: unknown): Error {
  const Failure = [TypeError, RangeError].find((Class) => cause instanceof Class) ?? Error;
  return new Failure(`Cannot ${action}: ${messageOf(cause)}`, { cause });
}

/** The failure is logged in any case, so a save that nobody awaits is no second one. */
function reject(batch: PromiseWithResolvers<void>, error: Error): void {
  batch.promise.catch(() => {});
  batch.reject(error);
}
