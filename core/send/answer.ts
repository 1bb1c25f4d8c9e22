import { DONE, type Step, StreamIterator } from "./reply_stream.ts";

/** What a promise needs of its request. See `Pending`. */
interface Request {
  resolve: ((value: unknown) => void) | undefined;
  reject: ((error: unknown) => void) | undefined;
  noteAwaited(): void;
  noteChained(onError: unknown): boolean;
  leave(): void;
}

const { then } = Promise.prototype;

/** Set while `then` makes its promise, which is no sign of anyone waiting. */
let chaining = false;
/** Given to the executor of the latest answer, which is one function in place of many closures. */
let resolveLatest: (value: unknown) => void = ignore;
let rejectLatest: (error: unknown) => void = ignore;

function keep(resolve: typeof resolveLatest, reject: typeof rejectLatest): void {
  resolveLatest = resolve;
  rejectLatest = reject;
}

/**
 * The promise that a request gives. The caller cannot know whether the handler will stream, so it
 * can also be iterated. For finding deadlocks, it tells its request whether any code waits for it.
 */
export class Answer extends Promise<unknown> {
  readonly #request: Request | undefined;

  static {
    // `await` and `Promise.all` read this, which is the only sign that they give. Answering
    // `Promise` keeps them as fast as they are for any other.
    Object.defineProperty(Answer.prototype, "constructor", {
      get(this: Answer): unknown {
        if (chaining === false && #request in this) this.#request?.noteAwaited();
        return Promise;
      },
    });
  }

  private constructor(executor: typeof keep, request: Request | undefined) {
    super(executor);
    this.#request = request;
  }

  /** Makes the promise of a request, and gives the request the means to settle it. */
  static of(request: Request): Answer {
    const answer = new Answer(keep, request);
    request.resolve = resolveLatest;
    request.reject = rejectLatest;
    // If the stack runs out in the executor, the next promise rejects and finds these.
    resolveLatest = rejectLatest = ignore;
    return answer;
  }

  /** For after code that was cut off, perhaps inside `then`. */
  static recover(): void {
    chaining = false;
  }

  /** The answer to a request that could not be made. */
  static rejected(error: unknown): Answer {
    return new Answer((_, reject) => reject(error), undefined);
  }

  override then<A = unknown, B = never>(
    onResult?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const request = this.#request;
    const isWatched = request?.noteChained(onError) === true;
    let next;
    chaining = true;
    try {
      next = then.call(this, onResult, onError) as Promise<A | B>;
    } finally {
      chaining = false;
    }
    if (!isWatched) return next;
    // Twice as fast as having `then` make the subclass itself.
    const watched = new Answer(keep, request);
    next.then(resolveLatest, rejectLatest);
    resolveLatest = rejectLatest = ignore;
    return watched as Promise<A | B>;
  }

  override finally(callback?: (() => void) | null): Promise<unknown> {
    const finish = async (): Promise<void> => await callback?.();
    return this.then(
      (value) => finish().then(() => value),
      (error) => finish().then(() => Promise.reject(error)),
    );
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return new AnswerIterator(this, this.#request);
  }
}

/** Not a generator, whose `return` does nothing before a `next`, and waits behind one. */
class AnswerIterator extends StreamIterator {
  readonly #answer: Promise<unknown>;
  readonly #request: Request | undefined;
  #stream: StreamIterator | undefined = undefined;
  #opening: Promise<void> | undefined = undefined;
  #over = false;

  constructor(answer: Promise<unknown>, request: Request | undefined) {
    super();
    this.#answer = answer;
    this.#request = request;
  }

  next(): Promise<Step> {
    if (this.#over) return Promise.resolve(DONE);
    if (this.#stream !== undefined) return this.#stream.next();
    const first = this.#opening === undefined;
    // Only the first to wait hears of a failure.
    const opening = first ? this.#opening = this.#open() : this.#opening!.catch(ignore);
    return opening.then(() => this.next());
  }

  return(): Promise<Step> {
    this.#over = true;
    this.#answer.then((reply) => void (reply instanceof StreamIterator && reply.return()), ignore);
    if (this.#stream === undefined) this.#request?.leave();
    return this.#stream?.return() ?? Promise.resolve(DONE);
  }

  async #open(): Promise<void> {
    try {
      const reply = await this.#answer;
      if (reply instanceof StreamIterator) return void (this.#stream = reply);
      throw new TypeError("Cannot iterate over this answer: its handler is not an async generator");
    } catch (error) {
      if (this.#over) return;
      this.#over = true;
      throw error;
    }
  }
}

function ignore(): void {}
