import type { Change } from "../stores/changes.ts";
import { applyChanges, type Commit, type Entry, type Store } from "../stores/store.ts";

export interface CommitEvents {
  /** A commit is over. If it was not `stored`, it may have taken effect all the same. */
  committed(commit: Commit, stored: boolean): void;
  /** A change was refused at the call, or by the store. Gives the error for those who wait. */
  failed(cause: unknown, byStore: boolean): Error;
}

/** Changes that go to the store together. */
interface Batch extends PromiseWithResolvers<void> {
  changes: Change[];
}

/**
 * Gathers one instance's changes into commits. It has one under way at most, and all that is
 * changed meanwhile goes into the next.
 */
export class Committer {
  /** What the store is known to have. */
  stored: Entry;
  /** That, with the changes that are on their way. */
  entry: Entry;
  /** Resolves when nothing is left to commit; is `undefined` if nothing is. */
  writing: Promise<void> | undefined = undefined;
  /** Once a change has failed, the instance may believe what the store does not. */
  failed = false;
  readonly #key: string;
  readonly #store: Store;
  readonly #events: CommitEvents;
  #next: Batch | undefined = undefined;

  constructor(key: string, store: Store, loaded: Entry, events: CommitEvents) {
    this.#key = key;
    this.#store = store;
    this.#events = events;
    this.stored = this.entry = loaded;
  }

  /** Whether there are changes that the store has not been given yet. */
  get gathering(): boolean {
    return this.#next !== undefined;
  }

  /** Resolves when the change is durable. */
  add(change: Change): Promise<void> {
    const batch = this.#next ??= { changes: [], ...Promise.withResolvers<void>() };
    // First, since a `timeLimit` may end this anywhere.
    this.writing ??= this.#write();
    // A hot key makes many states while one commit is under way, and only the last counts.
    const earlier = batch.changes.findIndex(({ kind }) => kind === change.kind);
    batch.changes[earlier < 0 ? batch.changes.length : earlier] = change;
    this.entry = applyChanges(this.entry, [change]);
    return batch.promise;
  }

  /** Gives up all that is not yet with the store. Gives the error that those changes get. */
  fail(cause: unknown, byStore = false): Error {
    const batch = this.#next;
    this.#next = undefined;
    this.failed = true;
    this.entry = this.stored;
    const error = this.#events.failed(cause, byStore);
    if (batch !== undefined) reject(batch, error);
    return error;
  }

  async #write(): Promise<void> {
    // What the running code changes before it waits is stored as one.
    await undefined;
    for (let batch; (batch = this.#next) !== undefined;) {
      const commit = { key: this.#key, base: this.stored, changes: batch.changes };
      let stored = false;
      this.#next = undefined;
      try {
        this.stored = await this.#store.commit(commit);
        stored = true;
        if (this.failed) this.entry = this.stored;
        batch.resolve();
      } catch (cause) {
        reject(batch, this.fail(cause, true));
      }
      this.#events.committed(commit, stored);
    }
    this.writing = undefined;
  }
}

/** The failure is logged in any case, so a save that nobody awaits is no second one. */
function reject(batch: Batch, error: Error): void {
  batch.promise.catch(() => {});
  batch.reject(error);
}
