import { asProtocolError, DEFAULT_MAX_SIZE } from "./checks.ts";
import { InputBuffer } from "./input_buffer.ts";
import { type Decoder, type Protocol, ProtocolError } from "./protocol.ts";

/** Runs a protocol's decoder over one stream of bytes, and holds it to the decoder's contract. */
export class FrameReader<In> {
  readonly input: InputBuffer = new InputBuffer();
  /** The bytes that the last `next` consumed, if it gave a message, and otherwise 0. */
  lastSize = 0;
  #protocol: Protocol<In, never>;
  #decode: Decoder<In> | undefined;

  constructor(protocol: Protocol<In, never>) {
    this.#protocol = protocol;
  }

  /** Decodes what is not yet consumed with a fresh decoder of `protocol`. */
  use(protocol: Protocol<In, never>): void {
    this.#protocol = protocol;
    this.#decode = undefined;
  }

  /** The next message, or `undefined` if there is none yet. Throws only `ProtocolError`. */
  next(): In | undefined {
    const input = this.input;
    const before = input.length;
    this.lastSize = 0;
    try {
      for (let waiting; (waiting = input.length) > 0;) {
        const message = (this.#decode ??= this.#protocol.decoder())(input);
        if (input.length < waiting) {
          if (message === undefined) continue;
          this.lastSize = before - input.length;
          return message;
        } else {
          this.#checkWaiting(message);
          break;
        }
      }
    } catch (error) {
      throw asProtocolError("decode a frame", error);
    }
    return undefined;
  }

  #checkWaiting(message: In | undefined): void {
    const { length, ended } = this.input;
    if (message !== undefined) {
      throw new Error("the decoder gave a message without calling input.consume()");
    }
    if (ended && length > 0) throw cutOff(length);
    const limit = this.#protocol.maxBuffered ?? DEFAULT_MAX_SIZE;
    if (length > limit) {
      throw new ProtocolError(
        `Cannot decode a frame: it has more than ${limit} bytes; raise the protocol's ` +
          `maxBuffered to allow it`,
      );
    }
  }
}

/** The message that no bytes at all stand for, if any: an empty datagram can carry one. */
export function decodeEmpty<In>(protocol: Protocol<In, never>): In | undefined {
  const input = new InputBuffer();
  input.ended = true;
  try {
    return protocol.decoder()(input);
  } catch (error) {
    throw asProtocolError("decode a frame", error);
  }
}

/** The input ended inside a frame. */
export class FrameCutOff extends ProtocolError {}

export function cutOff(received: number, wanted?: number | string): ProtocolError {
  const count = wanted === undefined ? `${received} of its` : `${received} of ${wanted}`;
  return new FrameCutOff(`Cannot decode the last frame: the input ended after ${count} bytes`);
}
