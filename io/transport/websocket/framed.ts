import { InputBuffer } from "../../../protocols/input_buffer.ts";
import { OutputBuffer } from "../../../protocols/output_buffer.ts";
import type { Address } from "../../address.ts";
import { asError } from "../../errors.ts";
import { IdleTimer } from "../../idle_timer.ts";
import type { TimerId } from "../../options.ts";
import type { TlsDetails } from "../../tls_types.ts";
import { type ByteStream, type CloseFrame, isHangUp } from "../stream.ts";
import {
  cannotWrite,
  closedByPeer,
  GOING_AWAY,
  PARTING,
  PING_TIMEOUT,
  type WebSocketEnds,
  wentAway,
  WINDOW,
} from "./common.ts";
import { envelopeEnd, HEADER } from "./envelope.ts";
import {
  CLOSE,
  closePayload,
  FrameDecoder,
  frameInPlace,
  parseClose,
  PING,
  PONG,
  writeFrame,
} from "./frames.ts";

const BAD_FRAME: CloseFrame = { code: 1002, reason: "invalid frame" };

interface Reading {
  readonly into: Uint8Array;
  resolve(count: number | null): void;
  reject(error: Error): void;
}

/**
 * A server's WebSocket over a socket of its own, as a stream of envelopes. Unlike Deno's, it can
 * refuse a message while that arrives, and let go of a peer that does not read. It reads ahead, so
 * that pings are answered while its reader is busy.
 */
export class FramedWebSocket implements ByteStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly subprotocol: string | undefined;
  readonly alpnProtocol: string | undefined;
  readonly tls: TlsDetails | undefined;
  readonly #below: ByteStream;
  readonly #onRelease: () => void;
  /** Only for its `space`, which grows with the load. */
  readonly #buffer = new InputBuffer();
  readonly #incoming = new OutputBuffer();
  readonly #decoder = new FrameDecoder(this.#incoming, (...frame) => this.#onControl(...frame));
  /** What has been written of a message that is not whole yet. */
  #outgoing: InputBuffer | undefined;
  readonly #frames = new OutputBuffer();
  /** Set while the socket is being read into it. */
  #space: Uint8Array | undefined;
  #reading: Reading | undefined;
  #flushing: Promise<number> | undefined;
  /** The size of the last write. A flush gives it, which spares each write a promise. */
  #taken = 0;
  /** Behind a backlog only the latest ping is answered, as the standard allows. */
  #pong: Uint8Array | undefined;
  #silence: IdleTimer | undefined;
  #pinged = false;
  /** Set once no more messages will come. */
  #end: { error?: Error } | undefined;
  /** The close frame that the peer's own, or its fault, calls for. */
  #answer: CloseFrame | undefined;
  #closeSent: Promise<void> | undefined;
  #hungUp = false;
  #closed = false;
  /** Limits the wait for our answer to a close frame, and then the wait to close the socket. */
  #timer: TimerId;

  /**
   * @param early What came behind the request.
   * @param onRelease Called once, when it is closed.
   */
  constructor(below: ByteStream, early: Uint8Array, ends: WebSocketEnds, onRelease: () => void) {
    this.localAddress = ends.localAddress;
    this.remoteAddress = ends.remoteAddress;
    this.subprotocol = ends.subprotocol;
    this.alpnProtocol = below.alpnProtocol;
    this.tls = below.tls;
    this.#below = below;
    this.#onRelease = onRelease;
    if (ends.keepAlive) this.pingWithin(PING_TIMEOUT);
    this.#decode(early, early.length);
    this.#readAhead();
  }

  /** Pings after half of `seconds` without input, and gives up after all. */
  pingWithin(seconds: number): void {
    this.#silence = new IdleTimer(seconds * 500, () => {
      // A pong would not be seen while reading is paused, and a ping would wait behind output.
      const mayPing = this.#space !== undefined && this.#flushing === undefined;
      if (mayPing && this.#pinged) {
        this.#finish(wentAway("No response from ping frame"), GOING_AWAY);
      } else if (mayPing) this.#sendControl(PING, new Uint8Array(0));
      this.#pinged = mayPing;
    });
  }

  read(into: Uint8Array): Promise<number | null> {
    return new Promise((resolve, reject) => {
      this.#reading = { into, resolve, reject };
      this.#wake();
      this.#readAhead();
    });
  }

  write(bytes: Uint8Array): Promise<number> {
    if (this.#closeSent !== undefined) return Promise.reject(cannotWrite());
    this.#taken = bytes.length;
    const outgoing = this.#outgoing;
    if (outgoing === undefined) {
      const frame = this.#flushing === undefined ? frameInPlace(bytes) : undefined;
      if (frame !== undefined) return this.#flushing = this.#writeFrames(frame);
      const count = this.#frame(bytes);
      if (count < bytes.length) (this.#outgoing = new InputBuffer()).append(bytes.subarray(count));
    } else {
      outgoing.append(bytes);
      outgoing.consume(this.#frame(outgoing.view(0, outgoing.length)));
      if (outgoing.length === 0) this.#outgoing = undefined;
    }
    return this.#flush();
  }

  closeWrite(frame = GOING_AWAY): Promise<void> {
    if (this.#closeSent !== undefined) return this.#closeSent;
    this.#silence?.stop();
    this.#pong = undefined;
    writeFrame(CLOSE, closePayload(this.#answer ?? frame), this.#frames);
    this.#closeSent = this.#flush().then(() => {}, () => {});
    this.#hangUpIfDue();
    return this.#closeSent;
  }

  unref(): void {
    this.close();
  }

  close(frame = GOING_AWAY): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#onRelease();
    this.closeWrite(frame);
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#below.close(), PARTING);
    this.#incoming.clear();
    this.#readAhead();
    this.#partIfDue();
  }

  /** Makes frames of the whole envelopes that `bytes` starts with, and gives their length. */
  #frame(bytes: Uint8Array): number {
    let at = 0;
    for (let end; (end = envelopeEnd(bytes, at)) >= 0; at = end) {
      writeFrame(bytes[at], bytes.subarray(at + HEADER, end), this.#frames);
    }
    return at;
  }

  #readAhead(): void {
    if (this.#space !== undefined || this.#hungUp || this.#incoming.length >= WINDOW) return;
    this.#below.read(this.#space = this.#buffer.space()).then(this.#onRead, this.#onHangUp);
  }

  readonly #onRead = (count: number | null): void => {
    if (count === null) return this.#onHangUp(new Deno.errors.UnexpectedEof("Unexpected EOF"));
    const bytes = this.#space!;
    this.#space = undefined;
    this.#buffer.commit(count);
    this.#buffer.consume(count);
    this.#silence?.touch();
    this.#pinged = false;
    // An envelope is shorter than its frame, unless that has begun in an earlier read.
    if (this.#reading && count + HEADER <= this.#reading.into.length) {
      this.#incoming.borrow(this.#reading.into);
    }
    if (this.#end === undefined) this.#decode(bytes, count);
    if (this.#closed) this.#incoming.clear();
    this.#wake();
    this.#readAhead();
  };

  readonly #onHangUp = (error: unknown): void => {
    this.#hungUp = true;
    this.#finish(isHangUp(error) ? wentAway(asError(error).message) : asError(error));
    this.#partIfDue();
  };

  #decode(bytes: Uint8Array, count: number): void {
    try {
      this.#decoder.push(bytes, count);
    } catch (error) {
      this.#finish(asError(error), BAD_FRAME);
    }
  }

  #onControl(opcode: number, payload: Uint8Array): void {
    if (opcode === CLOSE) {
      const frame = parseClose(payload);
      this.#finish(this.#closeSent ? undefined : closedByPeer(frame), frame);
    } else if (opcode === PING && this.#closeSent === undefined) {
      if (this.#frames.length < WINDOW) this.#sendControl(PONG, payload);
      else this.#pong = payload;
    }
  }

  /** Ends the input. The messages before it get a moment to be answered. */
  #finish(error: Error | undefined, answer?: CloseFrame): void {
    if (this.#end !== undefined) return;
    this.#end = { error };
    this.#answer = answer;
    this.#silence?.stop();
    if (this.#closeSent === undefined && answer !== undefined) {
      this.#timer = setTimeout(() => this.closeWrite(), PARTING);
    }
    this.#hangUpIfDue();
    this.#wake();
  }

  /** Settles the read that waits, if there is input or an end for it. */
  #wake(): void {
    const reading = this.#reading;
    if (reading === undefined) return;
    if (this.#incoming.length > 0) reading.resolve(this.#incoming.moveTo(reading.into));
    else if (this.#end === undefined) return;
    else if (this.#end.error) reading.reject(this.#end.error);
    else reading.resolve(null);
    this.#reading = undefined;
  }

  /** It is the server that ends the TCP connection, once both sides have closed. */
  #hangUpIfDue(): void {
    if (this.#end === undefined || this.#hungUp) return;
    this.#closeSent?.then(() => this.#below.closeWrite()).catch(() => {});
  }

  /**
   * Closes the socket once both sides have closed. Any sooner, late input would reset it and
   * destroy the output in transit.
   */
  #partIfDue(): void {
    if (!this.#closed || !this.#hungUp) return;
    this.#closeSent!.then(() => {
      clearTimeout(this.#timer);
      this.#below.close();
    });
  }

  #sendControl(opcode: number, payload: Uint8Array): void {
    writeFrame(opcode, payload, this.#frames);
    // A read will report the same failure.
    this.#flush().catch(() => {});
  }

  #flush(): Promise<number> {
    if (this.#frames.length === 0) return Promise.resolve(this.#taken);
    return this.#flushing ??= this.#writeFrames();
  }

  /** Writes `first`, and then `#frames`. */
  async #writeFrames(first?: Uint8Array): Promise<number> {
    const frames = this.#frames;
    try {
      while (first !== undefined) {
        const count = await this.#below.write(first);
        first = count < first.length ? first.subarray(count) : undefined;
      }
      for (;;) {
        if (this.#pong !== undefined) writeFrame(PONG, this.#pong, frames);
        this.#pong = undefined;
        if (frames.length === 0) return this.#taken;
        frames.consume(await this.#below.write(frames.peek(WINDOW)));
      }
    } finally {
      frames.clear();
      this.#flushing = undefined;
    }
  }
}
