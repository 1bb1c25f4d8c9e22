import { asProtocolError, tooLong } from "../../protocols/checks.ts";
import { formOf, type MessageForm, type Payload } from "../../protocols/message_form.ts";
import type { Input, Protocol } from "../../protocols/mod.ts";
import { utf8Exceeds, utf8Length } from "../../protocols/utf8.ts";
import { asError } from "../errors.ts";
import { nextSize, readEnvelope, weightOf, writeEnvelope } from "../transport/envelope.ts";
import { type ByteStream, isMessageStream, type MessageStream } from "../transport/stream.ts";
import { MessageTooBig } from "./close_frames.ts";
import { type MessageReader, StreamReader } from "./reader.ts";

/**
 * Writes each message of `protocol` as one of a WebSocket, and reads those undecoded.
 *
 * @param trySend Tells whether it has sent a text by itself, which then needs no envelope.
 */
export function envelopesOf<Out>(
  protocol: Protocol<unknown, Out>,
  trySend?: (text: string) => boolean,
): Protocol<Payload, Out> {
  const form = formOf(protocol);
  const decode = (input: Input): Payload | undefined => {
    const size = nextSize(input);
    if (size <= form.maxSize) return readEnvelope(input);
    throw tooBig(size, form.maxSize);
  };
  return {
    decoder: () => decode,
    encode(message, output) {
      const payload = form.encode(message);
      if (typeof payload !== "string" || !trySend?.(payload)) writeEnvelope(payload, output);
    },
    maxBuffered: Infinity,
  };
}

function tooBig(size: number, maxSize: number): MessageTooBig {
  return new MessageTooBig(tooLong("decode a message", size, maxSize).message);
}

/** Each message of a WebSocket is decoded by itself, and may hold several of the protocol's. */
export class WebSocketReader<In> implements MessageReader<In> {
  readonly #payloads: MessageReader<Payload>;
  #form: MessageForm<In, never>;
  #decode: ReturnType<MessageForm<In>["decoder"]> | undefined;
  #messages: Iterator<In> | undefined;

  constructor(stream: ByteStream, protocol: Protocol<In, never>, onInput: () => void) {
    this.#payloads = isMessageStream(stream)
      ? new UndecodedReader(stream, onInput)
      : new StreamReader(stream, envelopesOf(protocol), onInput);
    this.#form = formOf(protocol);
  }

  get length(): number {
    return this.#payloads.length;
  }

  get waiting(): boolean {
    return this.#payloads.waiting;
  }

  get end(): { error?: Error } | undefined {
    return this.#payloads.end;
  }

  next(): In | undefined {
    try {
      for (;;) {
        const step = this.#messages?.next();
        if (step?.done === false) return step.value;
        this.#messages = undefined;
        const payload = this.#payloads.next();
        if (payload === undefined) return undefined;
        checkSize(payload, this.#form.maxSize);
        this.#decode ??= this.#form.decoder();
        this.#messages = this.#decode(payload)[Symbol.iterator]();
      }
    } catch (error) {
      throw asProtocolError("decode a message", error);
    }
  }

  fill(): void {
    this.#payloads.fill();
  }

  use(protocol: Protocol<In, never>): void {
    this.#payloads.use(envelopesOf(protocol));
    this.#form = formOf(protocol);
    this.#decode = undefined;
  }

  discard(): void {
    this.#payloads.discard();
    this.#messages = undefined;
  }
}

function checkSize(payload: Payload, maxSize: number): void {
  if (typeof payload !== "string") {
    if (payload.length > maxSize) throw tooBig(payload.length, maxSize);
  } else if (utf8Exceeds(payload, maxSize)) {
    throw tooBig(utf8Length(payload), maxSize);
  }
}

/** The undecoded messages of a WebSocket that is not relayed. */
class UndecodedReader implements MessageReader<Payload> {
  length = 0;
  waiting = false;
  end: { error?: Error } | undefined;
  readonly #stream: MessageStream;
  readonly #onInput: () => void;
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
