import type { Change } from "../stores/changes.ts";
import type { Commit, Entry, Store } from "../stores/store.ts";
import { ChangeSet } from "./change_set.ts";

export interface CommitEvents {
  /** A commit is over. If it was not `stored`, it may have taken effect all the same. */
  committed(commit: Commit, stored: boolean): void;
  /** A change was refused at the call, or by the store. Gives the error for those who wait. */
  failed(cause: unknown, byStore: boolean): Error;
}

/** Changes that go to the store together. */
class Batch extends ChangeSet {
  readonly end: PromiseWithResolvers<void> = Promise.withResolvers();

  /** The failure is logged in any case, so a save that nobody awaits is no second one. */
  reject(error: Error): void {
    this.end.promise.catch(() => {});
    this.end.reject(error);
  }
}

/**
 * Gathers one instance's changes into commits. It has one under way at most, and all that is
 * changed meanwhile goes into the next. That fails if the one before it does.
 */
export class Committer {
  /** What the store is known to have. */
  stored: Entry;
  /** Resolves when nothing is left to commit; is `undefined` if nothing is. */
  writing: Promise<void> | undefined = undefined;
  readonly #key: string;
  readonly #store: Store;
  readonly #events: CommitEvents;
  #sent: Batch | undefined = undefined;
  #next: Batch | undefined = undefined;
  #failed: Batch | undefined = undefined;

  constructor(key: string, store: Store, loaded: Entry, events: CommitEvents) {
    this.#key = key;
    this.#store = store;
    this.#events = events;
    this.stored = loaded;
  }

  /** Once a change has failed, the instance may believe what the store does not. */
  get failed(): boolean {
    return this.#failed !== undefined;
  }

  /** The changes that the store has not been given yet. */
  get gathered(): ChangeSet | undefined {
    return this.#next;
  }

  /** The changes that the store is busy with, unless a later change has failed. */
  get sent(): ChangeSet | undefined {
    return this.failed ? undefined : this.#sent;
  }

  /** Settles as the latest change does; is `undefined` if that is stored. */
  get durable(): Promise<void> | undefined {
    return (this.#failed ?? this.#next ?? this.#sent)?.end.promise;
  }

  /** Resolves when the change is durable. */
  add(change: Change): Promise<void> {
    const batch = this.#next ??= new Batch();
    // First, since a `timeLimit` may end this anywhere.
    this.writing ??= this.#write();
    batch.add(change);
    return batch.end.promise;
  }

  /** Gives up all that is not yet with the store. Gives the error that those changes get. */
  fail(cause: unknown, byStore = false): Error {
    const batch = this.#failed = this.#next ?? new Batch();
    this.#next = undefined;
    const error = this.#events.failed(cause, byStore);
    batch.reject(error);
    return error;
  }

  async #write(): Promise<void> {
    // What the running code changes before it waits is stored as one.
    await undefined;
    for (let batch; (batch = this.#sent = this.#next) !== undefined;) {
      const commit = { key: this.#key, base: this.stored, changes: batch.list() };
      let stored = false;
      this.#next = undefined;
      try {
        this.stored = await this.#store.commit(commit);
        stored = true;
        batch.end.resolve();
      } catch (cause) {
        batch.reject(this.fail(cause, true));
      }
      this.#events.committed(commit, stored);
    }
    this.writing = undefined;
  }
}
