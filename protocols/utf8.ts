import { Buffer, isUtf8 } from "node:buffer";
import { ProtocolError } from "./protocol.ts";

// These work on a range of any Uint8Array. TextDecoder and TextEncoder need a subarray per call
// and take several times as long on short text.
const { utf8Slice, utf8Write } = Buffer.prototype as unknown as {
  utf8Slice(this: Uint8Array, start: number, end: number): string;
  utf8Write(this: Uint8Array, text: string, offset: number, length: number): number;
};

export function utf8Length(text: string): number {
  return Buffer.byteLength(text);
}

/** Whether `text` takes more than `limit` bytes. Short text is not measured. */
export function utf8Exceeds(text: string, limit: number): boolean {
  return text.length * 3 > limit && utf8Length(text) > limit;
}

export function readUtf8(bytes: Uint8Array, start: number, end: number): string {
  const text = utf8Slice.call(bytes, start, end);
  // Malformed bytes always leave a U+FFFD behind, so other text needs no second pass.
  if (text.includes("\ufffd") && !isUtf8(bytes.subarray(start, end))) {
    throw notUtf8(bytes.subarray(start, end), text);
  }
  return text;
}

/** Gives the number of bytes written. The caller has made room. */
export function writeUtf8(text: string, bytes: Uint8Array, offset: number): number {
  const length = text.length;
  if (length <= 48) {
    // For short ASCII a loop beats the call into the runtime.
    let i = 0;
    for (let code; i < length && (code = text.charCodeAt(i)) < 0x80; i++) bytes[offset + i] = code;
    if (i === length) return length;
  }
  return utf8Write.call(bytes, text, offset, bytes.length - offset);
}

export function checkWellFormed(text: string): void {
  if (text.isWellFormed()) return;
  throw new ProtocolError(
    "Cannot encode text that holds half of a surrogate pair: mend it with toWellFormed()",
  );
}

/** The encoding that a byte-order mark at the start of `bytes` announces. */
export function markedEncoding(bytes: Uint8Array): string | undefined {
  const [a, b, c, d] = bytes;
  if (a === 0xef && b === 0xbb && c === 0xbf) return "utf-8";
  if (a === 0xff && b === 0xfe) return c === 0 && d === 0 ? "utf-32le" : "utf-16le";
  if (a === 0xfe && b === 0xff) return "utf-16be";
  if (a === 0 && b === 0 && c === 0xfe && d === 0xff) return "utf-32be";
}

export function wrongMark(marked: string, expected: string): ProtocolError {
  const remedy = marked.startsWith("utf-32") ? "save it as UTF-8" : `set encoding: "${marked}"`;
  return new ProtocolError(
    `Cannot decode text as ${expected.toUpperCase()}: it starts with a ${marked.toUpperCase()} ` +
      `byte-order mark (BOM); ${remedy}`,
  );
}

function notUtf8(bytes: Uint8Array, lossy: string): ProtocolError {
  const marked = markedEncoding(bytes);
  if (marked !== undefined && marked !== "utf-8") return wrongMark(marked, "utf-8");
  const rewritten = Buffer.from(lossy);
  const offset = bytes.findIndex((byte, i) => byte !== rewritten[i]);
  const fault = offset < 0
    ? "it ends in the middle of a character"
    : `byte 0x${bytes[offset].toString(16)} at offset ${offset} is not valid`;
  return new ProtocolError(
    `Cannot decode text as UTF-8: ${fault}; if it is in another encoding, name that in lines() ` +
      `or text(), such as encoding: "windows-1252"`,
  );
}
