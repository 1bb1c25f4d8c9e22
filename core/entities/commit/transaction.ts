import { ChangeSet } from "./change_set.ts";

/** What one turn of a transactional entity has changed, until it is committed or discarded. */
export class Transaction extends ChangeSet {
  /** Set once its turn has let go of the mailbox, by `later`. */
  freed = false;
  /** Why it could not be committed, if that was found before its turn had ended. */
  failure: Error | undefined = undefined;
  /** The refusals that its code has not looked at. */
  #unseen: Set<Error> | undefined = undefined;
  #end: PromiseWithResolvers<void> | undefined = undefined;

  /** `mark` is its turn's. An `exclusive` turn keeps the mailbox, whatever it calls. */
  constructor(readonly mark: object, readonly exclusive: boolean) {
    super();
  }

  /** Resolves when it is on disk. Rejects if it is discarded, or the store fails. */
  get durable(): Promise<void> {
    return (this.#end ??= Promise.withResolvers()).promise;
  }

  /** A change that was refused, and that the code has gone on from without knowing. */
  get overlooked(): Error | undefined {
    return this.#unseen?.values().next().value;
  }

  /** Gives the promise of a change that is refused. Unless that is awaited, nothing is committed. */
  refuse(error: Error): Promise<void> {
    const unseen = (this.#unseen ??= new Set()).add(error);
    return WatchedRejection.of(error, () => unseen.delete(error));
  }

  committed(durable: Promise<void> | undefined): void {
    this.#end?.resolve(durable);
  }

  /** The error may tell of `earlier` commits, so it waits for them. */
  discarded(error: unknown, earlier: Promise<void> = Promise.resolve()): void {
    this.#end?.resolve(earlier.then(() => Promise.reject(error)));
  }
}

/** A rejected promise that tells when it is used. An `await` calls the `then` of a subclass. */
class WatchedRejection extends Promise<void> {
  static override readonly [Symbol.species] = Promise;
  #onUse = (): void => {};

  static of(error: Error, onUse: () => void): WatchedRejection {
    const refusal = new WatchedRejection((_, reject) => reject(error));
    refusal.catch(() => {});
    refusal.#onUse = onUse;
    return refusal;
  }

  override then<A, B>(
    onResult?: ((value: void) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.#onUse();
    return super.then(onResult, onError);
  }
}
