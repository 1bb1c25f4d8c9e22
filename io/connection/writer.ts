import { type Protocol, ProtocolError } from "../../protocols/mod.ts";
import { OutputBuffer } from "../../protocols/output_buffer.ts";
import { asError } from "../errors.ts";
import {
  type ByteStream,
  type DatagramStream,
  isDatagramStream,
  LARGEST_DATAGRAM,
} from "../transport/stream.ts";

const LARGEST_WRITE = 256 * 1024;
const settled = Promise.resolve();

export interface WriterEvents {
  onWritten(): void;
  onWriteFailed(error: Error): void;
}

/** The sending half of a stream: all that is sent in one pass leaves in one write. */
export class MessageWriter {
  /** Bytes that the stream has taken so far. */
  written = 0;
  readonly #stream: ByteStream | DatagramStream;
  readonly #events: WriterEvents;
  readonly #buffer = new OutputBuffer();
  readonly #datagramSizes: number[] | undefined;
  #datagramsSent = 0;
  #writing = false;
  #stopped = false;

  constructor(stream: ByteStream | DatagramStream, events: WriterEvents) {
    this.#stream = stream;
    this.#events = events;
    this.#datagramSizes = isDatagramStream(stream) ? [] : undefined;
  }

  get length(): number {
    return this.#buffer.length;
  }

  add<Out>(protocol: Protocol<unknown, Out>, message: Out): void {
    const before = this.#buffer.length;
    this.#buffer.encode(protocol, message);
    if (this.#datagramSizes !== undefined) this.#endDatagram(this.#datagramSizes, before);
    if (this.#writing) return;
    this.#writing = true;
    // Cheaper than queueMicrotask, which wraps each callback.
    settled.then(this.#write);
  }

  /** Drops what is not yet written, and gives its size. */
  stop(): number {
    const unsent = this.length;
    this.#stopped = true;
    this.#buffer.clear();
    return unsent;
  }

  #endDatagram(sizes: number[], start: number): void {
    const size = this.length - start;
    if (size > LARGEST_DATAGRAM) {
      this.#buffer.truncate(start);
      throw new ProtocolError(
        `Cannot send a datagram of ${size} bytes: the most is ${LARGEST_DATAGRAM}; split the ` +
          `message, or use tcp://`,
      );
    }
    if (size > 0) sizes.push(size);
  }

  readonly #write = (): void => {
    this.#writing = this.length > 0;
    if (!this.#writing) return;
    const size = this.#datagramSizes ? this.#nextDatagram(this.#datagramSizes) : LARGEST_WRITE;
    this.#stream.write(this.#buffer.peek(size)).then(this.#onWritten, this.#onError);
  };

  #nextDatagram(sizes: number[]): number {
    const size = sizes[this.#datagramsSent++];
    if (this.#datagramsSent * 2 >= sizes.length) {
      sizes.splice(0, this.#datagramsSent);
      this.#datagramsSent = 0;
    }
    return size;
  }

  readonly #onWritten = (count: number): void => {
    if (this.#stopped) return;
    this.written += count;
    this.#buffer.consume(count);
    this.#write();
    this.#events.onWritten();
  };

  readonly #onError = (error: unknown): void => {
    if (!this.#stopped) this.#events.onWriteFailed(asError(error));
  };
}
