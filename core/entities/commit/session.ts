import { messageOf, refuse } from "../../util/checks.ts";
import type { Change, Entry, Store } from "../stores/store.ts";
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
  saveFailed(error: Error): void;
  /** A write of the alarm is over, and may have taken effect even if it failed. */
  alarmWritten(time: number | undefined, surely: boolean): void;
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
    return this.#ringing ? undefined : this.#committer.entry.alarm;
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
    if (alarm !== undefined && !Number.isFinite(alarm)) {
      const wanted = "milliseconds since 1970, a Date or undefined";
      return Promise.try(() => refuse("set an alarm", "the time", time, wanted));
    }
    return this.#change(() => this.#putAlarm(alarm));
  }

  /** The alarm stays in the store until `onAlarm` has ended well, so that a crash repeats it. */
  async ring(onAlarm: () => unknown): Promise<void> {
    this.#ringing = true;
    await onAlarm();
    if (this.#ringing) await this.setAlarm(undefined);
  }

  committed(changes: readonly Change[], stored: boolean): void {
    for (const change of changes) {
      if (change.kind === "alarm") this.#owner.alarmWritten(change.time, stored);
    }
  }

  failed(cause: unknown): Error {
    const error = this.#errorFor(cause);
    // The instance may have changed the object that it was given.
    this.#remember(undefined, undefined);
    this.#owner.saveFailed(error);
    return error;
  }

  #remember(state: unknown, bytes: Uint8Array | undefined): void {
    this.#state = state;
    this.#decoded = bytes;
  }

  #putAlarm(time: number | undefined): Promise<void> {
    this.#ringing = false;
    return this.#committer.add({ kind: "alarm", time });
  }

  #change(apply: () => Promise<void>): Promise<void> {
    const objection = this.#committer.failed
      ? "an earlier save of this instance has failed"
      : this.#owner.objectionTo(this);
    if (objection !== undefined) return Promise.reject(this.#errorFor(new Error(objection)));
    try {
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
