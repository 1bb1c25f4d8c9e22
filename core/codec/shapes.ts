// An object whose list of keys keeps coming back is sent as a shape id and its values, by a
// writer and a reader that are compiled for that shape.

import { classWith } from "./classes.ts";
import { compile, literal, variables } from "./compile.ts";
import { defineField } from "./errors.ts";
import { SHAPED_OBJECT, TAG_BITS } from "./format.ts";
import { getSource, PUT_SCOPE, putSource, type ValueSink } from "./inline.ts";
import type { Output } from "./output.ts";
import { SMALL_WORDS } from "./primitives.ts";

/** How many shapes one slot remembers. Any further ones are looked up by their keys. */
const SHAPES_PER_SLOT = 4;

const NOT_PLAIN = "prototype !== Object.prototype && !isBare(prototype)";

let bare = new WeakSet<object>();

/** Writes an object if it has the shape, and tells whether it did. */
export type ShapeWriter = (sink: ValueSink<Slot>, out: Output, object: object) => boolean;

/** A shape as it stands in a symbol table. */
export interface Shape {
  readonly keys: readonly string[];
  /** The name of its sendable class, if it is not that of plain objects. */
  readonly className?: string;
}

/** Takes a `Decoder`. */
export type ShapeReader = (decoder: object) => object;

/**
 * A place that values keep passing through: an argument or result of a method, or a field of a
 * shape. It remembers the shapes seen there, also inside arrays, maps and dictionaries.
 */
export class Slot {
  readonly writers: ShapeWriter[] = [];
  #oldest = 0;

  remember(writer: ShapeWriter): void {
    this.writers[this.#oldest] = writer;
    this.#oldest = (this.#oldest + 1) % SHAPES_PER_SLOT;
  }
}

/** Whether objects with this prototype inherit nothing that a plain object lacks. */
export function isBare(prototype: object | null): boolean {
  if (prototype === null || prototype === Object.prototype || bare.has(prototype)) return true;
  if (classWith(prototype) !== undefined) return false;
  if (Reflect.ownKeys(prototype).some((key) => key !== "constructor")) return false;
  return isBare(Object.getPrototypeOf(prototype)) && !!bare.add(prototype);
}

/** To be called when a class becomes sendable, which one with no methods can too. */
export function forgetBareClasses(): void {
  bare = new WeakSet();
}

/** Compiles the writer of a shape, which has at least one key. */
export function shapeWriter(
  id: number,
  keys: readonly string[],
  ownPrototype: object | undefined,
): ShapeWriter {
  const names = keys.map(literal);
  const puts = names.map((name, index) => `
    const v${index} = object[${name}];
    ${putSource(index, (keys.length - index - 1) * SMALL_WORDS)}`);
  // The first `in` turns most strangers away. The second meets no strangers, so it shows V8 the
  // object's layout, from which it knows the prototype.
  const source = `function writeShape(sink, out, object) {
    if (!(${names.at(-1)} in object)) return false;
    let count = 0;
    for (const key in object) if (count === ${keys.length} || key !== keys[count++]) return false;
    if (count < ${keys.length} || !(${names[0]} in object)) return false;
    const prototype = Object.getPrototypeOf(object);
    if (${ownPrototype ? "prototype !== ownPrototype" : NOT_PLAIN}) return false;
    out.reserve(${1 + keys.length * SMALL_WORDS});
    let { at } = out;
    out.words[at++] = ${id << TAG_BITS | SHAPED_OBJECT};
    ${puts.join("")}
    out.at = at;
    return true;
  }`;
  return compile(source, {
    ...PUT_SCOPE,
    isBare,
    ownPrototype,
    keys,
    slots: keys.map(() => new Slot()),
  });
}

/** Compiles the reader of a shape. */
export function shapeReader(keys: readonly string[], prototype: object | undefined): ShapeReader {
  const source = `function readShape(decoder) {
    const { words } = decoder;
    let { at } = decoder, word;
    ${keys.map((_, index) => getSource(index)).join("")}
    decoder.at = at;
    return ${prototype === undefined ? literalOf(keys) : `new Instance(${variables(keys.length)})`};
  }`;
  return compile(source, { Instance: prototype && constructorFor(keys, prototype) });
}

function literalOf(keys: readonly string[]): string {
  // Only as a computed key does "__proto__" define a property.
  const names = keys.map((key) => key === "__proto__" ? `[${literal(key)}]` : literal(key));
  return `{ ${names.map((name, index) => `${name}: v${index}`)} }`;
}

/** Stands in for the class's own constructor, so that V8 lays its instances out as compactly. */
function constructorFor(keys: readonly string[], prototype: object): object {
  const stores = keys.map((key, index) =>
    // An assignment could reach a setter.
    key in prototype
      ? `defineField(this, ${literal(key)}, true, v${index});`
      : `this[${literal(key)}] = v${index};`
  );
  const source = `function (${variables(keys.length)}) { ${stores.join("")} }`;
  return Object.assign(compile<object>(source, { defineField }), { prototype });
}
