import { Charset } from "./charset.ts";
import { checkMaxSize, checkOptions, checkString, messageOf, tooLong } from "./checks.ts";
import { type MessageForm, type PayloadDecoder, textForm, withForm } from "./message_form.ts";
import { type Decoder, type Input, type Output, ProtocolError } from "./protocol.ts";
import { type TextOptions, type TextProtocol, textReader } from "./text.ts";
import { markedEncoding, utf8Exceeds, utf8Length } from "./utf8.ts";

const LF = 0x0a;
const CR = 0x0d;
/** CRLF in UTF-16. */
const LONGEST_ENDING = 4;

/** Options for {@linkcode lines}. */
export interface LinesOptions extends TextOptions {
  /** The longest line in bytes, without its ending, in either direction. Defaults to 16 MiB. */
  maxSize?: number;
}

/**
 * Lines of text. Reads LF or CRLF and writes LF. The last line needs no ending, and input that ends
 * without any LF is split at its CRs. A leading byte-order mark is dropped; unless `encoding` is
 * given, that of UTF-16 also selects it for reading.
 *
 * A line that is sent with a CR at its end arrives without it. For input with only CRs that is
 * above `maxSize` in all, use `text(delimited("\r"))`.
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
  const isNamed = options.encoding !== undefined;
  const { unit, endian } = unitsOf(charset);

  function decoder(): Decoder<string> {
    if (isNamed) return lineDecoder(charset, maxSize);
    let decode: Decoder<string> | undefined;
    return (input) => {
      if (decode === undefined) {
        // Neither byte occurs in UTF-8, so waiting for the rest of a byte-order mark delays no
        // valid line.
        if (input.at(0) >= 0xfe && input.length < 4 && !input.ended) return undefined;
        const marked = markedEncoding(input.bytes(0, Math.min(input.length, 4)));
        const isUtf16 = marked?.startsWith("utf-16");
        decode = lineDecoder(isUtf16 ? Charset.for(marked) : undefined, maxSize);
      }
      return decode(input);
    };
  }

  function encode(line: string, output: Output): void {
    checkLine(line);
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

  const protocol = { decoder, encode, maxBuffered: maxSize + LONGEST_ENDING, encoding };
  return withForm(protocol, linesForm(textForm(maxSize, charset)));
}

function checkLine(line: string): void {
  checkString(line);
  if (!line.includes("\n")) return;
  throw new ProtocolError(
    "Cannot encode a line: it holds a line feed, which is its delimiter; send each line by " +
      "itself, or use json()",
  );
}

/** A payload is split at its line endings, so that every line can be sent on over any transport. */
function linesForm(unsplit: MessageForm<string>): MessageForm<string> {
  return {
    maxSize: unsplit.maxSize,
    unsplit,
    decoder: () => splitter(unsplit.decoder()),
    encode(line) {
      checkLine(line);
      return unsplit.encode(line);
    },
  };
}

function splitter(whole: PayloadDecoder<string>): PayloadDecoder<string> {
  /** The text of several lines that is being split, and where the last line given and the next begin. */
  let several = "", last = 0, next = 0;
  /** The last text, if that was one line. */
  let only: string | undefined;

  function* lines(): Generator<string> {
    for (next = 0; next < several.length;) {
      const end = several.indexOf("\n", last = next);
      next = end < 0 ? several.length : end + 1;
      yield end < 0
        ? several.slice(last)
        : several.slice(last, several[end - 1] === "\r" ? end - 1 : end);
    }
    several = "";
  }

  return {
    decode(payload) {
      const [text] = whole.decode(payload);
      only = text.includes("\n") ? undefined : text;
      if (only !== undefined) return [only];
      several = text;
      return lines();
    },
    rest: (withLast) =>
      (withLast ? only : undefined) ?? (several.slice(withLast ? last : next) || undefined),
  };
}

function unitsOf(charset: Charset | undefined): { unit: 1 | 2; endian: "little" | "big" } {
  return {
    unit: charset?.name.startsWith("utf-16") ? 2 : 1,
    endian: charset?.name === "utf-16le" ? "little" : "big",
  };
}

function lineDecoder(charset: Charset | undefined, maxSize: number): Decoder<string> {
  const { unit, endian } = unitsOf(charset);
  const read = textReader(charset);
  let ending = LF;
  let scanned = 0;
  let number = 1;

  function find(input: Input, code: number, from: number): number {
    if (unit === 1) return input.indexOf(code, from);
    for (let i = from; i + 2 <= input.length; i += 2) {
      if (input.uint(i, 2, endian) === code) return i;
    }
    return -1;
  }

  function overLimit(input: Input): ProtocolError {
    const error = tooLong(`decode line ${number}`, `more than ${maxSize}`, maxSize);
    const cr = number === 1 ? find(input, CR, 0) : -1;
    if (cr < 0 || cr >= maxSize) return error;
    return new ProtocolError(
      `${error.message}, or if a CR alone ends each line, use text(delimited("\\r"))`,
    );
  }

  return (input) => {
    let found = find(input, ending, scanned);
    // Only the end shows that no LF will come, and that the CRs were not just part of a line.
    if (found < 0 && number === 1 && input.ended) found = find(input, ending = CR, 0);
    let end = found < 0 ? input.length - input.length % unit : found;
    scanned = end;
    const last = unit === 1 || end === 0 ? input.at(end - 1) : input.uint(end - 2, 2, endian);
    if (last === CR) end -= unit;
    if (end > maxSize) throw overLimit(input);
    if (found < 0) {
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
    input.consume(found < 0 ? input.length : found + unit);
    scanned = 0;
    number++;
    // A file that holds only a byte-order mark has no lines.
    return found < 0 && end > 0 && line === "" ? undefined : line;
  };
}
