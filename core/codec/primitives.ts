// The writing of values that have no identity and no members. See format.ts.

import * as format from "./format.ts";
import type { Output } from "./output.ts";

const { DOUBLE, FALSE, LATIN1, LENT, LONG_SIZE, NULL, TAG_BITS, TRUE, UNDEFINED, wordsFor } =
  format;
/** Up to this length a loop is faster than a call into the runtime. */
const SHORT_STRING = 48;
/** The most room that a number, or a value that `putSmall` takes, needs. */
export const SMALL_WORDS = 1 + SHORT_STRING / 4;
/** A lent string of up to this many bytes is counted by padding its record. */
const LONGEST_PADDED = 16_384;
/** V8 answers this without looking, for a string that it keeps in a byte to a character. */
const BEYOND_LATIN1 = /[\u0100-\uffff]/;

// Looked up on each string, it is not inlined once V8 has met several of its kinds of string.
const { charCodeAt } = String.prototype;
const utf8 = new TextEncoder();

/**
 * Writes a short string, boolean, null or undefined at `at`, in room that has been reserved. Gives
 * where the next value goes, or -1 for anything else, and perhaps for a string beyond Latin-1.
 */
export function putSmall({ lent, words }: Output, at: number, value: unknown): number {
  if (typeof value === "string") {
    const { length } = value;
    if (length > SHORT_STRING) return -1;
    if (lent === undefined || length === 0) return putLatin1(words, at, value, length);
    words[at] = length << TAG_BITS | LENT;
    words[at + 1] = lent.add(value, length);
    return at + 1 + (length + 3 >> 2);
  }
  if (typeof value === "boolean") words[at] = value ? TRUE : FALSE;
  else if (value === undefined) words[at] = UNDEFINED;
  else if (value === null) words[at] = NULL;
  else return -1;
  return at + 1;
}

export function writeWord(out: Output, word: number): void {
  out.reserve(1);
  out.words[out.at++] = word;
}

/** Writes a tag and its size, and reserves `following` words after them. */
export function writeTag(out: Output, tag: number, size: number, following: number): void {
  out.reserve(3 + following);
  out.words[out.at++] = Math.min(size, LONG_SIZE) << TAG_BITS | tag;
  if (size < LONG_SIZE) return;
  out.segment.view.setFloat64(out.at * 4, size, true);
  out.at += 2;
}

export function writeNumber(out: Output, value: number): void {
  out.reserve(3);
  if (value << 1 >> 1 === value && (value !== 0 || 1 / value > 0)) {
    out.words[out.at++] = value << 1 | 1;
  } else out.at = putDouble(out, out.at, value);
}

export function putDouble(out: Output, at: number, value: number): number {
  out.words[at] = DOUBLE;
  out.segment.view.setFloat64(at * 4 + 4, value, true);
  return at + 3;
}

export function writeDate(out: Output, date: object): void {
  writeWord(out, format.DATE);
  writeNumber(out, Date.prototype.getTime.call(date));
}

export function writeBigInt(out: Output, value: bigint): void {
  if (BigInt.asIntN(64, value) === value) {
    writeTag(out, format.BIGINT64, 0, 2);
    out.segment.view.setBigInt64(out.at * 4, value, true);
    out.at += 2;
  } else {
    writeTag(out, format.BIGINT, value < 0n ? 1 : 0, 0);
    writeString(out, (value < 0n ? -value : value).toString(16));
  }
}

export function writeString(out: Output, value: string): void {
  const { length } = value;
  if (length <= SHORT_STRING) {
    out.reserve(SMALL_WORDS);
    const end = putSmall(out, out.at, value);
    if (end >= 0) out.at = end;
    else writeUtf16(out, value, length);
  } else if (out.lent !== undefined) lend(out, value, length);
  else if (BEYOND_LATIN1.test(value) || !writeUtf8(out, value, length)) {
    writeUtf16(out, value, length);
  }
}

/** Copies bytes into room that has been reserved, with a word to spare for aligning them. */
export function writeBytes(out: Output, bytes: Uint8Array): void {
  out.at += out.at & 1;
  out.segment.bytes.set(bytes, out.at * 4);
  out.at += wordsFor(bytes.length);
}

function putLatin1(words: Int32Array, at: number, value: string, length: number): number {
  words[at++] = length << TAG_BITS | LATIN1;
  let allBits = 0;
  let index = 0;
  // Four characters to a store. Every platform that Deno runs on is little-endian.
  for (; index + 3 < length; index += 4) {
    const a = charCodeAt.call(value, index);
    const b = charCodeAt.call(value, index + 1);
    const c = charCodeAt.call(value, index + 2);
    const d = charCodeAt.call(value, index + 3);
    if ((a | b | c | d) > 0xff) return -1;
    words[at++] = a | b << 8 | c << 16 | d << 24;
  }
  if (index < length) {
    let word = 0;
    for (; index < length; index++) {
      const code = charCodeAt.call(value, index);
      allBits |= code;
      word |= code << (index << 3);
    }
    words[at++] = word;
  }
  return allBits > 0xff ? -1 : at;
}

function lend(out: Output, value: string, length: number): void {
  // The test also joins a string that was built in pieces, which could take many times as much.
  const bytes = BEYOND_LATIN1.test(value) ? 2 * length : length;
  const padding = bytes <= LONGEST_PADDED ? bytes : 4;
  writeTag(out, LENT, padding, wordsFor(padding));
  if (padding < bytes) out.weigh(bytes);
  out.words[out.at] = out.lent!.add(value, length);
  out.at += wordsFor(padding);
}

/** The runtime is fast at this only for text that is mostly ASCII. Gives false for any other. */
function writeUtf8(out: Output, value: string, length: number): boolean {
  const room = length + (length >> 3);
  out.reserve(4 + wordsFor(room));
  const start = out.at;
  writeTag(out, format.UTF8, length, 0);
  const from = (out.at + 1) * 4;
  const { read, written } = utf8.encodeInto(value, out.segment.bytes.subarray(from, from + room));
  out.words[out.at] = written;
  out.at = read === length ? out.at + 1 + wordsFor(written) : start;
  return read === length;
}

function writeUtf16(out: Output, value: string, length: number): void {
  writeTag(out, format.UTF16, length, length + 1 >> 1);
  const { words } = out;
  let { at } = out;
  let index = 0;
  for (; index < length - 3; index += 4) {
    words[at] = charCodeAt.call(value, index) | charCodeAt.call(value, index + 1) << 16;
    words[at + 1] = charCodeAt.call(value, index + 2) | charCodeAt.call(value, index + 3) << 16;
    at += 2;
  }
  for (; index < length; index += 2) {
    const second = index + 1 < length ? charCodeAt.call(value, index + 1) : 0;
    words[at++] = charCodeAt.call(value, index) | second << 16;
  }
  out.at = at;
}
