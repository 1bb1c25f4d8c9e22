import { ReplyStream } from "./reply_stream.ts";

/** Set while `then` makes its promise, which is no sign of anyone waiting. */
let chaining = false;

/**
 * The promise that a request gives. The caller cannot know whether the handler will stream, so it
 * can also be iterated. For finding deadlocks, it knows whether any code waits for it.
 */
export class Answer extends Promise<unknown> {
  #awaited = false;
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
    const next = super.then(onResult, onError);
    chaining = false;
    (this.#chains ??= []).push([next as Promise<unknown> as Answer, onError]);
    return next;
  }

  override finally(callback?: (() => void) | null): Promise<unknown> {
    const finish = async (): Promise<void> => await callback?.();
    return this.then(
      (value) => finish().then(() => value),
      (error) => finish().then(() => Promise.reject(error)),
    );
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<unknown> {
    const reply = await this;
    if (reply instanceof ReplyStream) return yield* reply;
    throw new TypeError("Cannot iterate over this answer: its handler is not an async generator");
  }
}

/** An async function that returns a promise calls `then` with the engine's own functions. */
function isBuiltIn(callback: unknown): boolean {
  return typeof callback === "function" && callback.name === "" &&
    Function.prototype.toString.call(callback).includes("[native code]");
}

/** The answer to a request that could not be made. */
export function rejectedAnswer(error: unknown): Answer {
  return new Answer((_, reject) => reject(error));
}
