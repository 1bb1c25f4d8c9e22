import { type Protocol, ProtocolError } from "@troupe/actors";

/** What a frame is. Type 4, the user list, is part of the format and is never sent. */
export const FrameType = { authRequest: 1, authResponse: 2, chat: 3, error: 5 } as const;

export interface Frame {
  readonly type: number;
  readonly text: string;
}

/** In characters. */
export const MAX_NAME = 32;
/** In bytes. It holds for `NAME: TEXT` as it is broadcast, too. */
export const MAX_PAYLOAD = 64 * 1024;

const MAGIC = 0x5143;
const VERSION = 1;
const HEADER = 8;
const encoder = new TextEncoder();

/**
 * The format of `chat_tcp` in the C++ qb framework. Numbers are little-endian.
 *
 * ```text
 * | 43 51 | 01      | 01   | 03 00 00 00 | 61 64 61 |     an auth request for "ada"
 * | magic | version | type | length      | UTF-8    |
 * ```
 */
export const chatProtocol: Protocol<Frame> = {
  decoder: () => (input) => {
    if (input.length >= 2 && input.uint(0, 2, "little") !== MAGIC) {
      throw new ProtocolError("Cannot decode a chat frame: it does not start with the bytes 43 51");
    }
    if (input.length < HEADER) return undefined;
    if (input.at(2) !== VERSION) {
      throw new ProtocolError(`Cannot decode a chat frame: its version is ${input.at(2)}, not 1`);
    }
    const end = HEADER + checkSize("decode", input.uint(4, 4, "little"));
    if (input.length < end) return undefined;
    const frame = { type: input.at(3), text: input.text(HEADER, end) };
    input.consume(end);
    return frame;
  },

  encode({ type, text }, output) {
    const payload = encoder.encode(text);
    output.uint(MAGIC, 2, "little");
    output.uint(VERSION, 1);
    output.uint(type, 1);
    output.uint(checkSize("encode", payload.length), 4, "little");
    output.bytes(payload);
  },
};

/** Whether `text` can be sent in one frame. */
export function fits(text: string): boolean {
  return encoder.encode(text).length <= MAX_PAYLOAD;
}

function checkSize(action: string, size: number): number {
  if (size <= MAX_PAYLOAD) return size;
  throw new ProtocolError(
    `Cannot ${action} a chat frame: it has ${size} bytes, and the most is ${MAX_PAYLOAD}`,
  );
}
