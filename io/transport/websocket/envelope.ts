// Inside the process a WebSocket is a stream of bytes like any other, so that buffers, limits and
// the relay between cores serve it unchanged. Each message is in an envelope that never leaves:
//
//   | 01                     | 00 00 00 02       | 68 69   |
//   | 0 part, 1 text, 2 data | big-endian length | payload |
//
// A message that is still arriving comes as parts, which the next text or data completes. So its
// reader, who alone knows the limit, can refuse it early.

import { InputBuffer } from "../../../protocols/input_buffer.ts";
import type { Payload } from "../../../protocols/message_form.ts";
import type { Input, Output } from "../../../protocols/mod.ts";
import { utf8Length } from "../../../protocols/utf8.ts";

/** The last two are also the opcodes of their frames. */
export const PART = 0, TEXT = 1, BINARY = 2;
export const HEADER = 5;

/** About what a payload takes in memory. Text is not measured, which would cost too much. */
export function weightOf(payload: Payload): number {
  return 64 + payload.length;
}

export function writeHeader(kind: number, size: number, output: Output): void {
  output.uint(kind, 1);
  output.uint(size, 4);
}

export function writeEnvelope(payload: Payload, output: Output): void {
  if (typeof payload === "string") {
    writeHeader(TEXT, utf8Length(payload), output);
    output.text(payload);
  } else {
    writeHeader(BINARY, payload.length, output);
    output.bytes(payload);
  }
}

/** Where the envelope that starts `at` ends, or -1 if not all of it is there. */
export function envelopeEnd(bytes: Uint8Array, at: number): number {
  if (at + HEADER > bytes.length) return -1;
  let size = 0;
  for (let i = 1; i < HEADER; i++) size = size * 256 + bytes[at + i];
  return at + HEADER + size <= bytes.length ? at + HEADER + size : -1;
}

/** Takes whole messages out of their envelopes. */
export class EnvelopeDecoder {
  #parts: InputBuffer | undefined;

  /** The least that the next message will have, in bytes. */
  nextSize(input: Input): number {
    return (this.#parts?.length ?? 0) + (input.length < HEADER ? 0 : input.uint(1, 4));
  }

  /** Consumes the next envelope if all of it is there, and gives the message that this completes. */
  next(input: Input): Payload | undefined {
    const end = input.length < HEADER ? Infinity : HEADER + input.uint(1, 4);
    if (end > input.length) return undefined;
    const kind = input.at(0);
    let payload;
    if (kind !== PART && this.#parts === undefined) {
      payload = payloadOf(kind, input, HEADER, end);
    } else {
      const parts = this.#parts ??= new InputBuffer();
      parts.append(input.bytes(HEADER, end));
      if (kind !== PART) {
        this.#parts = undefined;
        payload = payloadOf(kind, parts, 0, parts.length);
      }
    }
    input.consume(end);
    return payload;
  }

  /** Puts the parts that it holds back in an envelope. */
  writeParts(output: Output): void {
    const parts = this.#parts;
    if (parts === undefined) return;
    writeHeader(PART, parts.length, output);
    output.bytes(parts.bytes(0, parts.length));
  }
}

function payloadOf(kind: number, input: Input, start: number, end: number): Payload {
  return kind === TEXT ? input.text(start, end) : input.bytes(start, end);
}
