// What the tables share.

import { Buffer } from "node:buffer";
import type { DatabaseSync, SQLInputValue, SQLOutputValue } from "node:sqlite";
import { crc32 } from "node:zlib";
import { encodeKey } from "../../keys.ts";
import type { Position } from "../changes.ts";

/** Gives its rows as arrays, which cost less than objects. */
export interface Statement {
  setReturnArrays(enabled: boolean): void;
  /** Costs half a microsecond more than `get`, which is why writes use that. */
  run(...values: SQLInputValue[]): { changes: number };
  get(...values: SQLInputValue[]): SQLOutputValue[] | undefined;
  all(...values: SQLInputValue[]): SQLOutputValue[][];
}

export type Statements<Texts> = Record<keyof Texts, Statement>;

/** Write `LIMIT +?`. Without the sign, SQLite plans the statement anew each time that it runs. */
export function prepare<Texts extends Record<string, string>>(
  database: DatabaseSync,
  texts: Texts,
): Statements<Texts> {
  return Object.fromEntries(
    Object.entries(texts).map(([name, text]) => {
      const statement = database.prepare(text) as unknown as Statement;
      statement.setReturnArrays(true);
      return [name, statement];
    }),
  ) as Statements<Texts>;
}

/**
 * SQL for a blob that is NULL if it is large, and must then be read by itself. That bounds the bytes
 * of a page without `iterate`, which costs ten times what `all` does.
 */
export function ifSmall(column: string): string {
  return `iif(length(${column}) <= 8192, ${column}, NULL)`;
}

const numberBytes = new Uint8Array(8);
const numberView = new DataView(numberBytes.buffer);

/**
 * SQLite has no checksums of its own, and a changed bit in a number would still decode. A part that
 * has the wrong type, in a damaged row, gives a sum that matches none.
 */
export function checksumOf(...parts: SQLOutputValue[]): number {
  let sum = 0;
  for (const part of parts) {
    if (typeof part === "number") {
      // SQLite drops the sign of a zero.
      numberView.setFloat64(0, part + 0);
      sum = crc32(numberBytes, sum);
    } else if (part instanceof Uint8Array) sum = part.length === 0 ? sum : crc32(part, sum);
    else if (part !== null) return NaN;
  }
  return sum;
}

/** `what` is such as "its row". */
export function damaged(what: string): Error {
  return new Error(`${what} is damaged: the checksum does not match`);
}

/** Names, keys and methods come again and again, and a look costs a fraction of encoding one. */
const blobs = new Map<string, Uint8Array>();
const MAX_BLOBS = 2048;

/** As `encodeKey`. */
export function keyBlob(text: string): Uint8Array {
  let blob = blobs.get(text);
  if (blob === undefined) {
    if (blobs.size === MAX_BLOBS) blobs.clear();
    blobs.set(text, blob = encodeKey(text));
  }
  return blob;
}

export function blobOf(position: Position): Uint8Array {
  return Buffer.from(position, "latin1");
}

export function positionOf({ buffer, byteOffset, length }: Uint8Array): Position {
  return Buffer.from(buffer, byteOffset, length).toString("latin1");
}
