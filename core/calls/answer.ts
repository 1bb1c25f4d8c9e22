import { ReplyStream } from "./reply_stream.ts";

let resolveLatest: (value: unknown) => void;
let rejectLatest: (error: unknown) => void;

function capture(resolve: (value: unknown) => void, reject: (error: unknown) => void): void {
  resolveLatest = resolve;
  rejectLatest = reject;
}

/**
 * The promise that a request gives. The caller cannot know whether the handler will stream, so it
 * can also be iterated.
 */
export class Answer extends Promise<unknown> {
  #awaited = false;

  static {
    // Both `await` and `then` read this, which is the only sign of anyone waiting for a promise.
    // Giving `Promise` keeps `await` as fast as it is for any other.
    Object.defineProperty(Answer.prototype, "constructor", {
      get(this: Answer): PromiseConstructor {
        if (#awaited in this) this.#awaited = true;
        return Promise;
      },
    });
  }

  /** Whether any code has asked to hear of its outcome. */
  static isAwaited(answer: Answer): boolean {
    return answer.#awaited;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<unknown> {
    const reply = await this;
    if (reply instanceof ReplyStream) return yield* reply;
    throw new TypeError("Cannot iterate over this answer: its handler is not an async generator");
  }
}

/** An answer with the functions that settle it, made without a closure. */
export class Deferred {
  readonly answer: Answer = new Answer(capture);
  readonly resolve: (value: unknown) => void = resolveLatest;
  readonly reject: (error: unknown) => void = rejectLatest;
}

/** The answer to a request that could not be made. */
export function rejectedAnswer(error: unknown): Answer {
  return new Answer((_, reject) => reject(error));
}
