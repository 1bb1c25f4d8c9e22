import { Annex } from "../util/annex.ts";
import { DONE, type Step, StreamIterator } from "./reply_stream.ts";

/** What a promise needs of its request. See `Pending`. */
interface AwaitedAsk {
  resolve: ((value: unknown) => void) | undefined;
  reject: ((error: unknown) => void) | undefined;
  noteAwaited(): void;
  noteChained(onError: unknown): boolean;
  leave(): void;
}

const { then } = Promise.prototype;

/** Set while `then` makes its promise, which is no sign of anyone waiting. */
let chaining = false;
/** The request whose answer is being made, so that one executor serves in place of many closures. */
let latest: AwaitedAsk | undefined;

function keep(resolve: AwaitedAsk["resolve"], reject: AwaitedAsk["reject"]): void {
  latest!.resolve = resolve;
  latest!.reject = reject;
}

/** Gives a promise its request, in a field that nobody else can see. */
class Tie extends Annex {
  readonly #request: AwaitedAsk;

  constructor(promise: Promise<unknown>, request: AwaitedAsk) {
    super(promise);
    this.#request = request;
  }

  static requestOf(promise: object): AwaitedAsk | undefined {
    return #request in promise ? promise.#request : undefined;
  }
}

/**
 * The promise that a request gives. The caller cannot know whether the handler will stream, so it
 * can also be iterated. For finding deadlocks, it tells its request whether any code waits for it.
 */
export class Answer extends Promise<unknown> {
  static {
    // `await` and `Promise.all` read this, which is the only sign that they give. Answering
    // `Promise` keeps them as fast as they are for any other.
    Object.defineProperty(Answer.prototype, "constructor", {
      get(this: Answer): unknown {
        if (chaining === false) Tie.requestOf(this)?.noteAwaited();
        return Promise;
      },
    });
  }

  /** Makes the promise of a request, and gives the request the means to settle it. */
  static of(request: AwaitedAsk): Answer {
    // These stay if the stack runs out in the executor, and the promise is rejected for that.
    request.resolve = request.reject = ignore;
    latest = request;
    const answer = new Answer(keep);
    latest = undefined;
    new Tie(answer, request);
    return answer;
  }

  /** For after code that was cut off, perhaps inside `then`. */
  static recover(): void {
    chaining = false;
  }

  /** The answer to a request that could not be made. */
  static rejected(error: unknown): Answer {
    return new Answer((_, reject) => reject(error));
  }

  override then<A = unknown, B = never>(
    onResult?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const request = Tie.requestOf(this);
    const isWatched = request?.noteChained(onError) === true;
    let next;
    chaining = true;
    try {
      next = then.call(this, onResult, onError) as Promise<A | B>;
    } finally {
      chaining = false;
    }
    // Making an `Answer` to follow it would take two more promises.
    if (isWatched) new Tie(Object.setPrototypeOf(next, Answer.prototype), request);
    return next;
  }

  override finally(callback?: (() => void) | null): Promise<unknown> {
    const finish = async (): Promise<void> => await callback?.();
    return this.then(
      (value) => finish().then(() => value),
      (error) => finish().then(() => Promise.reject(error)),
    );
  }

  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return new AnswerIterator(this, Tie.requestOf(this));
  }
}

/** Not a generator, whose `return` does nothing before a `next`, and waits behind one. */
class AnswerIterator extends StreamIterator {
  readonly #answer: Promise<unknown>;
  readonly #request: AwaitedAsk | undefined;
  #stream: StreamIterator | undefined = undefined;
  #opening: Promise<void> | undefined = undefined;
  #over = false;

  constructor(answer: Promise<unknown>, request: AwaitedAsk | undefined) {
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
