import { Decoder, Encoder } from "@msgpack/msgpack";
import { MAX_DEPTH } from "../codec/encoder.ts";
import { malformed } from "./shapes.ts";

// Each level of a value takes at most two arrays, and a packet wraps it in a few more.
const ENCODING = { maxDepth: 2 * MAX_DEPTH + 16 };
/** An encoder keeps its buffer, so one that has written more than this is dropped. */
const KEPT_BYTES = 4 * 1024 * 1024;

let encoder = new Encoder(ENCODING);
const decoder = new Decoder();

/** By type byte: the width of a length that follows it, or else the fixed size of its value. */
const LENGTH_BYTES = new Uint8Array(256);
const FIXED_BYTES = new Int8Array(256).fill(-1);
LENGTH_BYTES.set([1, 2, 4], 0xc4);
LENGTH_BYTES.set([1, 2, 4, 2, 4], 0xd9);
FIXED_BYTES.set([0, -1, 0, 0], 0xc0);
FIXED_BYTES.set([4, 8, 1, 2, 4, 8, 1, 2, 4, 8], 0xca);
const FIRST_ARRAY_TYPE = 0xdc;

export function encode(value: unknown): Uint8Array {
  const bytes = encoder.encode(value);
  if (bytes.length > KEPT_BYTES) encoder = new Encoder(ENCODING);
  return bytes;
}

/** Gives nothing but arrays, scalars and bytes, in memory proportional to the input. */
export function decode(bytes: Uint8Array): unknown {
  checkOutline(bytes);
  return decoder.decode(bytes);
}

/**
 * The decoder allocates an array as soon as it reads its length, so a few kilobytes of nested
 * lengths could exhaust the heap. This makes sure first that every promised item is there.
 */
function checkOutline(bytes: Uint8Array): void {
  let at = 0;
  for (let owed = 1; owed > 0; owed--) {
    if (owed > bytes.length - at) malformed("more bytes");
    const type = bytes[at++];
    if (type < 0x80 || type >= 0xe0) continue;
    if (type >= 0x90 && type < 0xa0) owed += type & 0x0f;
    else if (type >= 0xa0 && type < 0xc0) at += type & 0x1f;
    else if (FIXED_BYTES[type] >= 0) at += FIXED_BYTES[type];
    else if (LENGTH_BYTES[type] > 0) {
      let length = 0;
      for (const end = at + LENGTH_BYTES[type]; at < end;) {
        length = length * 256 + (bytes[at++] | 0);
      }
      if (type >= FIRST_ARRAY_TYPE) owed += length;
      else at += length;
    } else malformed("no MessagePack maps or extensions");
  }
}
