/** Bytes. A round trip between cores for each chunk would take far longer than the chunk. */
const WINDOW = 512 * 1024;
/** What a chunk counts for at least. */
const LEAST_WEIGHT = 512;

/** Reads a body a little ahead of its receiver, from the first time that this asks. */
export class ReadAhead {
  readonly #reader: ReadableStreamDefaultReader;
  #chunks: unknown[] = [];
  #weight = 0;
  #filling = false;
  #end: { failed: boolean; error?: unknown } | undefined;
  #onProgress: (() => void) | undefined;

  constructor(reader: ReadableStreamDefaultReader) {
    this.#reader = reader;
  }

  /** Gives the next chunk as soon as it is there, and in `more` those behind it. */
  async read(): Promise<{ done: boolean; value: unknown; more: unknown[] }> {
    if (this.#chunks.length === 0 && this.#end === undefined) {
      void this.#fill();
      await new Promise<void>((resolve) => this.#onProgress = resolve);
    }
    const chunks = this.#chunks;
    if (chunks.length === 0 && this.#end!.failed) throw this.#end!.error;
    this.#chunks = [];
    this.#weight = 0;
    void this.#fill();
    return { done: chunks.length === 0, value: chunks.shift(), more: chunks };
  }

  async #fill(): Promise<void> {
    if (this.#filling) return;
    this.#filling = true;
    while (this.#weight < WINDOW && this.#end === undefined) {
      try {
        const { done, value } = await this.#reader.read();
        if (done) this.#end = { failed: false };
        else this.#add(value);
      } catch (error) {
        this.#end = { failed: true, error };
      }
      this.#onProgress?.();
    }
    this.#filling = false;
  }

  #add(chunk: unknown): void {
    const isBytes = chunk instanceof Uint8Array;
    // A source may fill the same buffer again when it is next pulled.
    this.#chunks.push(isBytes ? new Uint8Array(chunk) : chunk);
    this.#weight += Math.max(isBytes ? chunk.length : 0, LEAST_WEIGHT);
  }
}
