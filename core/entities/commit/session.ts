import { messageOf, refuse } from "../../util/checks.ts";
import type { Commit, Entry, Store } from "../stores/store.ts";
import { type CommitEvents, Committer } from "./committer.ts";
import { decodeState, encodeState } from "./state.ts";

/** Whom a session works for. */
export interface SessionOwner {
  readonly key: string;
  /** Such as `"ada" of "carts"`. */
  readonly title: string;
  /** Why the instance that has `session` may change nothing any more, if that is so. */
  objectionTo(session: Session): string | undefined;
  /** A change was refused, so the instance may believe what the store does not. */
  saveFailed(error: Error, byStore: boolean): void;
  /** A write of the alarm is over. It may have taken effect even if it has not surely `changed` it. */
  alarmWritten(time: number | undefined, changed: boolean): void;
  /** Whether the instance is being made, or in `onStart`. */
  readonly starting: boolean;
  isDue(alarm: number | undefined): boolean;
}

/** One instance's use of the store: what it reads, and what each of its calls changes. */
export class Session implements CommitEvents {
  readonly #owner: SessionOwner;
  readonly #maxStateBytes: number;
  readonly #committer: Committer;
  #state: unknown = undefined;
  /** The bytes that `#state` stands for. */
  #decoded: Uint8Array | undefined = undefined;
  /** Set during `onAlarm`, until the alarm is set anew. */
  #ringing = false;
  /** What was set during the start, and takes effect once the alarm that was due then has fired. */
  #nextAlarm: number | undefined = undefined;
  /** Set from the refusal of an alarm until the running code waits. */
  #refusal: unknown = undefined;

  /** Throws if the state cannot be decoded. */
  constructor(owner: SessionOwner, store: Store, loaded: Entry) {
    this.#owner = owner;
    this.#maxStateBytes = store.maxStateBytes;
    this.#committer = new Committer(owner.key, store, loaded, this);
    void this.state;
  }

  /** Resolves when nothing is left to write; is `undefined` if nothing is. */
  get writing(): Promise<void> | undefined {
    return this.#committer.writing;
  }

  get storedAlarm(): number | undefined {
    return this.#committer.stored.alarm;
  }

  get state(): unknown {
    const bytes = this.#committer.entry.state;
    if (bytes !== this.#decoded) this.#remember(bytes && decodeState(bytes), bytes);
    return this.#state;
  }

  get alarm(): number | undefined {
    return this.#nextAlarm ?? (this.#ringing ? undefined : this.#committer.entry.alarm);
  }

  /** The alarm that is to fire first, even if `alarm` has a later one. */
  get firstAlarm(): number | undefined {
    return this.#committer.entry.alarm;
  }

  save(state: unknown): Promise<void> {
    return this.#change(() => {
      const bytes = encodeState(state, this.#maxStateBytes);
      if (typeof state !== "object") this.#remember(state, bytes);
      else this.#remember(undefined, undefined);
      return this.#committer.add({ kind: "state", bytes });
    });
  }

  delete(): Promise<void> {
    return this.#change(() => {
      void this.#committer.add({ kind: "state", bytes: undefined });
      return this.#putAlarm(undefined);
    });
  }

  setAlarm(time: number | Date | undefined): Promise<void> {
    const alarm = time instanceof Date ? time.getTime() : time;
    if (alarm !== undefined && !Number.isFinite(alarm)) return this.#refuseAlarm(time);
    return this.#change(() => {
      const owner = this.#owner;
      if (alarm === undefined || !owner.starting || !owner.isDue(this.firstAlarm)) {
        return this.#putAlarm(alarm);
      }
      // Storing it would swallow the alarm that this instance may have been started for.
      this.#nextAlarm = owner.isDue(alarm) ? undefined : alarm;
      return Promise.resolve();
    });
  }

  /** The alarm stays in the store until `onAlarm` has ended well, so that a crash repeats it. */
  async ring(onAlarm: () => unknown): Promise<void> {
    this.#ringing = true;
    await onAlarm();
    if (this.#ringing) await this.setAlarm(this.#nextAlarm);
  }

  committed({ base, changes }: Commit, stored: boolean): void {
    for (const change of changes) {
      if (change.kind !== "alarm") continue;
      this.#owner.alarmWritten(change.time, stored && change.time !== base.alarm);
    }
  }

  failed(cause: unknown, byStore: boolean): Error {
    const error = this.#errorFor(cause);
    // The instance may have changed the object that it was given.
    this.#remember(undefined, undefined);
    this.#owner.saveFailed(error, byStore);
    return error;
  }

  #remember(state: unknown, bytes: Uint8Array | undefined): void {
    this.#state = state;
    this.#decoded = bytes;
  }

  /** Alone it only rejects. But changes that were to be stored with it must not be stored without. */
  #refuseAlarm(time: unknown): Promise<void> {
    try {
      refuse("set an alarm", "the time", time, "milliseconds since 1970, a Date or undefined");
    } catch (error) {
      if (this.#committer.gathering) this.#committer.fail(error);
      this.#refusal = error;
      queueMicrotask(() => this.#refusal = undefined);
      return Promise.reject(error);
    }
  }

  #putAlarm(time: number | undefined): Promise<void> {
    this.#nextAlarm = undefined;
    this.#ringing = false;
    return this.#committer.add({ kind: "alarm", time });
  }

  #change(apply: () => Promise<void>): Promise<void> {
    const objection = this.#committer.failed
      ? "an earlier save of this instance has failed"
      : this.#owner.objectionTo(this);
    if (objection !== undefined) return Promise.reject(this.#errorFor(new Error(objection)));
    try {
      if (this.#refusal !== undefined) throw this.#refusal;
      return apply();
    } catch (cause) {
      const refusal = Promise.reject(this.#committer.fail(cause));
      // It has been logged, so a save that nobody awaits is no second failure.
      refusal.catch(() => {});
      return refusal;
    }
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
