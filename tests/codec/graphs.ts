// Random messages for code that has been compiled: a few shapes that keep coming back, with every
// kind of value in their fields, and near misses of them.

import { Buffer } from "node:buffer";
import { seededRandom } from "../../core/testing/random.ts";
import { range } from "../support/values.ts";

export const HOSTILE = [
  '"]);globalThis.ran=1;(["',
  "`${globalThis.ran=1}`",
  "*/\n\u2028//",
  "\\",
  "\ud800",
  "v0",
  "0",
  "é".repeat(300),
];

const SHAPES = [
  ["id"],
  ["id", "name"],
  ["name", "id"],
  ["id", "name", "tags"],
  ["length", "0", "1"],
  ["__proto__", "constructor", "toString", ""],
  ["address", "generation"],
  HOSTILE,
  range(130).map((index) => `wide${index}`),
];

const PRIMITIVES = [
  ...[0, -0, 1, -1, 0.5, NaN, Infinity, 2 ** 30 - 1, 2 ** 30, -(2 ** 30), -(2 ** 30) - 1, 2 ** 53],
  ...["", "a", "abcd", "é", "aaaa€", "\ud800", ...[16, 17, 48, 49, 5000].map((n) => "x".repeat(n))],
  ...[true, false, null, undefined, 1n, -(2n ** 70n)],
];

class Methodless {}
class Derived extends Methodless {}

/** Gives a function that makes lists of values, with `refs` among their leaves. */
export function messageMaker(seed: number, refs: readonly object[] = []) {
  const random = seededRandom(seed, 0);
  const below = (count: number) => Math.floor(random() * count);
  const pick = <T>(options: readonly T[]) => options[below(options.length)];
  let made: object[];
  let memory: ArrayBuffer;
  let repeats: number;
  let budget: number;

  const keep = <T extends object>(object: T) => (made.push(object), object);
  const some = (depth: number) => range(below(7)).map(() => value(depth + 1));

  const record = (depth: number, keys: string[]) => {
    const kind = below(12);
    const target = [new Methodless(), new Derived(), Object.create(null)][kind] ?? {};
    const object = keep(kind === 3 ? new Proxy(target, {}) : target);
    for (const key of keys) {
      const member = value(depth + 1);
      const property = kind === 4 ? { get: () => member } : { value: member };
      Object.defineProperty(target, key, { ...property, enumerable: kind !== 5 || below(2) === 0 });
    }
    return object;
  };

  const value = (depth: number): unknown => {
    if (depth > 4 || budget-- < 0 || below(5) < 2) return pick(PRIMITIVES);
    if (made.length > 0 && random() < repeats) return pick(made);
    switch (below(16)) {
      case 0:
      case 1: {
        const array = keep<unknown[]>([]);
        array.push(...some(depth));
        if (below(6) === 0) delete array[0];
        return below(6) === 0 ? Object.assign(array, { id: 1 }) : array;
      }
      case 2: {
        const map = keep(new Map());
        for (const member of some(depth)) map.set(value(depth + 1), member);
        return map;
      }
      case 3:
        return keep(new Set(some(depth)));
      case 4:
      case 5:
        return refs.length > 0 ? pick(refs) : null;
      case 6:
        return keep(pick([new Uint8Array(memory, 1), new Uint16Array(memory, 2), memory]));
      case 7:
        return keep(pick([new Date(below(9)), /a/g, Object(1), Buffer.alloc(below(9), 1)]));
      case 8:
        return keep(Object.assign(new RangeError("a"), { stack: "", detail: value(depth + 1) }));
      case 9:
        return record(depth, [...pick(SHAPES).slice(below(2)), `key${below(1e6)}`].slice(0, 4));
      default:
        return record(depth, pick(below(20) === 0 ? SHAPES : SHAPES.slice(0, -1)));
    }
  };

  return (count: number): unknown[] => {
    made = [];
    memory = new Uint8Array(range(8, below(9))).buffer;
    repeats = pick([0, 0, 0.2]);
    budget = 60;
    const crowd = count > 0 && below(25) === 0;
    const values = range(count).map(() => value(0));
    if (crowd) {
      // Around the number of objects at which the encoder changes how it looks them up.
      const rows = range(240 + below(40)).map((id) => keep({ id }));
      values[below(count)] = [rows, rows[0], rows.at(-1), pick(made)];
    }
    return values;
  };
}

/** A text that two values share if one is a faithful copy of the other, wiring included. */
export function portrait(root: unknown, isRef: (value: object) => boolean): string {
  const numbers = new Map<object, number>();
  const draw = (value: unknown): unknown => {
    if (Object.is(value, -0)) return "-0";
    if (typeof value !== "object" || value === null) return `${typeof value} ${value}`;
    if (isRef(value)) return String(value);
    if (numbers.has(value)) return numbers.get(value);
    numbers.set(value, numbers.size);
    const kind = Object.prototype.toString.call(value);
    if (value instanceof ArrayBuffer) return [kind, ...new Uint8Array(value)];
    if (ArrayBuffer.isView(value)) {
      // A lone view leaves its buffer behind, so only which views share one can be compared.
      if (!buffers.includes(value.buffer)) buffers.push(value.buffer);
      return [value.constructor.name, buffers.indexOf(value.buffer), ...value as Uint8Array];
    }
    if (value instanceof Map || value instanceof Set) return [kind, [...value].map(draw)];
    if (value instanceof Date) return [kind, value.getTime()];
    if (value instanceof RegExp || value instanceof Number) return [kind, String(value)];
    const head = Array.isArray(value) ? value.length : value instanceof Error && String(value);
    return [kind, head, Object.entries(value).map(([key, member]) => [key, draw(member)])];
  };
  const buffers: ArrayBufferLike[] = [];
  return JSON.stringify(draw(root));
}
