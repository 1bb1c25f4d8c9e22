import { checkMaxSize, checkOptions, describe, tooLong } from "./checks.ts";
import { type PayloadReader, protocolOf } from "./framing.ts";
import { type Decoder, type Output, type Protocol, ProtocolError } from "./protocol.ts";
import { checkWellFormed, utf8Exceeds, utf8Length } from "./utf8.ts";

/** Options for {@linkcode delimited}. */
export interface DelimitedOptions {
  /** The longest payload in bytes, in either direction. Defaults to 16 MiB. */
  maxSize?: number;
}

/**
 * Frames of a payload, then a fixed sequence of bytes. A string stands for its UTF-8.
 *
 * There is no escaping. A payload cannot be sent if it contains the delimiter, or if its end would
 * complete the delimiter early, as `"a\r\n"` would before `"\r\n\r\n"`.
 *
 * ```text
 * | 61 62 63 | 0d 0a 0d 0a |
 * | payload  | delimiter   |
 * ```
 *
 * @example
 * ```ts
 * import { decodeStream, delimited } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const frames = ReadableStream.from([Uint8Array.of(1, 0, 2), Uint8Array.of(3, 0)])
 *   .pipeThrough(decodeStream(delimited("\0")));
 * assertEquals(await Array.fromAsync(frames), [Uint8Array.of(1), Uint8Array.of(2, 3)]);
 * ```
 */
export function delimited(
  delimiter: string | Uint8Array,
  options: DelimitedOptions = {},
): Protocol<Uint8Array> {
  const isText = typeof delimiter === "string";
  if (!(isText || delimiter instanceof Uint8Array) || delimiter.length === 0) {
    throw new TypeError(
      `Cannot make the protocol: the delimiter is ${describe(delimiter)}, it must be a string or ` +
        `Uint8Array of at least one byte`,
    );
  }
  if (isText) checkWellFormed(delimiter);
  checkOptions("make the protocol", options, ["maxSize"]);
  const maxSize = checkMaxSize(options.maxSize);
  const ending = isText ? new TextEncoder().encode(delimiter) : Uint8Array.from(delimiter);
  const advance = matcher(ending);

  function decoder<T>(read: PayloadReader<T>): Decoder<T> {
    let scanned = 0;
    let matched = 0;
    return (input) => {
      const length = input.length;
      while (matched < ending.length && scanned < length) {
        if (matched > 0) {
          matched = advance(matched, input.at(scanned++));
        } else {
          const first = input.indexOf(ending[0], scanned);
          scanned = first < 0 ? length : first + 1;
          matched = first < 0 ? 0 : 1;
        }
      }
      const size = scanned - matched;
      if (size > maxSize) throw tooLong("decode a frame", `more than ${maxSize}`, maxSize);
      if (matched < ending.length) return undefined;
      const message = read(input, 0, size);
      input.consume(scanned);
      scanned = matched = 0;
      return message;
    };
  }

  function encodeBytes(payload: Uint8Array, output: Output): void {
    if (payload.length > maxSize) throw tooLong("encode a frame", payload.length, maxSize);
    // The payload's tail and the delimiter's head can also form a delimiter, which comes too soon.
    const scanEnd = payload.length + ending.length - 1;
    for (let i = 0, matched = 0; i < scanEnd; i++) {
      matched = advance(matched, i < payload.length ? payload[i] : ending[i - payload.length]);
      if (matched === ending.length) throw holdsDelimiter();
    }
    output.bytes(payload);
    output.bytes(ending);
  }

  function encodeText(payload: string, output: Output): void {
    if (!isText) {
      checkWellFormed(payload);
      return encodeBytes(new TextEncoder().encode(payload), output);
    }
    if (utf8Exceeds(payload, maxSize)) {
      throw tooLong("encode a frame", utf8Length(payload), maxSize);
    }
    const frame = payload + delimiter;
    if (frame.indexOf(delimiter) < payload.length) throw holdsDelimiter();
    output.text(frame);
  }

  const maxBuffered = maxSize + ending.length;
  return protocolOf({ decoder, encodeBytes, encodeText, maxSize, maxBuffered });
}

function holdsDelimiter(): ProtocolError {
  return new ProtocolError(
    "Cannot encode a frame: it holds its own delimiter, or ends in a part that would complete " +
      "one early; escape it, or use sizePrefixed()",
  );
}

/**
 * Knuth-Morris-Pratt: given how much of `pattern` has matched and the next byte, says how much
 * matches now. No byte is looked at twice, even if the pattern overlaps itself.
 */
function matcher(pattern: Uint8Array): (matched: number, byte: number) => number {
  const fallback = new Uint32Array(pattern.length);
  const advance = (matched: number, byte: number): number => {
    while (matched > 0 && pattern[matched] !== byte) matched = fallback[matched - 1];
    return pattern[matched] === byte ? matched + 1 : 0;
  };
  for (let i = 1; i < pattern.length; i++) fallback[i] = advance(fallback[i - 1], pattern[i]);
  return advance;
}
