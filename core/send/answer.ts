import { DONE, ReplyStream, type Step, StreamIterator } from "./reply_stream.ts";

interface Leavable {
  leave(): void;
}

/** Set while `then` makes its promise, which is no sign of anyone waiting. */
let chaining = false;

/**
 * The promise that a request gives. The caller cannot know whether the handler will stream, so it
 * can also be iterated. For finding deadlocks, it knows whether any code waits for it.
 */
export class Answer extends Promise<unknown> {
  #awaited = false;
  #request: Leavable | undefined = undefined;
  /** The calls of `then` on it: the promise that each gave, and its second argument. */
  #chains: [Answer, unknown][] | undefined = undefined;

  static {
    // `await` and `Promise.all` read this, which is the only sign that they give. Answering
    // `Promise` keeps them as fast as they are for any other.
    Object.defineProperty(Answer.prototype, "constructor", {
      get(this: Answer): unknown {
        if (chaining) return Answer;
        if (#awaited in this) this.#awaited = true;
        return Promise;
      },
    });
  }

  /** Lets its iterator stop the wait for `request`. */
  static attach(answer: Answer, request: Leavable): void {
    answer.#request = request;
  }

  /** Whether any code waits for it, or for a promise that is chained to it. */
  static isAwaited(answer: Answer): boolean {
    return answer.#awaited ||
      (answer.#chains ?? []).some(([next, reject]) => isBuiltIn(reject) || Answer.isAwaited(next));
  }

  override then<A = unknown, B = never>(
    onResult?: ((value: unknown) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    if (this.#awaited) return super.then(onResult, onError);
    chaining = true;
    try {
      const next = super.then(onResult, onError);
      (this.#chains ??= []).push([next as Promise<unknown> as Answer, onError]);
      return next;
    } finally {
      chaining = false;
    }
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
  readonly #request: Leavable | undefined;
  #stream: ReplyStream | undefined = undefined;
  #opening: Promise<void> | undefined = undefined;
  #over = false;

  constructor(answer: Promise<unknown>, request: Leavable | undefined) {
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
    this.#answer.then((reply) => void (reply instanceof ReplyStream && reply.return()), ignore);
    if (this.#stream === undefined) this.#request?.leave();
    return this.#stream?.return() ?? Promise.resolve(DONE);
  }

  async #open(): Promise<void> {
    try {
      const reply = await this.#answer;
      if (reply instanceof ReplyStream) return void (this.#stream = reply);
      throw new TypeError("Cannot iterate over this answer: its handler is not an async generator");
    } catch (error) {
      if (this.#over) return;
      this.#over = true;
      throw error;
    }
  }
}

function ignore(): void {}

/** An async function that returns a promise calls `then` with the engine's own functions. */
function isBuiltIn(callback: unknown): boolean {
  return typeof callback === "function" && callback.name === "" &&
    Function.prototype.toString.call(callback).includes("[native code]");
}

/** The answer to a request that could not be made. */
export function rejectedAnswer(error: unknown): Answer {
  return new Answer((_, reject) => reject(error));
}
