// The writing of values that have no identity and no members. See format.ts.

import * as format from "./format.ts";
import type { Output } from "./output.ts";

const { DOUBLE, FALSE, LATIN1, LONG_SIZE, NULL, TAG_BITS, TRUE, UNDEFINED, wordsFor } = format;
/** Up to this length a loop is faster than a call into the runtime. */
const SHORT_STRING = 48;
/** The most room that a number, or a value that `putSmall` takes, needs. */
export const SMALL_WORDS = 1 + SHORT_STRING / 4;

/**
 * Writes a short Latin-1 string, boolean, null or undefined at `at`, in room that has been
 * reserved. Gives where the next value goes, or -1 for anything else.
 */
export function putSmall(words: Int32Array, at: number, value: unknown): number {
  if (typeof value === "string") return putShortString(words, at, value);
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
  const fits = value.length <= SHORT_STRING ? writeShort(out, value) : writeAscii(out, value);
  if (!fits) writeUtf16(out, value);
}

/** Copies bytes into room that has been reserved, with a word to spare for aligning them. */
export function writeBytes(out: Output, bytes: Uint8Array): void {
  out.at += out.at & 1;
  out.segment.bytes.set(bytes, out.at * 4);
  out.at += wordsFor(bytes.length);
}

function putShortString(words: Int32Array, at: number, value: string): number {
  const length = value.length;
  if (length > SHORT_STRING) return -1;
  words[at++] = length << TAG_BITS | LATIN1;
  let allBits = 0;
  let index = 0;
  // Four characters to a store. Every platform that Deno runs on is little-endian.
  for (; index + 3 < length; index += 4) {
    const a = value.charCodeAt(index);
    const b = value.charCodeAt(index + 1);
    const c = value.charCodeAt(index + 2);
    const d = value.charCodeAt(index + 3);
    allBits |= a | b | c | d;
    words[at++] = a | b << 8 | c << 16 | d << 24;
  }
  if (index < length) {
    let word = 0;
    for (; index < length; index++) {
      const code = value.charCodeAt(index);
      allBits |= code;
      word |= code << (index << 3);
    }
    words[at++] = word;
  }
  return allBits > 0xff ? -1 : at;
}

function writeShort(out: Output, value: string): boolean {
  out.reserve(1 + (value.length + 3 >> 2));
  const end = putShortString(out.words, out.at, value);
  if (end >= 0) out.at = end;
  return end >= 0;
}

function writeAscii(out: Output, value: string): boolean {
  const length = value.length;
  // With four bytes to spare, anything but ASCII comes out longer than the string.
  out.reserve(4 + wordsFor(length));
  const start = out.at;
  writeTag(out, LATIN1, length, 0);
  const isAscii = out.segment.text.utf8Write(value, out.at * 4, length + 4) === length;
  out.at = isAscii ? out.at + wordsFor(length) : start;
  return isAscii;
}

function writeUtf16(out: Output, value: string): void {
  const words = wordsFor(value.length * 2);
  writeTag(out, format.UTF16, value.length, words);
  const { at, segment: { view } } = out;
  for (let index = 0; index < value.length; index++) {
    view.setUint16(at * 4 + index * 2, value.charCodeAt(index), true);
  }
  out.at = at + words;
}
