import { describe } from "../../../protocols/checks.ts";
import { OutputBuffer } from "../../../protocols/output_buffer.ts";

/** Bytes. A round trip between cores for each chunk would take far longer than the chunk. */
const WINDOW = 512 * 1024;

// At each read of a chunked upload, Deno's server takes as many bytes from the socket as the read
// has room for, gives one chunk at most, and keeps the rest without limit. It gives those up only
// after 128 reads in a row, when it lets the socket rest. So reads are small, and a run is longer.
const UPLOAD_READ = 8 * 1024;
const UPLOAD_WINDOW = 2 * 128 * UPLOAD_READ;

/** Reads a body a little ahead of its receiver, from the first time that this asks. */
export class ReadAhead {
  readonly #reader: ReadableStreamDefaultReader | ReadableStreamBYOBReader;
  readonly #bytes = new OutputBuffer();
  #room: ArrayBuffer | undefined;
  #filling = false;
  #end: { failed: boolean; error?: unknown } | undefined;
  #onProgress: (() => void) | undefined;

  constructor(body: ReadableStream, isChunkedUpload: boolean) {
    this.#reader = (isChunkedUpload ? byteReaderOf(body) : undefined) ?? body.getReader();
  }

  /** Settles when the source has ended. Some of its bytes may still wait here. */
  get closed(): Promise<void> {
    return this.#reader.closed;
  }

  /** Gives all the bytes that are there, as soon as there are any. */
  async read(): Promise<{ done: boolean; value?: Uint8Array }> {
    const bytes = this.#bytes;
    while (bytes.length === 0 && this.#end === undefined) {
      void this.#fill();
      await new Promise<void>((resolve) => this.#onProgress = resolve);
    }
    if (bytes.length === 0) {
      if (this.#end!.failed) throw this.#end!.error;
      return { done: true };
    }
    const value = bytes.peek(Infinity);
    bytes.clear();
    void this.#fill();
    return { done: false, value };
  }

  cancel(reason: unknown): Promise<void> {
    return this.#reader.cancel(reason);
  }

  async #fill(): Promise<void> {
    if (this.#filling) return;
    this.#filling = true;
    const window = this.#reader instanceof ReadableStreamBYOBReader ? UPLOAD_WINDOW : WINDOW;
    while (this.#bytes.length < window && this.#end === undefined) {
      try {
        const { done, value } = await this.#readChunk();
        if (done) this.#end = { failed: false };
        else if (value instanceof Uint8Array) this.#bytes.bytes(value);
        else throw notBytes(value);
      } catch (error) {
        this.#end = { failed: true, error };
      }
      this.#onProgress?.();
    }
    this.#filling = false;
  }

  async #readChunk(): Promise<{ done: boolean; value?: unknown }> {
    const reader = this.#reader;
    if (!(reader instanceof ReadableStreamBYOBReader)) return await reader.read();
    const step = await reader.read(new Uint8Array(this.#room ?? new ArrayBuffer(UPLOAD_READ)));
    this.#room = step.value?.buffer;
    return step;
  }
}

function notBytes(chunk: unknown): TypeError {
  return new TypeError(`A body's chunks must be Uint8Arrays, and one is ${describe(chunk)}`);
}

function byteReaderOf(body: ReadableStream): ReadableStreamBYOBReader | undefined {
  try {
    return body.getReader({ mode: "byob" });
  } catch {
    return undefined;
  }
}
