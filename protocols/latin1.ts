import { Buffer } from "node:buffer";
import { ProtocolError } from "./protocol.ts";
import { utf8Length, writeUtf8 } from "./utf8.ts";

// It works on a range of any Uint8Array. TextDecoder's "latin1" is windows-1252, which would not do.
const { latin1Slice } = Buffer.prototype as unknown as {
  latin1Slice(this: Uint8Array, start: number, end: number): string;
};

const WIDE_CHARACTER = /[\u0100-\uffff]/;
/** Up to this length, a reused array of character codes beats the call into the runtime. */
const SHORT = 16;
const SHORT_CODES = Array.from({ length: SHORT + 1 }, (_, length) => Array<number>(length).fill(0));

export function readLatin1(bytes: Uint8Array, start: number, end: number): string {
  if (end - start > SHORT) return latin1Slice.call(bytes, start, end);
  const codes = SHORT_CODES[end - start];
  for (let i = 0; i < codes.length; i++) codes[i] = bytes[start + i];
  return String.fromCharCode.apply(null, codes);
}

/** The caller has made room. */
export function writeLatin1(text: string, bytes: Uint8Array, offset: number): void {
  const length = text.length;
  // Deno has a fast copy only for UTF-8, which will do for ASCII and pays only for long text.
  if (length > 48 && utf8Length(text) === length) writeUtf8(text, bytes, offset);
  else for (let i = 0; i < length; i++) bytes[offset + i] = text.charCodeAt(i);
}

export function checkLatin1(text: string): void {
  if (!WIDE_CHARACTER.test(text)) return;
  throw new ProtocolError(
    `Cannot encode text as Latin-1: the character at index ${text.search(WIDE_CHARACTER)} is ` +
      "above U+00FF; use output.text() for UTF-8",
  );
}
