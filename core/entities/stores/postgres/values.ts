// Values as the server's functions take them.

import { Buffer } from "node:buffer";
import { encodeKey, PARTITIONS } from "../../keys.ts";
import type { Position } from "../changes.ts";

/** Text as a `bytea` inside JSON. A `text` could hold no NUL, and depends on the database's encoding. */
export function hexOf(text: string): string;
export function hexOf(text: string | undefined): string | undefined;
export function hexOf(text: string | undefined): string | undefined {
  return text === undefined ? undefined : `\\x${(encodeKey(text) as Buffer).toString("hex")}`;
}

export function bytesOfPosition(position: Position): Buffer {
  return Buffer.from(position, "latin1");
}

export function hexOfPosition(position: Position): string {
  return `\\x${bytesOfPosition(position).toString("hex")}`;
}

/** JSON has no infinity. */
export function timeOf(time: number | undefined): number | string | undefined {
  return time === undefined || Number.isFinite(time) ? time : String(time);
}

/** One bit for each partition, in the order of `get_bit`. By default all are set. */
export function maskOf(partitions?: Iterable<number>): Uint8Array {
  const mask = new Uint8Array(PARTITIONS / 8).fill(partitions === undefined ? 0xff : 0);
  for (const partition of partitions ?? []) mask[partition >> 3] |= 1 << (partition & 7);
  return mask;
}

export function maskHas(mask: Uint8Array, partition: number): boolean {
  return (mask[partition >> 3] >> (partition & 7) & 1) === 1;
}

export function numberArray(items: (number | undefined)[]): string {
  return `{${items.map((item) => item ?? "NULL")}}`;
}

const BYTEA_OID = 17;
const ARRAY_HEADER_BYTES = 20;

/** A `bytea[]` in the binary format. The driver's text for it costs both ends several times as much. */
export function byteaArray(items: (Uint8Array | undefined)[]): Uint8Array {
  const size = items.reduce((sum, item) => sum + 4 + (item?.length ?? 0), ARRAY_HEADER_BYTES);
  const array = Buffer.allocUnsafe(size);
  let at = 0;
  // Its dimensions, whether it may have NULLs, its type, its length and its first index.
  for (const word of [1, 1, BYTEA_OID, items.length, 1]) at = array.writeInt32BE(word, at);
  for (const item of items) {
    at = array.writeInt32BE(item?.length ?? -1, at);
    if (item !== undefined) array.set(item, (at += item.length) - item.length);
  }
  return array;
}
