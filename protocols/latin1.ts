import { Buffer } from "node:buffer";
import { ProtocolError } from "./protocol.ts";

// These work on a range of any Uint8Array. TextDecoder's "latin1" is windows-1252, so it would not do.
const { latin1Slice, latin1Write } = Buffer.prototype as unknown as {
  latin1Slice(this: Uint8Array, start: number, end: number): string;
  latin1Write(this: Uint8Array, text: string, offset: number, length: number): number;
};

const WIDE_CHARACTER = /[\u0100-\uffff]/;

export function readLatin1(bytes: Uint8Array, start: number, end: number): string {
  return latin1Slice.call(bytes, start, end);
}

/** The caller has made room. */
export function writeLatin1(text: string, bytes: Uint8Array, offset: number): void {
  const length = text.length;
  // For short text a loop beats the call into the runtime.
  if (length > 48) latin1Write.call(bytes, text, offset, length);
  else for (let i = 0; i < length; i++) bytes[offset + i] = text.charCodeAt(i);
}

export function checkLatin1(text: string): void {
  if (!WIDE_CHARACTER.test(text)) return;
  throw new ProtocolError(
    `Cannot encode text as Latin-1: the character at index ${text.search(WIDE_CHARACTER)} is ` +
      "above U+00FF; use output.text() for UTF-8",
  );
}
