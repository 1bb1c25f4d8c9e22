import { describe } from "./checks.ts";
import { ProtocolError } from "./protocol.ts";
import { checkWellFormed, markedEncoding, wrongMark } from "./utf8.ts";

/** A text encoding other than UTF-8, strict in both directions. */
export class Charset {
  readonly name: string;
  readonly #decoder: TextDecoder;
  #codes: Map<string, number[]> | undefined;

  /** Gives `undefined` for UTF-8, which has a faster path of its own. */
  static for(label = "utf-8"): Charset | undefined {
    let decoder;
    try {
      decoder = new TextDecoder(label, { fatal: true, ignoreBOM: true });
    } catch (cause) {
      throw new RangeError(
        `Cannot use the encoding ${describe(label)}: it must be one that TextDecoder knows, such ` +
          `as "utf-8", "utf-16le" or "windows-1252"`,
        { cause },
      );
    }
    return decoder.encoding === "utf-8" ? undefined : new Charset(decoder);
  }

  private constructor(decoder: TextDecoder) {
    this.name = decoder.encoding;
    this.#decoder = decoder;
  }

  decode(bytes: Uint8Array): string {
    try {
      return this.#decoder.decode(bytes);
    } catch (cause) {
      throw new ProtocolError(
        `Cannot decode text as ${this.name}: it holds bytes that are not valid; check the encoding`,
        { cause },
      );
    }
  }

  encode(text: string): Uint8Array {
    checkWellFormed(text);
    if (this.name.startsWith("utf-16")) {
      const view = new DataView(new ArrayBuffer(text.length * 2));
      const little = this.name === "utf-16le";
      for (let i = 0; i < text.length; i++) view.setUint16(i * 2, text.charCodeAt(i), little);
      return new Uint8Array(view.buffer);
    }
    this.#codes ??= invertDecoder(this.name);
    const bytes: number[] = [];
    for (const character of text) {
      const code = this.#codes.get(character);
      if (code === undefined) {
        throw new ProtocolError(
          `Cannot encode ${describe(character)} as ${this.name}: it has no one- or two-byte code ` +
            `there; use UTF-8`,
        );
      }
      bytes.push(...code);
    }
    return Uint8Array.from(bytes);
  }
}

/** The platform only decodes legacy encodings, so their codes are found by trying each. */
function invertDecoder(encoding: string): Map<string, number[]> {
  const decoder = new TextDecoder(encoding);
  const codes = new Map<string, number[]>();
  const learn = (...code: number[]): boolean => {
    const text = decoder.decode(Uint8Array.from(code));
    if (text.includes("\ufffd")) return false;
    if (!codes.has(text)) codes.set(text, code);
    return true;
  };
  const leads = Array.from({ length: 256 }, (_, byte) => byte).filter((byte) => !learn(byte));
  for (const lead of leads) {
    for (let trail = 0x40; trail < 0xff; trail++) learn(lead, trail);
  }
  return codes;
}

/** How many bytes of a text {@linkcode checkOpening} wants to see. */
export const OPENING = 16;

/** Refuses text whose first bytes show another encoding, which would decode without complaint. */
export function checkOpening(bytes: Uint8Array, encoding: string): void {
  const marked = markedEncoding(bytes);
  if (marked !== undefined && marked !== encoding) throw wrongMark(marked, encoding);
  if (encoding.startsWith("utf-16") || bytes.length < 4) return;
  const zeroAt = bytes[0] === 0 ? 0 : 1;
  if (bytes.every((byte, i) => (byte === 0) === (i % 2 === zeroAt))) {
    throw new ProtocolError(
      `Cannot decode text as ${encoding.toUpperCase()}: every other byte is zero, as in UTF-16; ` +
        `set encoding: "${zeroAt === 0 ? "utf-16be" : "utf-16le"}"`,
    );
  }
}
