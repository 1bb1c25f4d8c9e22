import { checkMaxSize, checkOptions, describe, tooLong } from "./checks.ts";
import { cutOff } from "./frame_reader.ts";
import { protocolOf } from "./framing.ts";
import { type Output, type Protocol, ProtocolError } from "./protocol.ts";
import { utf8Length } from "./utf8.ts";

/** Options for {@linkcode sizePrefixed}. */
export interface SizePrefixedOptions {
  /** The width of the length. Defaults to 2, which allows payloads of up to 65,535 bytes. */
  bytes?: 1 | 2 | 4;
  /** The longest payload in bytes, in either direction. Defaults to 16 MiB. */
  maxSize?: number;
}

/**
 * Frames of a big-endian payload length, then the payload, which may be empty.
 *
 * ```text
 * | 00 03  | 61 62 63 |
 * | length | payload  |
 * ```
 *
 * @example
 * ```ts
 * import { encodeStream, sizePrefixed } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const wire = ReadableStream.from([Uint8Array.of(7, 8)]).pipeThrough(encodeStream(sizePrefixed()));
 * assertEquals(await Array.fromAsync(wire), [Uint8Array.of(0, 2, 7, 8)]);
 * ```
 */
export function sizePrefixed(options: SizePrefixedOptions = {}): Protocol<Uint8Array> {
  checkOptions("make the protocol", options, ["bytes", "maxSize"]);
  const { bytes: width = 2 } = options;
  if (width !== 1 && width !== 2 && width !== 4) {
    throw new RangeError(
      `Cannot make the protocol: bytes is ${describe(width)}, it must be 1, 2 or 4`,
    );
  }
  const maxSize = checkMaxSize(options.maxSize);
  const largest = 256 ** width - 1;

  function writeSize(size: number, output: Output): void {
    if (size > largest) {
      throw new ProtocolError(
        `Cannot encode a frame: it has ${size} bytes, and a ${width}-byte prefix counts up to ` +
          `${largest}; ${width < 4 ? "use sizePrefixed({ bytes: 4 })" : "split it"}`,
      );
    }
    if (size > maxSize) throw tooLong("encode a frame", size, maxSize);
    output.uint(size, width);
  }

  return protocolOf({
    decoder: (read) => (input) => {
      if (input.length < width) {
        if (input.ended) throw cutOff(input.length, `${width} length`);
        return undefined;
      }
      const size = input.uint(0, width);
      if (size > maxSize) throw tooLong("decode a frame", size, maxSize);
      if (input.length < width + size) {
        if (input.ended) throw cutOff(input.length - width, `${size} payload`);
        return undefined;
      }
      const message = read(input, width, width + size);
      input.consume(width + size);
      return message;
    },
    encodeBytes(payload, output) {
      writeSize(payload.length, output);
      output.bytes(payload);
    },
    encodeText(payload, output) {
      writeSize(utf8Length(payload), output);
      output.text(payload);
    },
    maxSize,
    maxBuffered: width + maxSize,
  });
}
