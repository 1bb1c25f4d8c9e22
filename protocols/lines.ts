import { Charset } from "./charset.ts";
import { checkMaxSize, checkOptions, checkString, messageOf, tooLong } from "./checks.ts";
import { type Decoder, type Input, type Output, ProtocolError } from "./protocol.ts";
import { type TextOptions, type TextProtocol, textReader } from "./text.ts";
import { utf8Exceeds, utf8Length } from "./utf8.ts";

const LF = 0x0a;
const CR = 0x0d;

/** Options for {@linkcode lines}. */
export interface LinesOptions extends TextOptions {
  /** The longest line in bytes, without its ending, in either direction. Defaults to 16 MiB. */
  maxSize?: number;
}

/**
 * Lines of text. Reads LF or CRLF and writes LF. The last line needs no ending, and a leading
 * byte-order mark is dropped.
 *
 * ```text
 * | 68 69 | 0d          | 0a |
 * | text  | optional CR | LF |
 * ```
 *
 * @example
 * ```ts
 * import { decodeStream, lines } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const read = new Blob(["one\r\n\ntwo"]).stream().pipeThrough(decodeStream(lines()));
 * assertEquals(await Array.fromAsync(read), ["one", "", "two"]);
 * ```
 */
export function lines(options: LinesOptions = {}): TextProtocol {
  checkOptions("make the protocol", options, ["maxSize", "encoding"]);
  const maxSize = checkMaxSize(options.maxSize);
  const charset = Charset.for(options.encoding);
  const encoding = charset?.name ?? "utf-8";
  const unit = encoding.startsWith("utf-16") ? 2 : 1;
  const endian = encoding === "utf-16le" ? "little" : "big";

  function findWideLF(input: Input, from: number): number {
    for (let i = from; i + 2 <= input.length; i += 2) {
      if (input.uint(i, 2, endian) === LF) return i;
    }
    return -1;
  }

  function decoder(): Decoder<string> {
    const read = textReader(charset);
    let scanned = 0;
    let number = 1;
    return (input) => {
      const lf = unit === 1 ? input.indexOf(LF, scanned) : findWideLF(input, scanned);
      let end = lf < 0 ? input.length - input.length % unit : lf;
      scanned = end;
      const last = unit === 1 || end === 0 ? input.at(end - 1) : input.uint(end - 2, 2, endian);
      if (last === CR) end -= unit;
      if (end > maxSize) throw tooLong(`decode line ${number}`, `more than ${maxSize}`, maxSize);
      if (lf < 0) {
        if (!input.ended) return undefined;
        // Half a UTF-16 unit is left in, so that decoding reports it.
        if (scanned < input.length) end = input.length;
      }
      let line;
      try {
        line = read(input, 0, end);
      } catch (error) {
        throw new ProtocolError(`${messageOf(error)} (line ${number})`, { cause: error });
      }
      input.consume(lf < 0 ? input.length : lf + unit);
      scanned = 0;
      number++;
      // A file that holds only a byte-order mark has no lines.
      return lf < 0 && end > 0 && line === "" ? undefined : line;
    };
  }

  function encode(line: string, output: Output): void {
    checkString(line);
    if (line.includes("\n")) {
      throw new ProtocolError(
        "Cannot encode a line: it holds a line feed, which is its delimiter; send each line by " +
          "itself, or use json()",
      );
    }
    if (charset) {
      const bytes = charset.encode(line);
      if (bytes.length > maxSize) throw tooLong("encode a line", bytes.length, maxSize);
      output.bytes(bytes);
    } else {
      if (utf8Exceeds(line, maxSize)) throw tooLong("encode a line", utf8Length(line), maxSize);
      output.text(line);
    }
    output.uint(LF, unit, endian);
  }

  return { decoder, encode, maxBuffered: maxSize + 2 * unit, encoding };
}
