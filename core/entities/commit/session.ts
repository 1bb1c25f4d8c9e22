import { currentMark } from "../../util/async_context.ts";
import { messageOf, refuse } from "../../util/checks.ts";
import { type Change, codeOf, sizeOf, type TableChange, withCode } from "../stores/changes.ts";
import type { Commit, Entry, Store } from "../stores/store.ts";
import type { ChangeSet, RowChanges } from "./change_set.ts";
import { type CommitEvents, Committer } from "./committer.ts";
import { Followers } from "./followers.ts";
import { decodeState, encodeState } from "./state.ts";
import { Transaction } from "./transaction.ts";

/** For all the changes of a commit but its state, as `sizeOf` counts them. */
const MAX_COMMIT_BYTES = 64 * 1024 * 1024;
/** With more than this waiting for a slow store, a transactional entity's mailbox waits too. */
const CROWDED_BYTES = 4 * 1024 * 1024;

const RESOLVED = Promise.resolve();

/** Whom a session works for. */
export interface SessionOwner {
  readonly key: string;
  /** Such as `"ada" of "carts"`. */
  readonly title: string;
  /** Why the instance that has `session` may change nothing any more, if that is so. */
  objectionTo(session: Session): string | undefined;
  /** Whether the instance that has `session` has yet to end. */
  isLive(session: Session): boolean;
  /** A change was refused, so the instance may believe what the store does not. */
  saveFailed(error: Error, byStore: boolean): void;
  commitStored(): void;
  /** A write of the alarm is over. It may have taken effect even if it has not surely `changed` it. */
  alarmWritten(time: number | undefined, changed: boolean): void;
  /** Whether the instance is being made, or in `onStart`. */
  readonly starting: boolean;
  isDue(alarm: number | undefined): boolean;
  /** Waits as a sleep of the instance that has `session` would. */
  wait(session: Session, until: Promise<void>): Promise<void>;
}

/**
 * One instance's use of the store: what it reads, and what each of its calls changes. A read looks
 * at the running code's transaction, then at the commits that are on their way, then at the store.
 */
export class Session implements CommitEvents {
  readonly store: Store;
  /** The first error since its owner last cleared this, but for changes made after its instance's end. */
  saveError: unknown = undefined;
  readonly #owner: SessionOwner;
  readonly #committer: Committer;
  #state: unknown = undefined;
  /** The bytes that `#state` stands for. */
  #decoded: Uint8Array | undefined = undefined;
  /** Set during `onAlarm`, until the alarm is set anew. */
  #ringing = false;
  /** What was set during the start, and takes effect once the alarm that was due then has fired. */
  #nextAlarm: number | undefined = undefined;
  /** Set from the refusal of a change until the running code waits. */
  #refusal: unknown = undefined;
  /** That of the turn which holds the mailbox. */
  #open: Transaction | undefined = undefined;
  /** The marks of the turns whose transactions were discarded. Some of their code may still run. */
  #discarded: WeakSet<object> | undefined = undefined;
  #followers: Followers | undefined = undefined;

  /** Throws if the state cannot be decoded. */
  constructor(owner: SessionOwner, store: Store, loaded: Entry) {
    this.#owner = owner;
    this.store = store;
    this.#committer = new Committer(owner.key, store, loaded, this);
    void this.state;
  }

  get key(): string {
    return this.#owner.key;
  }

  get title(): string {
    return this.#owner.title;
  }

  /** Resolves when nothing is left to write; is `undefined` if nothing is. */
  get writing(): Promise<void> | undefined {
    return this.#committer.writing;
  }

  /** Resolves when all that the running code can have seen is stored; is `undefined` if it is. */
  get durable(): Promise<void> | undefined {
    return this.#transaction?.durable ?? this.#committer.durable;
  }

  get crowded(): boolean {
    return (this.#committer.gathered?.bytes ?? 0) > CROWDED_BYTES;
  }

  get followers(): Followers {
    return this.#followers ??= new Followers((until) => this.#owner.wait(this, until));
  }

  get storedAlarm(): number | undefined {
    return this.#committer.stored.alarm;
  }

  get state(): unknown {
    const { gathered, sent, stored } = this.#committer;
    const change = this.#transaction?.state ?? gathered?.state ?? sent?.state;
    const bytes = change === undefined ? stored.state : change.bytes;
    if (bytes !== this.#decoded) this.#remember(bytes && decodeState(bytes), bytes);
    return this.#state;
  }

  get alarm(): number | undefined {
    if (this.#transaction?.alarm !== undefined) return this.firstAlarm;
    return this.#nextAlarm ?? (this.#ringing ? undefined : this.firstAlarm);
  }

  /** The alarm that is to fire first, even if `alarm` has a later one. */
  get firstAlarm(): number | undefined {
    const { gathered, sent, stored } = this.#committer;
    const change = this.#transaction?.alarm ?? gathered?.alarm ?? sent?.alarm;
    return change === undefined ? stored.alarm : change.time;
  }

  /** The changes of a collection that the store may not have yet, the oldest first. */
  unstoredRows(collection: string): RowChanges[] {
    const { gathered, sent } = this.#committer;
    return [sent, gathered, this.#transaction].flatMap((set) => set?.rowsOf(collection) ?? []);
  }

  save(state: unknown): Promise<void> {
    return this.#change(() => {
      const bytes = encodeState(state, this.store.maxStateBytes);
      if (typeof state !== "object") this.#remember(state, bytes);
      else this.#remember(undefined, undefined);
      return this.#add({ kind: "state", bytes });
    });
  }

  delete(): Promise<void> {
    return this.#change(() => {
      void this.#add({ kind: "state", bytes: undefined });
      if (this.store.tables !== undefined) void this.#add({ kind: "purge" });
      return this.#add({ kind: "alarm", time: undefined });
    });
  }

  setAlarm(time: number | Date | undefined): Promise<void> {
    const alarm = time instanceof Date ? time.getTime() : time;
    try {
      if (alarm !== undefined && !Number.isFinite(alarm)) {
        refuse("set an alarm", "the time", time, "milliseconds since 1970, a Date or undefined");
      }
    } catch (error) {
      return this.#refuse(error);
    }
    return this.#change(() => {
      const owner = this.#owner;
      if (alarm === undefined || !owner.starting || !owner.isDue(this.firstAlarm)) {
        return this.#add({ kind: "alarm", time: alarm });
      }
      // Storing it would swallow the alarm that this instance may have been started for.
      this.#nextAlarm = owner.isDue(alarm) ? undefined : alarm;
      return RESOLVED;
    });
  }

  async sync(): Promise<void> {
    const transaction = this.#transaction;
    if (transaction?.empty === false) await this.#storedInTime(transaction);
    const { durable } = this.#committer;
    if (durable !== undefined) await durable;
    const objection = this.#objection();
    if (objection !== undefined) throw objection;
  }

  /** Adds what `make` gives. If that throws, the change is refused. */
  changeTables(make: () => TableChange): Promise<void> {
    let change: TableChange;
    try {
      change = make();
      this.#checkRoom(change, this.#transaction ?? this.#committer.gathered);
    } catch (error) {
      return this.#refuse(error);
    }
    return this.#change(() => this.#add(change));
  }

  /** Adds a change of the runtime's own, at the end of a handler. Throws if it cannot be stored. */
  record(change: TableChange): void {
    const objection = this.#objection();
    if (objection !== undefined) throw objection;
    void this.#add(change);
  }

  /** The alarm stays in the store until `onAlarm` has ended well, so that a crash repeats it. */
  async ring(onAlarm: () => unknown): Promise<void> {
    this.#ringing = true;
    await onAlarm();
    const isSet = !this.#ringing || this.#transaction?.alarm !== undefined;
    if (!isSet) await this.setAlarm(this.#nextAlarm);
  }

  /** Makes the running turn a transaction. Gives `undefined` if it is one already. */
  begin(exclusive: boolean): Transaction | undefined {
    if (this.#transaction !== undefined) return undefined;
    if (this.#open?.freed) this.commit(this.#open);
    return this.#open = new Transaction(currentMark()!, exclusive);
  }

  /** The running turn has called `later`. Its transaction ends when it next waits. */
  leaveMailbox(): void {
    const transaction = this.#transaction;
    if (transaction === undefined || transaction.exclusive) return;
    queueMicrotask(() => this.commit(transaction));
    transaction.freed = true;
  }

  /** Hands an open transaction to the store, or else discards it and sets its `failure`. */
  commit(transaction: Transaction): void {
    if (transaction !== this.#open) return;
    transaction.failure = transaction.overlooked ??
      (transaction.empty ? undefined : this.#objection());
    if (transaction.failure !== undefined) return this.discard(transaction, transaction.failure);
    this.#open = undefined;
    for (const change of transaction.list()) void this.#add(change);
    transaction.committed(this.#committer.durable);
  }

  discard(transaction: Transaction, error: unknown): void {
    if (transaction !== this.#open) return;
    this.#open = undefined;
    (this.#discarded ??= new WeakSet()).add(transaction.mark);
    // The handler may have changed the object that it was given.
    this.#remember(undefined, undefined);
    transaction.discarded(error, this.#committer.durable);
  }

  committed({ base, changes }: Commit, stored: boolean): void {
    if (stored) {
      this.#owner.commitStored();
      this.#followers?.committed(changes);
    }
    const last = changes.at(-1);
    if (last?.kind !== "alarm") return;
    this.#owner.alarmWritten(last.time, stored && last.time !== base.alarm);
  }

  failed(cause: unknown, byStore: boolean): Error {
    const error = this.#errorFor(cause);
    if (byStore) this.saveError ??= error;
    // The instance may have changed the object that it was given.
    this.#remember(undefined, undefined);
    this.#owner.saveFailed(error, byStore);
    return error;
  }

  /** The running code's. Code beside the mailbox has none. */
  get #transaction(): Transaction | undefined {
    const open = this.#open;
    return open !== undefined && open.mark === currentMark() ? open : undefined;
  }

  get #isDiscarded(): boolean {
    return this.#discarded?.has(currentMark()!) === true;
  }

  /** A handler that waited for its own commit would wait for ever. */
  async #storedInTime(transaction: Transaction): Promise<void> {
    const durable = handled(transaction.durable);
    // The running code may be about to end its handler, or to call `later`.
    await undefined;
    if (transaction !== this.#open || transaction.freed) return await durable;
    throw new TypeError(
      `Cannot sync ${this.title}: a transactional handler's changes are committed when it ends. ` +
        "Enqueue a message for what must follow them, or do that behind ctx.later()",
    );
  }

  #remember(state: unknown, bytes: Uint8Array | undefined): void {
    this.#state = state;
    this.#decoded = bytes;
  }

  #checkRoom(change: Change, others: ChangeSet | undefined): void {
    if ((others?.bytes ?? 0) + sizeOf(change) <= MAX_COMMIT_BYTES) return;
    throw new RangeError(
      `Cannot save ${this.title}: one commit would take more than the limit of ` +
        `${MAX_COMMIT_BYTES} bytes. Spread its changes over several`,
    );
  }

  /** Alone it only rejects. But changes that were to be stored with it must not be stored without. */
  #refuse(error: unknown): Promise<void> {
    this.#note(error);
    const transaction = this.#transaction;
    if (transaction !== undefined) return transaction.refuse(error as Error);
    if (this.#isDiscarded) return handled(Promise.reject(error));
    if (this.#committer.gathered !== undefined) this.#committer.fail(error);
    this.#refusal = error;
    queueMicrotask(() => this.#refusal = undefined);
    return Promise.reject(error);
  }

  #add(change: Change): Promise<void> {
    const transaction = this.#transaction;
    if (transaction !== undefined) {
      transaction.add(change);
      return RESOLVED;
    }
    if (change.kind === "alarm") {
      this.#nextAlarm = undefined;
      this.#ringing = false;
    }
    return this.#committer.add(change);
  }

  #change(apply: () => Promise<void>): Promise<void> {
    const objection = this.#objection();
    const transaction = this.#transaction;
    if (objection !== undefined) {
      if (transaction !== undefined) return transaction.refuse(objection);
      return this.#isDiscarded ? handled(Promise.reject(objection)) : Promise.reject(objection);
    }
    try {
      if (this.#refusal !== undefined && transaction === undefined) throw this.#refusal;
      return apply();
    } catch (cause) {
      if (transaction !== undefined) return transaction.refuse(this.#errorFor(cause));
      return handled(Promise.reject(this.#committer.fail(cause)));
    }
  }

  #objection(): Error | undefined {
    const objection = this.#committer.failed
      ? "an earlier save of this instance has failed"
      : this.#isDiscarded
      ? "the handler that started this code has failed, and its changes were discarded"
      : this.#owner.objectionTo(this);
    return objection === undefined ? undefined : this.#errorFor(new Error(objection));
  }

  #errorFor(cause: unknown): Error {
    const error = failure(`save ${this.title}`, cause);
    this.#note(error);
    return error;
  }

  /** Work that a stop has cut off, such as a workflow's step, may go on for a moment. */
  #note(error: unknown): void {
    if (this.#owner.isLive(this)) this.saveError ??= error;
  }
}

/** For a failure that has been reported already, so that a change which nobody awaits is no second. */
function handled(refusal: Promise<void>): Promise<void> {
  refusal.catch(() => {});
  return refusal;
}

/** An error that says what failed, of the same kind as its cause. `action` follows "Cannot". */
export function failure(action: string, cause: unknown): Error {
  const Failure = [TypeError, RangeError].find((Class) => cause instanceof Class) ?? Error;
  return withCode(new Failure(`Cannot ${action}: ${messageOf(cause)}`, { cause }), codeOf(cause));
}
