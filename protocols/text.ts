import { Charset, checkOpening, OPENING } from "./charset.ts";
import { checkOptions, checkString } from "./checks.ts";
import { framingOf, type PayloadReader } from "./framing.ts";
import { mapped } from "./mapped.ts";
import { builtInForm, textForm, withForm } from "./message_form.ts";
import type { Protocol } from "./protocol.ts";
import { checkWellFormed, readUtf8 } from "./utf8.ts";

/** A protocol of strings, as {@linkcode lines} and {@linkcode text} give. */
export interface TextProtocol extends Protocol<string> {
  /** The standard name of its encoding, such as `"utf-8"`. */
  readonly encoding: string;
}

/** Options for {@linkcode text}. */
export interface TextOptions {
  /**
   * Any label that `TextDecoder` knows. Used in both directions. Defaults to `"utf-8"`.
   *
   * Input that starts with another encoding's byte-order mark, or looks like UTF-16, is an error.
   * Single-byte code pages cannot be told apart, so name the right one. Legacy encodings are
   * written with one- and two-byte codes only: GB18030's four-byte codes and ISO-2022-JP's escapes
   * can be read but not written.
   */
  encoding?: string;
}

/**
 * Text inside any framing. Bytes that are not valid in the encoding are an error.
 *
 * @example
 * ```ts
 * import { decodeStream, delimited, text } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const names = new Blob(["Zoë\0Ada\0"]).stream().pipeThrough(decodeStream(text(delimited("\0"))));
 * assertEquals(await Array.fromAsync(names), ["Zoë", "Ada"]);
 * ```
 */
export function text(framing: Protocol<Uint8Array>, options: TextOptions = {}): TextProtocol {
  checkOptions("make the protocol", options, ["encoding"]);
  const charset = Charset.for(options.encoding);
  const encoding = charset?.name ?? "utf-8";
  const general = mapped(framing, {
    decode: (bytes) => charset ? charset.decode(bytes) : readUtf8(bytes, 0, bytes.length),
    encode(message: string) {
      checkString(message);
      checkWellFormed(message);
      return charset ? charset.encode(message) : new TextEncoder().encode(message);
    },
  });
  const builtIn = framingOf(framing);
  const inner = builtInForm(framing);
  // A codec between the text and its framing, such as compression, needs binary messages.
  const form = inner?.isBytes ? textForm(inner.maxSize, charset) : builtInForm(general);
  if (builtIn === undefined) return withForm({ ...general, encoding }, form);
  const protocol: TextProtocol = {
    decoder: () => builtIn.decoder(textReader(charset)),
    encode: charset ? general.encode : (message, output) => {
      checkString(message);
      builtIn.encodeText(message, output);
    },
    maxBuffered: framing.maxBuffered,
    encoding,
  };
  return withForm(protocol, form);
}

/** Reads the payloads of one stream. Only the stream's very first bytes can be a byte-order mark. */
export function textReader(charset: Charset | undefined): PayloadReader<string> {
  let first = true;
  return (input, start, end) => {
    const opening = first && start === 0;
    first = false;
    if (opening) checkOpening(input.bytes(0, Math.min(end, OPENING)), charset?.name ?? "utf-8");
    const text = charset ? charset.decode(input.bytes(start, end)) : input.text(start, end);
    return opening && text.startsWith("\ufeff") ? text.slice(1) : text;
  };
}
