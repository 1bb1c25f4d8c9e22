// The writing of values that have no identity and no members. See format.ts.

import * as format from "./format.ts";
import type { Outbox } from "./outbox.ts";

const { DOUBLE, LATIN1, LONG_SIZE, TAG_BITS, wordsFor } = format;
/** Up to this length a loop is faster than a call into the runtime. */
const SHORT_STRING = 48;

export function writeWord(out: Outbox, word: number): void {
  out.reserve(1);
  out.words[out.at++] = word;
}

/** Writes a tag and its size, and reserves `following` words after them. */
export function writeTag(out: Outbox, tag: number, size: number, following: number): void {
  out.reserve(3 + following);
  out.words[out.at++] = Math.min(size, LONG_SIZE) << TAG_BITS | tag;
  if (size < LONG_SIZE) return;
  out.segment.view.setFloat64(out.at * 4, size, true);
  out.at += 2;
}

export function writeNumber(out: Outbox, value: number): void {
  if (value << 1 >> 1 === value && (value !== 0 || 1 / value > 0)) {
    return writeWord(out, value << 1 | 1);
  }
  out.reserve(3);
  const at = out.at;
  out.words[at] = DOUBLE;
  out.segment.view.setFloat64(at * 4 + 4, value, true);
  out.at = at + 3;
}

export function writeBigInt(out: Outbox, value: bigint): void {
  if (BigInt.asIntN(64, value) === value) {
    writeTag(out, format.BIGINT64, 0, 2);
    out.segment.view.setBigInt64(out.at * 4, value, true);
    out.at += 2;
  } else {
    writeTag(out, format.BIGINT, value < 0n ? 1 : 0, 0);
    writeString(out, (value < 0n ? -value : value).toString(16));
  }
}

export function writeString(out: Outbox, value: string): void {
  const fits = value.length <= SHORT_STRING ? writeShort(out, value) : writeAscii(out, value);
  if (!fits) writeUtf16(out, value);
}

/** Copies bytes into room that has been reserved, with a word to spare for aligning them. */
export function writeBytes(out: Outbox, bytes: Uint8Array): void {
  out.at += out.at & 1;
  out.segment.bytes.set(bytes, out.at * 4);
  out.at += wordsFor(bytes.length);
}

function writeShort(out: Outbox, value: string): boolean {
  const length = value.length;
  out.reserve(1 + (length + 3 >> 2));
  const { words, at: start } = out;
  let at = start + 1;
  let word = 0;
  let allBits = 0;
  // Four characters to a store. Every platform that Deno runs on is little-endian.
  for (let index = 0; index < length; index++) {
    const code = value.charCodeAt(index);
    allBits |= code;
    word |= code << (index << 3);
    if ((index & 3) < 3) continue;
    words[at++] = word;
    word = 0;
  }
  if (allBits > 0xff) return false;
  if ((length & 3) !== 0) words[at++] = word;
  words[start] = length << TAG_BITS | LATIN1;
  out.at = at;
  return true;
}

function writeAscii(out: Outbox, value: string): boolean {
  const length = value.length;
  // With four bytes to spare, anything but ASCII comes out longer than the string.
  out.reserve(4 + wordsFor(length));
  const start = out.at;
  writeTag(out, LATIN1, length, 0);
  const isAscii = out.segment.text.utf8Write(value, out.at * 4, length + 4) === length;
  out.at = isAscii ? out.at + wordsFor(length) : start;
  return isAscii;
}

function writeUtf16(out: Outbox, value: string): void {
  const words = wordsFor(value.length * 2);
  writeTag(out, format.UTF16, value.length, words);
  const { at, segment: { view } } = out;
  for (let index = 0; index < value.length; index++) {
    view.setUint16(at * 4 + index * 2, value.charCodeAt(index), true);
  }
  out.at = at + words;
}
