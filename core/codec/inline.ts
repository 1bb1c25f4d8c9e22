// Source that writes or reads one value, for the code that is compiled for a method or a shape.
// Each copy is optimised for the kinds of value that it meets, and leaves the rest to the general
// codec. See format.ts.

import { DOUBLE } from "./format.ts";
import type { Output } from "./output.ts";
import { putDouble, putSmall } from "./primitives.ts";

/** Takes the values that compiled code does not write itself. */
export interface ValueSink<Slot> {
  /** Writes `value` at `at`, and reserves `room` words after it. Gives where those start. */
  put(at: number, value: unknown, slot: Slot, room: number): number;
}

/** What `putSource` needs in its scope, besides `slots`. */
export const PUT_SCOPE = { putDouble, putOther };

/**
 * Writes the variable `v${index}` at `at`, where `room` words are reserved, and leaves as many.
 * It uses the variables `sink` and `out`. It is short, since V8 inlines only short functions.
 */
export function putSource(index: number, room: number): string {
  const value = `v${index}`;
  return `
    if (typeof ${value} !== "number") at = putOther(sink, out, at, ${value}, slots[${index}], ${room});
    else if (${value} << 1 >> 1 === ${value} && (${value} !== 0 || 1 / ${value} > 0)) {
      out.words[at++] = ${value} << 1 | 1;
    } else at = putDouble(out, at, ${value});`;
}

function putOther(
  sink: ValueSink<unknown>,
  out: Output,
  at: number,
  value: unknown,
  slot: unknown,
  room: number,
): number {
  const end = putSmall(out, at, value);
  return end >= 0 ? end : sink.put(at, value, slot, room);
}

/**
 * Reads the value at `at` into `v${index}`. It uses the variables `decoder`, `words` and `word`,
 * and runs `before` and `after` around any call of the decoder.
 */
export function getSource(index: number, before = "", after = ""): string {
  const value = `v${index}`;
  return `
    let ${value};
    if (((word = words[at++]) & 1) === 1) ${value} = word >> 1;
    else if (word === ${DOUBLE}) {
      ${value} = decoder.segment.view.getFloat64(at * 4, true);
      at += 2;
    } else {
      ${before}
      ${value} = decoder.tagged(word, at);
      at = decoder.at;
      ${after}
    }`;
}
