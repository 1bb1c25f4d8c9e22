import { decodeEmpty, FrameReader } from "../../protocols/frame_reader.ts";
import type { Protocol } from "../../protocols/mod.ts";
import { asError, failure } from "../errors.ts";
import type { ByteStream, CloseFrame, DatagramStream } from "../transport/stream.ts";
import type { Warn } from "../options.ts";

/** The first byte of a TLS handshake record. */
const TLS_HANDSHAKE = 0x16;

/** How the input ended: with an `error` unless in order, and with the close frame of a WebSocket. */
export interface InputEnd {
  error?: Error;
  frame?: CloseFrame;
}

/** The results of reads that nobody has used. The last read may still be pending. */
export type Unread = (Uint8Array | Error | Promise<Uint8Array | Error>)[];

/** The receiving half of a stream. It reads only when asked to, which is the backpressure. */
export interface MessageReader<In> {
  /** Bytes read and not yet decoded. */
  readonly length: number;
  /** Whether it has asked the peer for more and is waiting. */
  readonly waiting: boolean;
  /** Set when nothing more will come. */
  readonly end: InputEnd | undefined;
  /** The next message, if it is here. Throws a `ProtocolError` if the input is lost for good. */
  next(): In | undefined;
  /** Asks for more, and calls back when that or the end has come. */
  fill(): void;
  use(protocol: Protocol<In, never>): void;
  discard(): void;
}

/** A reader whose stream can go on with another. */
export interface ReleasableReader<In> extends MessageReader<In> {
  /** Reads nothing more. Gives the input behind the last message, or `withLast` from that on. */
  release(withLast: boolean): Unread;
}

export class StreamReader<In> implements ReleasableReader<In> {
  waiting = false;
  end: InputEnd | undefined;
  readonly #stream: ByteStream;
  readonly #frames: FrameReader<In>;
  #onInput: () => void;
  #reset: Error | undefined;
  /** The last message's bytes, if reading ahead may have overwritten them. */
  #last: Uint8Array | undefined;

  constructor(stream: ByteStream, protocol: Protocol<In, never>, onInput: () => void) {
    this.#stream = stream;
    this.#frames = new FrameReader(protocol);
    this.#onInput = onInput;
  }

  get length(): number {
    return this.#frames.input.length;
  }

  next(): In | undefined {
    return this.#frames.next();
  }

  fill(): void {
    if (this.waiting || this.end !== undefined) return;
    this.waiting = true;
    if (this.#frames.lastSize > 0) this.#keepLast();
    this.#stream.read(this.#frames.input.space()).then(this.#onRead, this.#onError);
  }

  use(protocol: Protocol<In, never>): void {
    this.#frames.use(protocol);
  }

  discard(): void {
    this.#frames.input.consume(this.length);
  }

  /**
   * The system reports a reset only once. If a write got it, the next read looks like an orderly
   * end.
   */
  wasReset(error: Error): void {
    this.#reset = error;
  }

  /**
   * Reads and delivers nothing more, because TLS takes over. Gives the input that belongs to that:
   * a handshake that has come early, and the result of a read that is under way.
   */
  handOver(): Promise<Uint8Array>[] {
    const wasReading = this.waiting;
    const waited = this.#takeAll();
    const early = waited[0] === TLS_HANDSHAKE ? [Promise.resolve(waited)] : [];
    if (wasReading) {
      early.push(new Promise((resolve) => this.#onInput = () => resolve(this.#takeAll())));
    }
    return early;
  }

  release(withLast: boolean): Unread {
    if (withLast && this.#frames.lastSize > 0) this.#keepLast();
    const { waiting, end } = this;
    const unread: Unread = withLast && this.#last ? [this.#last] : [];
    unread.push(this.#takeAll());
    // The next read finds an orderly end again, but the system reports a reset only once.
    if (end?.error) unread.push(end.error);
    if (waiting) {
      unread.push(
        new Promise((resolve) => this.#onInput = () => resolve(this.end?.error ?? this.#takeAll())),
      );
    }
    return unread;
  }

  #keepLast(): void {
    this.#last = this.#frames.input.consumed(this.#frames.lastSize);
    this.#frames.lastSize = 0;
  }

  /** Takes all buffered input. The reader stays marked as waiting, so it never reads again. */
  #takeAll(): Uint8Array {
    const bytes = this.#frames.input.bytes(0, this.length);
    this.discard();
    this.waiting = true;
    this.end = undefined;
    return bytes;
  }

  readonly #onRead = (count: number | null): void => {
    this.waiting = false;
    if (count === null) {
      if (this.#reset !== undefined) return this.#onError(this.#reset);
      this.#frames.input.ended = true;
      this.end = {};
    } else {
      this.#frames.input.commit(count);
    }
    this.#onInput();
  };

  // The decoder is not told that the input ended, or a line cut short would pass for a last line.
  readonly #onError = (error: unknown): void => {
    this.waiting = false;
    this.end = { error: asError(error) };
    this.#onInput();
  };
}

/** Each datagram is a whole input of its own, so a bad one cannot affect the next. */
export class DatagramReader<In> implements MessageReader<In> {
  readonly length = 0;
  readonly end = undefined;
  waiting = false;
  readonly #stream: DatagramStream;
  readonly #warn: Warn;
  #protocol: Protocol<In, never>;
  #frames: FrameReader<In> | undefined;

  constructor(
    stream: DatagramStream,
    protocol: Protocol<In, never>,
    onInput: () => void,
    warn: Warn,
  ) {
    this.#stream = stream;
    this.#protocol = protocol;
    this.#warn = warn;
    stream.onDatagram = () => {
      this.waiting = false;
      onInput();
    };
  }

  next(): In | undefined {
    for (;;) {
      try {
        const message = this.#frames?.next();
        if (message !== undefined) return message;
        this.#frames = undefined;
        const datagram = this.#stream.take();
        if (datagram === undefined) return undefined;
        if (datagram.length > 0) {
          this.#frames = new FrameReader(this.#protocol);
          this.#frames.input.append(datagram);
          this.#frames.input.ended = true;
        } else {
          const empty = decodeEmpty(this.#protocol);
          if (empty !== undefined) return empty;
        }
      } catch (error) {
        this.#frames = undefined;
        this.#warn(failure(`Dropped a datagram from ${this.#stream.remoteAddress.uri}`, error));
      }
    }
  }

  fill(): void {
    this.waiting = true;
  }

  use(protocol: Protocol<In, never>): void {
    this.#protocol = protocol;
    this.#frames?.use(protocol);
  }

  discard(): void {
    this.#frames = undefined;
  }
}
