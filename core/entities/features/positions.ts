// Values as positions, which sort as the values do: numbers, then dates, then strings by their UTF-16
// units. No position is the start of another, so two can be joined. docs/formats.md has the bytes.

import { Buffer } from "node:buffer";
import type { Position } from "../stores/changes.ts";
import type { Range } from "../stores/store.ts";

export type Ordered = number | string | Date;

const NUMBER = "\x01";
const DATE = "\x02";
const STRING = "\x03";
/** Ends a string. It also makes the least position that comes after another. */
export const END = "\0";
/** Before and after all positions. No character of a string's position is as high as the second. */
export const FIRST = "\0";
export const LAST = "\xff";

// deno-lint-ignore no-control-regex
const NOT_ASCII = /[^\x02-\x7f]/g;
// deno-lint-ignore no-control-regex
const ESCAPES = /[\x01\xc0-\xdf].|[\xe0-\xef]../gs;

const double = Buffer.alloc(8);

export function positionOf(value: Ordered): Position {
  if (typeof value === "string") return prefixOf(value) + END;
  // Adding 0 makes 0 of -0.
  double.writeDoubleBE(+value + 0);
  flip(+value < 0);
  return (typeof value === "number" ? NUMBER : DATE) + double.toString("latin1");
}

/** What the positions of all the strings that start with `text` start with. */
export function prefixOf(text: string): Position {
  return STRING + text.replace(NOT_ASCII, (character) => {
    const unit = character.charCodeAt(0);
    const low = 0x80 | unit & 0x3f;
    if (unit < 2) return String.fromCharCode(1, unit + 1);
    if (unit < 0x800) return String.fromCharCode(0xc0 | unit >> 6, low);
    return String.fromCharCode(0xe0 | unit >> 12, 0x80 | unit >> 6 & 0x3f, low);
  });
}

/** The value that a position starts with. */
export function valueAt(position: Position): Ordered {
  if (position[0] === STRING) {
    return position.slice(1, position.indexOf(END)).replace(ESCAPES, unitOf);
  }
  double.write(position.slice(1, 9), "latin1");
  flip(double[0] < 0x80);
  const number = double.readDoubleBE();
  return position[0] === DATE ? new Date(number) : number;
}

/** The second of two positions that have been joined. */
export function restOf(position: Position): Position {
  return position.slice(position[0] === STRING ? position.indexOf(END) + 1 : 9);
}

/** The part of a range that is read after `position`. */
export function beyond(range: Range, position: Position): Range {
  return range.reverse ? { ...range, below: position } : { ...range, from: position + END };
}

export function includes({ from, below }: Range, position: Position): boolean {
  return position >= from && position < below;
}

function flip(isNegative: boolean): void {
  if (!isNegative) double[0] ^= 0x80;
  else for (let at = 0; at < 8; at++) double[at] ^= 0xff;
}

function unitOf(escape: string): string {
  const [first, second, third] = [0, 1, 2].map((at) => escape.charCodeAt(at));
  if (first === 1) return String.fromCharCode(second - 1);
  if (first < 0xe0) return String.fromCharCode((first & 0x1f) << 6 | second & 0x3f);
  return String.fromCharCode((first & 0x0f) << 12 | (second & 0x3f) << 6 | third & 0x3f);
}
