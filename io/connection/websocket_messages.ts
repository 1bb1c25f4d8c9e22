import { asProtocolError, tooLong } from "../../protocols/checks.ts";
import {
  formOf,
  type MessageForm,
  type Payload,
  type PayloadDecoder,
} from "../../protocols/message_form.ts";
import type { Input, Protocol } from "../../protocols/mod.ts";
import { OutputBuffer } from "../../protocols/output_buffer.ts";
import { utf8Exceeds, utf8Length } from "../../protocols/utf8.ts";
import { asError } from "../errors.ts";
import { type ByteStream, isMessageStream, type MessageStream } from "../transport/stream.ts";
import { endOf } from "../transport/websocket/common.ts";
import { EnvelopeDecoder, weightOf, writeEnvelope } from "../transport/websocket/envelope.ts";
import { MessageTooBig } from "./close_frames.ts";
import { type InputEnd, type ReleasableReader, StreamReader, type Unread } from "./reader.ts";

/**
 * Writes each message of `protocol` as one of a WebSocket.
 *
 * @param trySend Tells whether it has sent a text by itself, which then needs no envelope.
 */
export function envelopesOf<Out>(
  protocol: Protocol<unknown, Out>,
  trySend?: (text: string) => boolean,
): Protocol<unknown, Out> {
  const form = formOf(protocol);
  return {
    decoder: () => protocol.decoder(),
    encode(message, output) {
      const payload = form.encode(message);
      if (typeof payload !== "string" || !trySend?.(payload)) writeEnvelope(payload, output);
    },
  };
}

function tooBig(size: number, maxSize: number): MessageTooBig {
  return new MessageTooBig(tooLong("decode a message", size, maxSize).message);
}

/** Decodes the messages of a WebSocket, each of which may hold several of the protocol's. */
export class WebSocketReader<In> implements ReleasableReader<In> {
  readonly #payloads: ReleasableReader<Payload>;
  readonly #envelopes = new EnvelopeDecoder();
  #form: MessageForm<In, never>;
  #decoder: PayloadDecoder<In> | undefined;
  /** The payload that is being decoded, and its messages. */
  #payload: Payload | undefined;
  #messages: Iterator<In> | undefined;
  /** The part of a payload that the previous protocol did not decode. */
  #inherited: Payload | undefined;
  /** The same, from the last message on. */
  #inheritedWithLast: Payload | undefined;

  constructor(stream: ByteStream, protocol: Protocol<In, never>, onInput: () => void) {
    const envelopes = { decoder: () => this.#open, encode() {}, maxBuffered: Infinity };
    this.#payloads = isMessageStream(stream)
      ? new UndecodedReader(stream, onInput)
      : new StreamReader(stream, envelopes, onInput);
    this.#form = formOf(protocol);
  }

  get length(): number {
    return this.#payloads.length;
  }

  get waiting(): boolean {
    return this.#payloads.waiting;
  }

  get end(): InputEnd | undefined {
    const { end } = this.#payloads;
    return end && endOf(end.error);
  }

  next(): In | undefined {
    try {
      for (let isLast = false;;) {
        const step = this.#messages?.next();
        if (step?.done === false) return step.value;
        this.#messages = undefined;
        const payload = this.#payload = this.#inherited ?? this.#payloads.next();
        this.#inherited = this.#inheritedWithLast = undefined;
        if (payload !== undefined) {
          checkSize(payload, this.#form.maxSize);
          this.#decoder ??= this.#form.decoder();
          this.#messages = this.#decoder.decode(payload)[Symbol.iterator]();
        } else if (isLast || this.#payloads.end === undefined) {
          return undefined;
        } else {
          isLast = true;
          // A message that was never finished is no fault of the protocol.
          this.#payloads.discard();
          if (!this.end!.error) this.#messages = this.#decoder?.end?.()[Symbol.iterator]();
        }
      }
    } catch (error) {
      throw asProtocolError("decode a message", error);
    }
  }

  fill(): void {
    this.#payloads.fill();
  }

  use(protocol: Protocol<In, never>): void {
    this.#inheritedWithLast = this.#rest(true);
    this.#inherited = this.#rest(false);
    this.#form = formOf(protocol);
    this.#decoder = this.#messages = undefined;
  }

  discard(): void {
    this.#payloads.discard();
    this.#decoder = this.#messages = this.#inherited = undefined;
  }

  release(withLast: boolean): Unread {
    const first = new OutputBuffer();
    const rest = this.#rest(withLast);
    if (rest !== undefined) writeEnvelope(rest, first);
    this.#envelopes.writeParts(first);
    return [first.peek(Infinity), ...this.#payloads.release(false)];
  }

  #rest(withLast: boolean): Payload | undefined {
    const decoder = this.#decoder;
    if (decoder === undefined) return withLast ? this.#inheritedWithLast : this.#inherited;
    return decoder.rest ? decoder.rest(withLast) : withLast ? this.#payload : undefined;
  }

  readonly #open = (input: Input): Payload | undefined => {
    const size = this.#envelopes.nextSize(input);
    if (size <= this.#form.maxSize) return this.#envelopes.next(input);
    throw tooBig(size, this.#form.maxSize);
  };
}

function checkSize(payload: Payload, maxSize: number): void {
  if (typeof payload !== "string") {
    if (payload.length > maxSize) throw tooBig(payload.length, maxSize);
  } else if (utf8Exceeds(payload, maxSize)) {
    throw tooBig(utf8Length(payload), maxSize);
  }
}

/** The undecoded messages of one of Deno's WebSockets that is not relayed. */
class UndecodedReader implements ReleasableReader<Payload> {
  length = 0;
  waiting = false;
  end: InputEnd | undefined;
  readonly #stream: MessageStream;
  #onInput: () => void;
  #payloads: Payload[] = [];
  #taken = 0;

  constructor(stream: MessageStream, onInput: () => void) {
    this.#stream = stream;
    this.#onInput = onInput;
  }

  next(): Payload | undefined {
    if (this.length === 0) return undefined;
    const payload = this.#payloads[this.#taken++];
    this.length -= weightOf(payload);
    if (this.#taken * 2 >= this.#payloads.length) {
      this.#payloads = this.#payloads.slice(this.#taken);
      this.#taken = 0;
    }
    return payload;
  }

  fill(): void {
    if (this.waiting || this.end !== undefined) return;
    this.waiting = true;
    this.#stream.readMessages().then(this.#onRead, this.#onError);
  }

  use(): void {}

  discard(): void {
    this.#payloads = [];
    this.length = this.#taken = 0;
  }

  release(): Unread {
    const take = () => {
      const envelopes = new OutputBuffer();
      for (let payload; (payload = this.next()) !== undefined;) writeEnvelope(payload, envelopes);
      this.waiting = true;
      return envelopes.peek(Infinity);
    };
    if (!this.waiting) return [take()];
    return [take(), new Promise((resolve) => this.#onInput = () => resolve(take()))];
  }

  readonly #onRead = (payloads: Payload[] | null): void => {
    this.waiting = false;
    if (payloads === null) this.end = {};
    for (const payload of payloads ?? []) {
      this.#payloads.push(payload);
      this.length += weightOf(payload);
    }
    this.#onInput();
  };

  readonly #onError = (error: unknown): void => {
    this.waiting = false;
    this.end = { error: asError(error) };
    this.#onInput();
  };
}
