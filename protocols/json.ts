import { checkProtocol, describe, messageOf, printable } from "./checks.ts";
import { lines } from "./lines.ts";
import { builtInForm, mappedForm, withForm } from "./message_form.ts";
import { type Protocol, ProtocolError } from "./protocol.ts";
import { text, type TextProtocol } from "./text.ts";

/**
 * One JSON value per frame; by default, per line. Blank frames are skipped. The type arguments are
 * not checked against what the peer sends.
 *
 * @param framing A framing of bytes, or `lines()` or `text()` with options of their own.
 *
 * @example
 * ```ts
 * import { decodeStream, json } from "@troupe/actors/protocols";
 * import { assertEquals } from "@std/assert";
 *
 * const values = new Blob(['{"id":1}\n\nnull\n']).stream().pipeThrough(decodeStream(json()));
 * assertEquals(await Array.fromAsync(values), [{ id: 1 }, null]);
 * ```
 */
export function json<In = unknown, Out = In>(
  framing: Protocol<Uint8Array> | TextProtocol = lines(),
): Protocol<In, Out> {
  checkProtocol<unknown, never>(framing);
  const strings = "encoding" in framing ? framing : text(framing);
  const protocol: Protocol<In, Out> = {
    decoder() {
      const next = strings.decoder();
      const parse = parser<In>();
      return (input) => {
        const source = next(input);
        return source === undefined ? undefined : parse(source);
      };
    },
    encode: (message, output) => strings.encode(stringify(message), output),
    maxBuffered: strings.maxBuffered,
    stream: strings.stream,
  };
  const form = builtInForm(strings);
  return withForm(protocol, mappedForm(form?.unsplit ?? form, parser<In>, stringify));
}

/** Parses the frames of one stream, and gives `undefined` for a blank one. */
function parser<In>(): (source: string) => In | undefined {
  let number = 0;
  return (source) => {
    number++;
    // Files that were joined end to end have a byte-order mark at each seam.
    const bare = source.charCodeAt(0) === 0xfeff ? source.slice(1) : source;
    if (bare.trim() === "") return undefined;
    try {
      return JSON.parse(bare);
    } catch (cause) {
      throw new ProtocolError(
        `Cannot decode frame ${number} as JSON: ${printable(messageOf(cause))}; each frame ` +
          `or line must hold one whole value`,
        { cause },
      );
    }
  };
}

function stringify(message: unknown): string {
  const source = JSON.stringify(message);
  if (source !== undefined) return source;
  throw new ProtocolError(`Cannot encode ${describe(message)}: JSON has no form for it`);
}
