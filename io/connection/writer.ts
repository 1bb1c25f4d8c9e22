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
  #stream: ByteStream | DatagramStream;
  readonly #events: WriterEvents;
  readonly #buffer = new OutputBuffer();
  readonly #datagramSizes: number[] | undefined;
  #datagramsSent = 0;
  #writing = false;
  #stopped = false;
  /** While suspended: the position at which writing pauses, and the callback for reaching it. */
  #hold: { readonly at: number; readonly reached: () => void } | undefined;

  constructor(stream: ByteStream | DatagramStream, events: WriterEvents) {
    this.#stream = stream;
    this.#events = events;
    this.#datagramSizes = isDatagramStream(stream) ? [] : undefined;
  }

  get length(): number {
    return this.#buffer.length;
  }

  /** Whether all is written. An empty datagram waits without adding to `length`. */
  get isFlushed(): boolean {
    return this.length === 0 && !this.#datagramSizes?.length;
  }

  add<Out>(protocol: Protocol<unknown, Out>, message: Out): void {
    const before = this.#buffer.length;
    this.#buffer.encode(protocol, message);
    if (this.#datagramSizes !== undefined) this.#endDatagram(this.#datagramSizes, before);
    this.#start();
  }

  /** Holds back what is added from now on. Resolves once all before it is written, or dropped. */
  suspend(): Promise<void> {
    return new Promise((reached) => {
      this.#hold = { at: this.written + this.length, reached };
      this.#start();
    });
  }

  resume(stream: ByteStream): void {
    this.#stream = stream;
    this.#hold = undefined;
    this.#start();
  }

  /** Drops what is not yet written, and gives its size. */
  stop(): number {
    const unsent = this.length;
    this.#stopped = true;
    this.#buffer.clear();
    this.#datagramSizes?.splice(0);
    this.#hold?.reached();
    return unsent;
  }

  #endDatagram(sizes: number[], start: number): void {
    const size = this.length - start;
    if (size > LARGEST_DATAGRAM) {
      this.#buffer.truncate(start);
      throw tooLarge(size);
    }
    sizes.push(size);
  }

  #dropDatagram(sizes: number[]): void {
    if (++this.#datagramsSent * 2 < sizes.length) return;
    sizes.splice(0, this.#datagramsSent);
    this.#datagramsSent = 0;
  }

  #start(): void {
    if (this.#writing) return;
    this.#writing = true;
    // Cheaper than queueMicrotask, which wraps each callback.
    settled.then(this.#write);
  }

  readonly #write = (): void => {
    const hold = this.#hold;
    const allowed = hold === undefined ? LARGEST_WRITE : hold.at - this.written;
    this.#writing = allowed > 0 && !this.isFlushed;
    if (!this.#writing) return hold?.reached();
    const size = this.#datagramSizes?.[this.#datagramsSent] ?? Math.min(allowed, LARGEST_WRITE);
    this.#stream.write(this.#buffer.peek(size)).then(this.#onWritten, this.#onError);
  };

  readonly #onWritten = (count: number): void => {
    if (this.#stopped) return;
    this.written += count;
    this.#buffer.consume(count);
    if (this.#datagramSizes !== undefined) this.#dropDatagram(this.#datagramSizes);
    this.#write();
    this.#events.onWritten();
  };

  readonly #onError = (error: unknown): void => {
    if (!this.#stopped) this.#events.onWriteFailed(asError(error));
  };
}

/** The datagram for a message that has no connection yet. */
export function encodeDatagram<Out>(protocol: Protocol<unknown, Out>, message: Out): Uint8Array {
  const buffer = new OutputBuffer();
  buffer.encode(protocol, message);
  if (buffer.length > LARGEST_DATAGRAM) throw tooLarge(buffer.length);
  return buffer.peek(Infinity).slice();
}

function tooLarge(size: number): ProtocolError {
  return new ProtocolError(
    `Cannot send a datagram of ${size} bytes: the most is ${LARGEST_DATAGRAM}; split the ` +
      `message, or use tcp://`,
  );
}
