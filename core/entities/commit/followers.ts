import type { Change } from "../stores/changes.ts";

/** Waits for `until`, as an actor's sleep does: a stop, or leaving its stream, ends that. */
type Wait = (until: Promise<void>) => Promise<void>;

export interface Follower extends Disposable {
  /** Resolves once rows have been committed since the last call, or since it was made. */
  next(): Promise<void>;
}

/** Those who wait for new rows in one instance's collections. */
export class Followers {
  readonly #wait: Wait;
  readonly #byCollection = new Map<string, Set<() => void>>();

  constructor(wait: Wait) {
    this.#wait = wait;
  }

  add(collection: string): Follower {
    const listeners = this.#byCollection.getOrInsertComputed(collection, () => new Set());
    let news = Promise.withResolvers<void>();
    const listener = (): void => news.resolve();
    listeners.add(listener);
    return {
      next: async () => {
        await this.#wait(news.promise);
        news = Promise.withResolvers();
      },
      [Symbol.dispose]: () => {
        if (listeners.delete(listener) && listeners.size === 0) {
          this.#byCollection.delete(collection);
        }
      },
    };
  }

  committed(changes: readonly Change[]): void {
    const changed = new Set(changes.map((change) => change.kind === "row" && change.collection));
    for (const name of changed) if (name) this.#byCollection.get(name)?.forEach((hear) => hear());
  }
}
