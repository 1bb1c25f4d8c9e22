/** Bytes. Deno asks for more while it still has two such pieces to write. */
export const PIECE = 64 * 1024;
/** Milliseconds. */
const LONGEST_TAIL = 3000;

/**
 * A response's body, wrapped so that it can be ended: `Deno.serve`'s shutdown would wait for it.
 */
export class ResponseBody implements UnderlyingDefaultSource<Uint8Array> {
  readonly stream: ReadableStream<Uint8Array>;
  /** Server-sent events have no end to wait for, and their client is made to connect again. */
  readonly isEndless: boolean;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #onEnd: (tail: number) => void;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #rest: Uint8Array | undefined;
  #gaveAt = Infinity;
  /** The longest that Deno has waited for the client to make room. */
  #longestWait = 0;
  #over = false;

  /**
   * @param onEnd Is given the milliseconds that the last pieces may take to leave. Deno does not
   * tell when they have, so this goes by the client's pace.
   */
  constructor(source: ReadableStream, isEndless: boolean, onEnd: (tail: number) => void) {
    this.isEndless = isEndless;
    this.#reader = source.getReader();
    this.#onEnd = onEnd;
    this.stream = new ReadableStream(this, { highWaterMark: 0 });
  }

  start(controller: ReadableStreamDefaultController<Uint8Array>): void {
    this.#controller = controller;
  }

  async pull(): Promise<void> {
    this.#longestWait = Math.max(this.#longestWait, performance.now() - this.#gaveAt);
    if (this.#rest !== undefined) return this.#give(this.#rest);
    try {
      const { done, value } = await this.#reader.read();
      if (this.#over) return;
      if (!done) return this.#give(value);
      this.#controller.close();
      this.#onEnd(Math.min(2 * this.#longestWait, LONGEST_TAIL));
    } catch (error) {
      this.#controller.error(error);
      this.cancel(error);
    }
  }

  cancel(reason: unknown): void {
    this.#over = true;
    // There is nobody left to hear of a failure to cancel.
    this.#reader.cancel(reason).catch(() => {});
    this.#onEnd(0);
  }

  /** The client of an ordinary body must be able to tell that it is not whole. */
  cutOff(error: Error): void {
    if (this.isEndless) this.#controller.close();
    else this.#controller.error(error);
    this.cancel(error);
  }

  #give(chunk: Uint8Array): void {
    const isLarge = chunk instanceof Uint8Array && chunk.length > PIECE;
    this.#rest = isLarge ? chunk.subarray(PIECE) : undefined;
    this.#gaveAt = performance.now();
    this.#controller.enqueue(isLarge ? chunk.subarray(0, PIECE) : chunk);
  }
}
