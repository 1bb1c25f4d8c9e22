// Source that writes or reads one value, for the code that is compiled for a method or a shape.
// Each copy is optimised for the kinds of value that it meets, and leaves the rest to the general
// codec. See format.ts.

import { DOUBLE } from "./format.ts";
import { putSmall } from "./primitives.ts";

/** What `putSource` needs in its scope, besides `slots`. */
export const PUT_SCOPE = { putSmall };

/**
 * Writes the variable `v${index}` at `at`, where `room` words are reserved, and leaves as many.
 * It uses the variables `out`, `words` and `end`, and `sink` for its `put`, as in `Encoder`.
 */
export function putSource(index: number, room: number): string {
  const value = `v${index}`;
  return `
    if (typeof ${value} === "number") {
      if (${value} << 1 >> 1 === ${value} && (${value} !== 0 || 1 / ${value} > 0)) {
        words[at++] = ${value} << 1 | 1;
      } else {
        words[at] = ${DOUBLE};
        out.segment.view.setFloat64(at * 4 + 4, ${value}, true);
        at += 3;
      }
    } else if ((end = putSmall(words, at, ${value})) >= 0) at = end;
    else {
      at = sink.put(at, ${value}, slots[${index}], ${room});
      words = out.words;
    }`;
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
