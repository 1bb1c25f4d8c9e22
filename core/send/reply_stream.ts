import { STREAM_WINDOW } from "./flow.ts";

/** What a stream's consumer says to the request behind it. */
export interface StreamSource {
  /** Lets the producer send items of this much more weight. */
  credit(weight: number): void;
  /** The consumer has begun, or ceased, to wait for an item. */
  starving(starving: boolean): void;
  cancel(): void;
}

type Step = IteratorResult<unknown, undefined>;

const DONE: Step = Object.freeze({ done: true, value: undefined });

/** The consuming end of a streamed reply. A failure arrives after the items before it. */
export class ReplyStream implements AsyncIterableIterator<unknown, undefined> {
  readonly #source: StreamSource;
  #items: { readonly value: unknown; readonly weight: number }[] = [];
  readonly #readers: PromiseWithResolvers<Step>[] = [];
  #owed = 0;
  #ended = false;
  #failure: { readonly error: unknown } | undefined = undefined;

  constructor(source: StreamSource) {
    this.#source = source;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<Step> {
    const reader = Promise.withResolvers<Step>();
    this.#readers.push(reader);
    this.#serve();
    return reader.promise;
  }

  return(): Promise<Step> {
    if (!this.#ended) this.#source.cancel();
    this.#items = [];
    this.end(undefined);
    return Promise.resolve(DONE);
  }

  push(value: unknown, weight: number): void {
    this.#items.push({ value, weight });
    this.#serve();
  }

  end(failure: { readonly error: unknown } | undefined): void {
    this.#ended = true;
    this.#failure = failure;
    this.#serve();
  }

  #serve(): void {
    while (this.#readers.length > 0 && (this.#items.length > 0 || this.#ended)) {
      const reader = this.#readers.shift()!;
      const item = this.#items.shift();
      if (item !== undefined) {
        this.#owed += item.weight;
        reader.resolve({ done: false, value: item.value });
      } else if (this.#failure === undefined) reader.resolve(DONE);
      else {
        reader.reject(this.#failure.error);
        this.#failure = undefined;
      }
    }
    if (this.#ended) return;
    this.#source.starving(this.#readers.length > 0);
    if (this.#owed < STREAM_WINDOW / 2) return;
    this.#source.credit(this.#owed);
    this.#owed = 0;
  }
}
