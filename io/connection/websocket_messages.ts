import { asProtocolError, tooLong } from "../../protocols/checks.ts";
import { formOf, type MessageForm, type Payload } from "../../protocols/message_form.ts";
import type { Input, Protocol } from "../../protocols/mod.ts";
import { nextSize, readEnvelope, writeEnvelope } from "../transport/envelope.ts";
import type { ByteStream } from "../transport/stream.ts";
import { MessageTooBig } from "./close_frames.ts";
import { type MessageReader, StreamReader } from "./reader.ts";

/** Writes each message of `protocol` as one of a WebSocket, and reads those undecoded. */
export function envelopesOf<Out>(protocol: Protocol<unknown, Out>): Protocol<Payload, Out> {
  const form = formOf(protocol);
  const decode = (input: Input): Payload | undefined => {
    const size = nextSize(input);
    if (size <= form.maxSize) return readEnvelope(input);
    throw new MessageTooBig(tooLong("decode a message", size, form.maxSize).message);
  };
  return {
    decoder: () => decode,
    encode: (message, output) => writeEnvelope(form.encode(message), output),
    maxBuffered: Infinity,
  };
}

/** Each message of a WebSocket is decoded by itself, and may hold several of the protocol's. */
export class WebSocketReader<In> implements MessageReader<In> {
  readonly #payloads: StreamReader<Payload>;
  #protocol: Protocol<In, never>;
  #decode: ReturnType<MessageForm<In>["decoder"]> | undefined;
  #messages: Iterator<In> | undefined;

  constructor(stream: ByteStream, protocol: Protocol<In, never>, onInput: () => void) {
    this.#payloads = new StreamReader(stream, envelopesOf(protocol), onInput);
    this.#protocol = protocol;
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
        this.#decode ??= formOf(this.#protocol).decoder();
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
    this.#protocol = protocol;
    this.#decode = undefined;
  }

  discard(): void {
    this.#payloads.discard();
    this.#messages = undefined;
  }
}
