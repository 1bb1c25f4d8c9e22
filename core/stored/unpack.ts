import { Buffer } from "node:buffer";
import { blankInstance, classNamed, decodeInstance, Unrevived } from "../codec/classes.ts";
import { MAX_DEPTH } from "../codec/encoder.ts";
import { blankError, defineField, reviveError } from "../codec/errors.ts";
import * as format from "./format.ts";
import { asBytes, asCount, asId, asList, asText, malformed } from "./shapes.ts";
import { VIEWS_BY_NAME } from "./views.ts";

const HEXADECIMAL = /^-?[0-9a-f]+$/;

/** Gives the `Ref` for an actor that a value names. */
export type RefSource = (place: format.Place) => object;

/** Rebuilds a value, or throws. Whatever the input, the result has only built-in and sendable classes. */
export function unpack(tree: unknown, refs: RefSource): unknown {
  return new Unpacker(refs).value(tree, 0);
}

/**
 * Like `unpack`, for a value that was stored and is used here. A class may have gained or lost
 * `encode` since, and an instance that cannot be made is an error.
 */
export function unpackStored(tree: unknown, refs: RefSource, depth = 0): unknown {
  const unpacker = new Unpacker(refs, true);
  const value = unpacker.value(tree, depth);
  const stranger = unpacker.objects.find((each) => each instanceof Unrevived);
  if (stranger !== undefined) throw new TypeError(Unrevived.problemOf(stranger));
  return value;
}

/** For showing a stored value. Also gives its instances of classes that this process does not know. */
export function unpackLeniently(
  tree: unknown,
  depth: number,
): { value: unknown; unrevived: Unrevived[] } {
  const unpacker = new Unpacker(() => malformed("no Ref"));
  const value = unpacker.value(tree, depth);
  return { value, unrevived: unpacker.objects.filter((each) => each instanceof Unrevived) };
}

export function unpackArguments(tree: unknown, refs: RefSource): unknown[] {
  if (asList(tree)[0] !== format.ARRAY) malformed("a list of arguments");
  return new Unpacker(refs).value(tree, -1) as unknown[];
}

export function unpackStoredArguments(tree: unknown, refs: RefSource): unknown[] {
  if (asList(tree)[0] !== format.ARRAY) malformed("a list of arguments");
  return unpackStored(tree, refs, -1) as unknown[];
}

class Unpacker {
  readonly #refs: RefSource;
  readonly #wasStored: boolean;
  /** In the order in which they began. */
  readonly objects: unknown[] = [];

  constructor(refs: RefSource, wasStored = false) {
    this.#wasStored = wasStored;
    this.#refs = refs;
  }

  value(packed: unknown, depth: number): unknown {
    if (typeof packed !== "object" || packed === null) return packed;
    const tree = asList(packed);
    switch (tree[0]) {
      case format.UNDEFINED:
        return undefined;
      case format.NEGATIVE_ZERO:
        return -0;
      case format.BIGINT:
        return bigIntOf(asText(tree[1]));
      case format.UTF16:
        return Buffer.from(asBytes(tree[1])).toString("utf16le");
      case format.REPEAT:
        return this.objects[asCount(tree[1])] ?? malformed("the number of an earlier object");
    }
    if (depth >= MAX_DEPTH) malformed(`no more than ${MAX_DEPTH} levels`);
    const number = this.objects.push(undefined) - 1;
    return this.objects[number] = this.#object(tree, number, depth + 1);
  }

  #object(tree: unknown[], number: number, depth: number): object {
    const objects = this.objects;
    switch (tree[0]) {
      case format.ARRAY:
        return this.#elements(objects[number] = [], tree, depth);
      case format.OBJECT:
        return this.#fields(objects[number] = {}, tree, 1, depth);
      case format.KEYED_ARRAY: {
        const array = this.#elements(objects[number] = [], asList(tree[1]), depth);
        return this.#fields(array, tree, 2, depth);
      }
      case format.SET: {
        const set = objects[number] = new Set();
        for (let at = 1; at < tree.length; at++) set.add(this.value(tree[at], depth));
        return set;
      }
      case format.MAP: {
        const map = objects[number] = new Map();
        for (let at = 1; at < tree.length; at += 2) {
          map.set(this.value(tree[at], depth), this.value(tree[at + 1], depth));
        }
        return map;
      }
      case format.ERROR:
        return this.#error(tree, number, depth);
      case format.INSTANCE:
        return this.#instance(tree, number, depth);
      case format.ENCODED_INSTANCE:
        return this.#encodedInstance(tree, depth);
      case format.REF:
        return this.#refs({ node: asId(tree[1]), token: asId(tree[2]) });
      case format.GONE_REF:
        return this.#refs(tree[1] === "stopped" ? "stopped" : "unreachable");
      case format.ENTITIES_REF:
        return this.#refs({ entities: this.#text(tree[1], depth), inDatabase: tree[2] === true });
      case format.DATE:
        return new Date(typeof tree[1] === "number" ? tree[1] : malformed("a time"));
      case format.REGEXP:
        return new RegExp(this.#text(tree[1], depth), asText(tree[2]));
      case format.BOXED:
        return Object(this.value(tree[1], depth));
      case format.BUFFER:
        return new Uint8Array(asBytes(tree[1])).buffer;
      case format.VIEW:
        return this.#view(tree, depth);
      default:
        return malformed("the tag of a value");
    }
  }

  #instance(tree: unknown[], number: number, depth: number): object {
    const name = this.#text(tree[1], depth);
    if (this.#wasStored && classNamed(name)?.decode !== undefined) {
      return decodeInstance(name, this.#fields({}, tree, 2, depth));
    }
    return this.#fields(this.objects[number] = blankInstance(name), tree, 2, depth);
  }

  #encodedInstance(tree: unknown[], depth: number): object {
    const name = this.#text(tree[1], depth);
    const data = this.value(tree[2], depth);
    const entry = this.#wasStored ? classNamed(name) : undefined;
    if (entry === undefined || entry.decode !== undefined) return decodeInstance(name, data);
    if (Object.getPrototypeOf(data ?? 0) !== Object.prototype) {
      return new Unrevived(name, "whose encode gave no plain object. Give it back its decode");
    }
    return Object.defineProperties(blankInstance(name), Object.getOwnPropertyDescriptors(data));
  }

  #text(packed: unknown, depth: number): string {
    return asText(this.value(packed, depth));
  }

  #elements(array: unknown[], tree: unknown[], depth: number): unknown[] {
    for (let at = 1; at < tree.length; at++) {
      const element = tree[at];
      if (Array.isArray(element) && element[0] === format.HOLE) array.length++;
      else array.push(this.value(element, depth));
    }
    return array;
  }

  #fields(target: object, tree: unknown[], first: number, depth: number): object {
    for (let at = first; at < tree.length; at += 2) {
      const key = this.#text(tree[at], depth);
      const value = this.value(tree[at + 1], depth);
      if (Array.isArray(target) && isIndex(key)) malformed("a key that is not an index");
      // Assigning to an inherited key could reach a setter, such as that of "__proto__".
      if (key in target) defineField(target, key, true, value);
      else (target as Record<string, unknown>)[key] = value;
    }
    return target;
  }

  #error(tree: unknown[], number: number, depth: number): Error {
    const [label, name, message] = [1, 2, 3].map((at) => this.#text(tree[at], depth));
    let error: Error;
    try {
      error = blankError(label, name, message);
    } catch {
      // The sender's Deno knows a class of errors that this one does not.
      error = blankError("Error", name, message);
    }
    this.objects[number] = error;
    for (let at = 4; at < tree.length; at += 3) {
      const key = this.#text(tree[at], depth);
      const value = this.value(tree[at + 2], depth);
      // An older node sends a description of the method that Node's errors have.
      if (key !== "toString") defineField(error, key, tree[at + 1] === true, value);
    }
    return reviveError(error);
  }

  #view([, name, source, offset, length]: unknown[], depth: number): ArrayBufferView {
    const type = VIEWS_BY_NAME.get(asText(name)) ?? malformed("the name of a view");
    if (source instanceof Uint8Array) {
      return type.create(new Uint8Array(source).buffer, 0, source.length / type.elementBytes);
    }
    const tag = asList(source)[0];
    if (tag !== format.BUFFER && tag !== format.REPEAT) malformed("a buffer");
    const buffer = this.value(source, depth - 1);
    if (!(buffer instanceof ArrayBuffer)) malformed("a buffer");
    return type.create(buffer, asCount(offset), asCount(length) / type.elementBytes);
  }
}

function bigIntOf(digits: string): bigint {
  if (!HEXADECIMAL.test(digits)) malformed("hexadecimal digits");
  return digits[0] === "-" ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
}

function isIndex(key: string): boolean {
  const index = Number(key) >>> 0;
  return String(index) === key && index !== 2 ** 32 - 1;
}
