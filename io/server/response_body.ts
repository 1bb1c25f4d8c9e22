/** A response's body on its way out. Deno's server has no means to end one while it shuts down. */
export class ResponseBody implements UnderlyingDefaultSource<Uint8Array> {
  readonly stream: ReadableStream<Uint8Array>;
  /** Server-sent events have no end to wait for, and their client is made to connect again. */
  readonly isEndless: boolean;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #onEnd: (body: ResponseBody) => void;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #over = false;

  constructor(source: ReadableStream, headers: Headers, onEnd: (body: ResponseBody) => void) {
    this.isEndless = /^text\/event-stream/i.test(headers.get("content-type") ?? "");
    this.#reader = source.getReader();
    this.#onEnd = onEnd;
    this.stream = new ReadableStream(this, { highWaterMark: 0 });
  }

  start(controller: ReadableStreamDefaultController<Uint8Array>): void {
    this.#controller = controller;
  }

  async pull(): Promise<void> {
    try {
      const { done, value } = await this.#reader.read();
      if (this.#over) return;
      if (!done) return this.#controller.enqueue(value);
      this.#controller.close();
    } catch (error) {
      this.#controller.error(error);
    }
    this.cancel(undefined);
  }

  cancel(reason: unknown): void {
    this.#over = true;
    // There is nobody left to hear of a failure to cancel.
    this.#reader.cancel(reason).catch(() => {});
    this.#onEnd(this);
  }

  /** The client of an ordinary body must be able to tell that it is not whole. */
  cutOff(error: Error): void {
    if (this.isEndless) this.#controller.close();
    else this.#controller.error(error);
    this.cancel(error);
  }
}
