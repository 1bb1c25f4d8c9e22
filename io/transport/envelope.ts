// Inside the process a WebSocket is a stream of bytes like any other, so that buffers, limits and
// the relay between cores serve it unchanged. Each message is in an envelope that never leaves:
//
//   | 01             | 00 00 00 02       | 68 69   |
//   | 1 text, 2 data | big-endian length | payload |

import type { Payload } from "../../protocols/message_form.ts";
import type { Input, Output } from "../../protocols/mod.ts";
import { utf8Length } from "../../protocols/utf8.ts";

const TEXT = 1;
const BINARY = 2;
const HEADER = 5;

/** About what a payload takes in memory. Text is not measured, which would cost too much. */
export function weightOf(payload: Payload): number {
  return 64 + payload.length;
}

export function writeEnvelope(payload: Payload, output: Output): void {
  const isText = typeof payload === "string";
  output.uint(isText ? TEXT : BINARY, 1);
  output.uint(isText ? utf8Length(payload) : payload.length, 4);
  if (isText) output.text(payload);
  else output.bytes(payload);
}

/** The size of the next payload, or -1 if that is not known yet. */
export function nextSize(input: Input): number {
  return input.length < HEADER ? -1 : input.uint(1, 4);
}

/** Consumes the next envelope if all of it is there. */
export function readEnvelope(input: Input): Payload | undefined {
  const end = HEADER + nextSize(input);
  if (end < HEADER || input.length < end) return undefined;
  const payload = input.at(0) === TEXT ? input.text(HEADER, end) : input.bytes(HEADER, end);
  input.consume(end);
  return payload;
}
