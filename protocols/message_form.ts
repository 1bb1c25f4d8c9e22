// A WebSocket keeps messages apart by itself, so a built-in protocol leaves its framing out there.

import { Buffer } from "node:buffer";
import type { Charset } from "./charset.ts";
import { checkBytes, checkString, DEFAULT_MAX_SIZE, tooLong } from "./checks.ts";
import { decodeEmpty, FrameCutOff, FrameReader } from "./frame_reader.ts";
import { OutputBuffer } from "./output_buffer.ts";
import { type Protocol, ProtocolError } from "./protocol.ts";
import { checkWellFormed, readUtf8, utf8Exceeds, utf8Length } from "./utf8.ts";

/** One message of the transport: text, or binary. */
export type Payload = string | Uint8Array;

/** One connection's decoder. It gives all the messages that a payload holds, as they are asked for. */
export interface PayloadDecoder<In> {
  decode(payload: Payload): Iterable<In>;
  /**
   * For a decoder that finds several messages in a payload: the input after its last message, or
   * with `withLast`, from that message on.
   */
  rest?(withLast: boolean): Payload | undefined;
  /**
   * For a decoder whose frames span payloads: the messages that it finds at the end of the input.
   */
  end?(): Iterable<In>;
}

/** A protocol as it is spoken over a transport of whole messages. */
export interface MessageForm<In, Out = In> {
  /** The largest payload in bytes. */
  readonly maxSize: number;
  decoder(): PayloadDecoder<In>;
  encode(message: Out): Payload;
  /** Whether a message is just its payload's bytes. */
  readonly isBytes?: boolean;
  /** For a form that splits payloads: the same form without the splitting. */
  readonly unsplit?: MessageForm<In, Out>;
}

const forms = new WeakMap<object, MessageForm<unknown, never>>();

/** Gives `protocol`, with `form` noted as its own. */
export function withForm<In, Out, P extends Protocol<In, Out>>(
  protocol: P & Protocol<In, Out>,
  form: MessageForm<In, Out> | undefined,
): P {
  if (form !== undefined) forms.set(protocol, form);
  return protocol;
}

/** `undefined` for a user's own protocol, whose framing cannot be told from its payload. */
export function builtInForm<In, Out>(
  protocol: Protocol<In, Out>,
): MessageForm<In, Out> | undefined {
  return forms.get(protocol) as MessageForm<In, Out> | undefined;
}

export function formOf<In, Out>(protocol: Protocol<In, Out>): MessageForm<In, Out> {
  return builtInForm(protocol) ?? framedForm(protocol);
}

export function bytesForm(maxSize: number): MessageForm<Uint8Array> {
  return {
    maxSize,
    isBytes: true,
    decoder: () => ({ decode: (payload) => [bytesOf(payload)] }),
    encode(bytes) {
      checkBytes(bytes);
      if (bytes.length > maxSize) throw tooLong("encode a message", bytes.length, maxSize);
      return bytes;
    },
  };
}

/** Text travels as UTF-8. `charset` is for a peer that sends its text in binary messages. */
export function textForm(maxSize: number, charset: Charset | undefined): MessageForm<string> {
  const read = (bytes: Uint8Array) => charset?.decode(bytes) ?? readUtf8(bytes, 0, bytes.length);
  return {
    maxSize,
    decoder: () => ({
      decode: (payload) => [typeof payload === "string" ? payload : read(payload)],
    }),
    encode(text) {
      checkString(text);
      checkWellFormed(text);
      if (utf8Exceeds(text, maxSize)) throw tooLong("encode a message", utf8Length(text), maxSize);
      return text;
    },
  };
}

/** `form` with a codec on top. `decoder` is called once for each connection. */
export function mappedForm<In, Out, InnerIn, InnerOut>(
  form: MessageForm<InnerIn, InnerOut> | undefined,
  decoder: () => (inner: InnerIn) => In | undefined,
  encode: (message: Out) => InnerOut,
): MessageForm<In, Out> | undefined {
  return form && {
    maxSize: form.maxSize,
    decoder() {
      const split = form.decoder();
      const decode = decoder();
      return {
        *decode(payload) {
          for (const inner of split.decode(payload)) {
            const message = decode(inner);
            if (message !== undefined) yield message;
          }
        },
        rest: split.rest,
      };
    },
    encode: (message) => form.encode(encode(message)),
  };
}

/** Each payload is binary, and holds whole frames of the protocol, unless that is a `stream`. */
function framedForm<In, Out>(protocol: Protocol<In, Out>): MessageForm<In, Out> {
  const { maxBuffered = DEFAULT_MAX_SIZE, stream = false } = protocol;
  return {
    // A stream's peer may put any number of frames in one message.
    maxSize: stream ? Math.max(maxBuffered, DEFAULT_MAX_SIZE) : maxBuffered,
    decoder() {
      const frames = new FrameReader(protocol);
      const { input } = frames;
      input.ended = !stream;
      function* messages(): Generator<In> {
        try {
          for (let message; (message = frames.next()) !== undefined;) yield message;
        } catch (error) {
          if (stream || !(error instanceof FrameCutOff)) throw error;
          throw new ProtocolError(
            `${error.message}; if a frame may span WebSocket messages, give the protocol stream: true`,
          );
        }
      }
      return {
        decode(payload) {
          input.append(bytesOf(payload));
          if (payload.length > 0 || stream) return messages();
          const empty = decodeEmpty(protocol);
          return empty === undefined ? [] : [empty];
        },
        rest(withLast) {
          const last = input.consumed(withLast ? frames.lastSize : 0);
          if (last.length + input.length === 0) return undefined;
          return new Uint8Array(Buffer.concat([last, input.bytes(0, input.length)]));
        },
        end() {
          input.ended = true;
          return messages();
        },
      };
    },
    encode(message) {
      const buffer = new OutputBuffer();
      buffer.encode(protocol, message);
      const bytes = buffer.peek(Infinity).slice();
      buffer.consume(bytes.length);
      return bytes;
    },
  };
}

function bytesOf(payload: Payload): Uint8Array {
  return typeof payload === "string" ? new TextEncoder().encode(payload) : payload;
}
