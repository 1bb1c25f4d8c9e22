// A plain object whose list of keys keeps coming back is sent as a shape id and its values. Each
// shape gets a compiled reader and writer of its own.

import { compile } from "./compile.ts";
import { SHAPED_OBJECT, TAG_BITS } from "./format.ts";
import type { Output } from "./output.ts";
import { PUT_SCOPE, putSource, SMALL_WORDS } from "./primitives.ts";
import { ownSymbols, UNLISTED } from "./symbols.ts";

const MAX_KEYS = 48;
/** Objects used as dictionaries rarely repeat their keys this often, and so take no slot. */
const SIGHTINGS_TO_LIST = 8;
const MAX_CANDIDATE_NODES = 16_384;

/** Where a shape's writer puts values. */
export interface ValueSink {
  value(value: unknown): void;
}

/** Where a shape's reader gets values. */
export interface ValueSource {
  value(): unknown;
}

/** A list of keys as the sender knows it. */
export interface Shape {
  readonly id: number;
  readonly keys: readonly string[];
  /** Tells whether the object was flat: whether it gave `sink` nothing. */
  readonly write: (sink: ValueSink, out: Output, object: object) => boolean;
  flatWriter: FlatWriter | undefined;
}

/**
 * Writes an object at `at`, and gives where it ends. Gives -1 unless the object has the writer's
 * shape and only small values, and there is room at hand.
 */
export type FlatWriter = (out: Output, at: number, object: object) => number;

/** A list of keys as the receiver knows it. */
export interface ShapeReader {
  readonly keys: readonly string[];
  readonly read: (source: ValueSource) => object;
}

/** A node of the trie of key lists. */
class KeyNode {
  shape: Shape | undefined = undefined;
  sightings = 0;
  #lastKey: string | undefined = undefined;
  #lastChild: KeyNode | undefined = undefined;
  #children: Map<string, KeyNode> | undefined = undefined;

  child(key: string): KeyNode {
    if (key === this.#lastKey) return this.#lastChild!;
    let child = this.#children?.get(key);
    if (child === undefined) {
      child = new KeyNode();
      candidateNodes += 1 + (key.length >> 6);
      // Most nodes have one child, which needs no map.
      if (this.#lastKey !== undefined) {
        (this.#children ??= new Map([[this.#lastKey, this.#lastChild!]])).set(key, child);
      }
    }
    this.#lastKey = key;
    return this.#lastChild = child;
  }
}

const listed: Shape[] = [];
let latest: Shape | undefined;
let root = new KeyNode();
let candidateNodes = 0;

/** Gives the shape for these keys if they have one, or have just earned one. */
export function findShape(keys: string[]): Shape | undefined {
  if (latest !== undefined && sameKeys(latest.keys, keys)) return latest;
  if (keys.length > MAX_KEYS) return undefined;
  const node = nodeFor(keys);
  if (node.shape !== undefined) return latest = node.shape;
  if (++node.sightings === SIGHTINGS_TO_LIST) node.shape = listShape(keys);
  if (candidateNodes > MAX_CANDIDATE_NODES) forgetCandidates();
  return node.shape;
}

/** Gives a shape's writer for flat objects, which need none of the encoder's bookkeeping. */
export function flatWriterOf(shape: Shape): FlatWriter | undefined {
  const { id, keys } = shape;
  if (shape.flatWriter !== undefined || keys.length === 0) return shape.flatWriter;
  const puts = keys.map((_, index) => `
    value = object[k${index}];
    ${putSource("value")}
    if (at < 0) return -1;`);
  // The `in` shows V8 the object's layout, and from that it knows the prototype and the keys.
  const source = `(out, at, object) => {
    if (!(k0 in object) || Object.getPrototypeOf(object) !== Object.prototype) return -1;
    let value, count = 0;
    for (const key in object) if (key !== keys[count++]) return -1;
    if (count < ${keys.length} || !out.fits(at + ${1 + keys.length * SMALL_WORDS})) return -1;
    out.words[at++] = ${id << TAG_BITS | SHAPED_OBJECT};
    ${puts.join("")}
    return at;
  }`;
  return shape.flatWriter = compile(keys, source, { ...PUT_SCOPE, keys });
}

/** Builds the reader for an entry of another thread's shape table. */
export function shapeReader(entry: string): ShapeReader {
  const keys: string[] = JSON.parse(entry);
  // A computed key defines an own property, even when it is "__proto__".
  const fields = keys.map((_, index) => `[k${index}]: source.value()`);
  return { keys, read: compile(keys, `(source) => ({ ${fields.join(", ")} })`) };
}

function sameKeys(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let index = 0; index < a.length; index++) if (a[index] !== b[index]) return false;
  return true;
}

function nodeFor(keys: readonly string[]): KeyNode {
  let node = root;
  for (let index = 0; index < keys.length; index++) node = node.child(keys[index]);
  return node;
}

function listShape(keys: string[]): Shape | undefined {
  const id = ownSymbols.shapes.add(JSON.stringify(keys));
  if (id === UNLISTED) return undefined;
  const writes = keys.map((_, index) => `
    value = object[k${index}];
    out.reserve(${SMALL_WORDS});
    at = out.at;
    ${putSource("value")}
    if (at >= 0) out.at = at;
    else { flat = false; sink.value(value); }`);
  const source = `(sink, out, object) => { let value, at, flat = true; ${
    writes.join("")
  } return flat; }`;
  const shape: Shape = { id, keys, write: compile(keys, source, PUT_SCOPE), flatWriter: undefined };
  listed.push(shape);
  return shape;
}

function forgetCandidates(): void {
  root = new KeyNode();
  for (const shape of listed) nodeFor(shape.keys).shape = shape;
  candidateNodes = 0;
}
