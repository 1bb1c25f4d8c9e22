// A value is one or more 32-bit words. A word with its lowest bit set is a 31-bit integer. Any
// other starts a value: its low byte is a tag and the rest is the tag's size. A size that does
// not fit is LONG_SIZE, and the real one follows as a double. Bytes are padded to whole words,
// and those of a buffer or view start at an even one.

import { Buffer } from "node:buffer";

export const UNDEFINED = 0;
export const NULL = 2;
export const FALSE = 4;
export const TRUE = 6;
/** Eight bytes. */
export const DOUBLE = 8;
/** `size` bytes, one per character. */
export const LATIN1 = 10;
/** `size` UTF-16 units, which unlike UTF-8 can hold a lone surrogate. */
export const UTF16 = 12;
/** Eight bytes, signed. */
export const BIGINT64 = 14;
/** Its magnitude as a hexadecimal string; `size` is 1 if it is negative. */
export const BIGINT = 16;
/** The object numbered `size`, counting this record's objects in the order they began. */
export const BACK_REFERENCE = 18;
/** The values for the keys of the sender's shape `size`. */
export const SHAPED_OBJECT = 20;
/** `size` pairs of key and value. */
export const OBJECT = 22;
/** `size` values. */
export const ARRAY = 24;
/** An array with holes or named properties: its length, then `size` pairs of key and value. */
export const KEYED_ARRAY = 26;
/** `size` pairs of key and value. */
export const MAP = 28;
/** `size` values. */
export const SET = 30;
/** Its time value. */
export const DATE = 32;
/** Its source and flags. */
export const REGEXP = 34;
/** The primitive inside it. */
export const BOXED = 36;
/** Class, name and message, then `size` triples of key, whether it is enumerable, and value. */
export const ERROR = 38;
/** `size` bytes, then the length it may be resized to, or undefined. */
export const ARRAY_BUFFER = 40;
/** A view that has a buffer to itself: an index into VIEW_TYPES, then `size` bytes. */
export const LONE_VIEW = 42;
/** A view of type `size`: its buffer, byte offset and length, or undefined to track the buffer's. */
export const VIEW = 44;
/** Attachment number `size` of the parcel. */
export const ATTACHMENT = 46;
/** An object of the codec's user, as `size` values. */
export const HANDLE = 48;
/** A view of the whole of attachment number `size`: an index into VIEW_TYPES. */
export const ATTACHED_VIEW = 50;
/** Two words that the codec's user turns into the same object each time. It is not numbered. */
export const REF = 52;
/** A key or certificate of node:crypto, as `size` values. */
export const CREDENTIAL = 54;
/** The name of a sendable class, then `size` pairs of key and value. */
export const INSTANCE = 56;
/** The name of a sendable class, then what its `encode` gave. */
export const ENCODED_INSTANCE = 58;

/** A count of bytes, and then `size` characters in as many bytes of UTF-8. */
export const UTF8 = 60;
/** A number in `LentStrings`, padded to `size` bytes: the string weighs what its copy would. */
export const LENT = 62;

/** As a flag of a record: one of its values refers back to an earlier one. */
export const LINKED = 1;

export const TAG_BITS = 8;
export const TAG_MASK = 0xff;
export const LONG_SIZE = 0xffffff;

/** How to make one kind of view. `length` counts elements of `elementBytes` each. */
export interface ViewType {
  readonly prototype: object;
  readonly elementBytes: number;
  create(buffer: ArrayBufferLike, byteOffset: number, length?: number): ArrayBufferView;
}

interface ViewClass {
  new (buffer: ArrayBufferLike, byteOffset: number, length?: number): ArrayBufferView;
  readonly prototype: object;
  readonly BYTES_PER_ELEMENT?: number;
}

const VIEW_CLASSES: ViewClass[] = [
  Uint8Array,
  Uint8ClampedArray,
  Int8Array,
  Uint16Array,
  Int16Array,
  Uint32Array,
  Int32Array,
  Float16Array,
  Float32Array,
  Float64Array,
  BigUint64Array,
  BigInt64Array,
  DataView,
];

export const VIEW_TYPES: readonly ViewType[] = [
  ...VIEW_CLASSES.map((View): ViewType => ({
    prototype: View.prototype,
    elementBytes: View.BYTES_PER_ELEMENT ?? 1,
    create: (buffer, byteOffset, length) => new View(buffer, byteOffset, length),
  })),
  { prototype: Buffer.prototype, elementBytes: 1, create: Buffer.from },
];

/** The number of words that hold `bytes` bytes. */
export function wordsFor(bytes: number): number {
  return Math.ceil(bytes / 4);
}
