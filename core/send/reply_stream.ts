import { STREAM_WINDOW } from "./flow.ts";
import type { Rejectable } from "./stacks.ts";

/** What a stream's consumer says to the request behind it. */
export interface StreamSource {
  /** Lets the producer send items of this much more weight. */
  credit(weight: number): void;
  /** The consumer has begun, or ceased, to wait for an item. */
  starving(starving: boolean): void;
  cancel(): void;
  /** The asker's. The request stops listening once the last item has arrived, read or not. */
  readonly signal?: AbortSignal;
}

interface Failure {
  readonly error: unknown;
  /** Rejects the read that meets it, if more is to be done than that. */
  readonly fail?: (read: Rejectable) => void;
}

export type Step = IteratorResult<unknown, undefined>;

export const DONE: Step = Object.freeze({ done: true, value: undefined });

/** Has all the ways of leaving that an async generator has. */
export abstract class StreamIterator implements AsyncIterableIterator<unknown, undefined> {
  abstract next(): Promise<Step>;
  abstract return(): Promise<Step>;

  async throw(error: unknown): Promise<Step> {
    await this.return();
    throw error;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}

/** The consuming end of a streamed reply. A failure arrives after the items before it. */
export class ReplyStream extends StreamIterator {
  readonly #source: StreamSource;
  #items: { readonly value: unknown; readonly weight: number }[] = [];
  readonly #readers: PromiseWithResolvers<Step>[] = [];
  #owed = 0;
  #ended = false;
  /** Whether its consumer has left, or has been given the end. */
  #over = false;
  /** Whether no more reads can come. */
  #dropped = false;
  #failure: Failure | undefined = undefined;

  constructor(source: StreamSource) {
    super();
    this.#source = source;
  }

  /** Whether its consumer waits for an item. */
  get starving(): boolean {
    return this.#readers.length > 0;
  }

  next(): Promise<Step> {
    const { signal } = this.#source;
    if (signal?.aborted && !this.#over) {
      this.dropUnread();
      this.#failure = { error: signal.reason };
    }
    const reader = Promise.withResolvers<Step>();
    this.#readers.push(reader);
    this.#serve();
    return reader.promise;
  }

  return(): Promise<Step> {
    const open = !this.#ended;
    this.#over = true;
    this.dropUnread();
    this.#failure = undefined;
    this.end(undefined);
    if (open) this.#source.cancel();
    return Promise.resolve(DONE);
  }

  /** No more reads can come. It is left once those under way are served. */
  dropped(): void {
    this.#dropped = true;
    if (!this.starving) void this.return();
  }

  dropUnread(): void {
    this.#items = [];
  }

  push(value: unknown, weight: number): void {
    if (this.#ended) return;
    this.#items.push({ value, weight });
    this.#serve();
  }

  end(failure: Failure | undefined): void {
    if (!this.#ended) this.#failure = failure;
    this.#ended = true;
    this.#serve();
  }

  #serve(): void {
    while (this.#readers.length > 0 && (this.#items.length > 0 || this.#ended)) {
      const reader = this.#readers.shift()!;
      const item = this.#items.shift();
      this.#over ||= item === undefined;
      if (item !== undefined) {
        this.#owed += item.weight;
        reader.resolve({ done: false, value: item.value });
      } else if (this.#failure === undefined) reader.resolve(DONE);
      else {
        if (this.#failure.fail === undefined) reader.reject(this.#failure.error);
        else this.#failure.fail(reader);
        this.#failure = undefined;
      }
    }
    if (this.#ended) return;
    if (this.#dropped && !this.starving) return void this.return();
    this.#source.starving(this.starving);
    if (this.#owed < STREAM_WINDOW / 2) return;
    this.#source.credit(this.#owed);
    this.#owed = 0;
  }
}

const droppedReaders = new FinalizationRegistry<ReplyStream>((stream) => stream.dropped());

/**
 * Reads a `ReplyStream`, and leaves it when it is collected. No time-out could tell a reader that is
 * slow from one that is gone. The stream itself is never collected, since its request has it.
 */
export class DroppableReader extends StreamIterator {
  readonly #stream: ReplyStream;

  constructor(stream: ReplyStream) {
    super();
    droppedReaders.register(this, this.#stream = stream);
  }

  next(): Promise<Step> {
    return this.#stream.next();
  }

  return(): Promise<Step> {
    return this.#stream.return();
  }
}
