import { type SendableClass, Unrevived } from "./classes.ts";
import { canCompile } from "./compile.ts";
import * as format from "./format.ts";
import type { ValueSink } from "./inline.ts";
import { InstanceWriter } from "./instance_writer.ts";
import { Numbering } from "./numbering.ts";
import type { Attachments, Output } from "./output.ts";
import {
  putSmall,
  SMALL_WORDS,
  writeBigInt,
  writeDate,
  writeNumber,
  writeString,
  writeTag,
  writeWord,
} from "./primitives.ts";
import { findShape } from "./shape_table.ts";
import { Slot } from "./shapes.ts";
import { Unsendable } from "./unsendable.ts";

/** How deep objects may nest in a message. It leaves both threads most of their stack. */
export const MAX_DEPTH = 1000;

const { ARRAY, LINKED, REF } = format;
/** Up to this length, listing an array's keys is faster than copying its values. */
const SHORT_ARRAY = 4;

/** Lets the codec's user send objects of its own classes. Each tells whether it took the value. */
export interface HandleWriter {
  /** Calls `encoder.ref`. */
  writeRef(value: object, encoder: Encoder): boolean;
  /** Calls `encoder.handle`. */
  write(value: object, encoder: Encoder): boolean;
  /** Whether one of those two would take it. */
  takes(value: object): boolean;
  /** Says whether the record that `write` wrote to was committed. */
  end(committed: boolean): void;
}

/**
 * The general codec's writing half. To write a record's values: `open`, then `values` or `put`,
 * then commit it with `flags` and `attachments`, and `close`.
 *
 * It is not reentrant: check `busy`, since getters run inside it. After a throw, clear `busy`
 * before any call, as the stack may have no room for one. `open` sees to the rest.
 */
export class Encoder implements ValueSink<Slot> {
  busy = false;
  /** Whether the record has exactly one reader, so that things can be moved to it. */
  mayMove = true;
  flags = 0;
  attachments: Attachments | undefined = undefined;
  /** Views that share a buffer must go on sharing it. Once "found", only `values` can see to that. */
  sharing: "none" | "found" | "kept" = "none";
  readonly #handles: HandleWriter;
  readonly #usesShapes: boolean;
  readonly #objects = new Numbering();
  readonly #instances: InstanceWriter;
  /** For the values that belong to no method or shape. */
  readonly #spareSlot = new Slot();
  #out!: Output;
  #depth = 0;
  /** Whether the record holds anything but primitives, refs, arrays and plain objects. */
  #hasInstances = false;

  /** Without shapes, a record's length does not depend on what the process has sent before. */
  constructor(handles: HandleWriter, usesShapes = true) {
    this.#usesShapes = usesShapes && canCompile;
    this.#handles = handles;
    this.#instances = new InstanceWriter(this, handles);
  }

  open(out: Output, mayMove: boolean): void {
    if (this.#objects.size !== 0) this.close(false);
    this.#out = out;
    this.mayMove = mayMove;
    this.busy = true;
  }

  close(committed: boolean): void {
    this.busy = false;
    if (this.#objects.size === 0) return;
    if (this.#hasInstances === true) {
      this.#handles.end(committed);
      this.#instances.clear();
      this.attachments = undefined;
      this.sharing = "none";
      this.#hasInstances = false;
    }
    this.#depth = this.flags = 0;
    this.#objects.clear();
  }

  /** Writes all of a record's values. Throws `Unsendable`, or what a getter threw. */
  values(values: readonly unknown[], slots: readonly Slot[] = []): void {
    const out = this.#out;
    const header = out.at - out.start;
    for (let index = 0; index < values.length; index++) {
      this.value(values[index], index < slots.length ? slots[index] : undefined);
    }
    if (this.sharing !== "found") return;
    this.open(out, this.mayMove);
    this.sharing = "kept";
    out.at = out.start + header;
    this.values(values, slots);
  }

  put(at: number, value: unknown, slot: Slot, room: number): number {
    const out = this.#out;
    out.at = at;
    if (typeof value === "object" && value !== null) this.#object(value, slot);
    else this.value(value, slot);
    out.reserve(room);
    return out.at;
  }

  value(value: unknown, slot: Slot = this.#spareSlot): void {
    const out = this.#out;
    if (typeof value === "number") writeNumber(out, value);
    else if (typeof value === "string") writeString(out, value);
    else if (typeof value === "boolean") writeWord(out, value ? format.TRUE : format.FALSE);
    else if (value === undefined) writeWord(out, format.UNDEFINED);
    else if (value === null) writeWord(out, format.NULL);
    else if (typeof value === "object") this.#object(value, slot);
    else if (typeof value === "bigint") writeBigInt(out, value);
    else throw new Unsendable(value, `is a ${typeof value}, which cannot be copied`);
  }

  ref(first: number, second: number): void {
    const out = this.#out;
    out.reserve(3);
    const { at, words } = out;
    words[at] = REF;
    words[at + 1] = first;
    words[at + 2] = second;
    out.at = at + 3;
  }

  handle(members: unknown[]): void {
    this.tagged(format.HANDLE, members.length, members);
  }

  tagged(tag: number, size: number, members: unknown[], slot?: Slot): void {
    writeTag(this.#out, tag, size, 0);
    for (const member of members) this.value(member, slot);
  }

  /** Whether the record holds this object so far. */
  holds(value: object): boolean {
    return this.#objects.find(value) >= 0;
  }

  #object(value: object, slot: Slot): void {
    if (this.#handles.writeRef(value, this) === true) return;
    const number = this.#objects.visit(value);
    if (number >= 0) {
      this.#instances.checkRepeat(value);
      this.flags = LINKED;
      return writeTag(this.#out, format.BACK_REFERENCE, number, 0);
    }
    if (++this.#depth > MAX_DEPTH) {
      throw new Unsendable(value, `is nested deeper than the limit of ${MAX_DEPTH} levels`);
    }
    if (Array.isArray(value)) this.#array(value, slot);
    else if (this.#shaped(value, slot) === false) {
      const prototype = Object.getPrototypeOf(value);
      if (prototype === Object.prototype || prototype === null) this.fields(value, slot);
      else if (prototype === Date.prototype) writeDate(this.#out, value);
      else this.#instance(value, prototype, slot);
    }
    this.#depth--;
  }

  #shaped(value: object, { writers }: Slot): boolean {
    // A shape's writer would list the indexes of a view.
    if (this.#usesShapes === false || ArrayBuffer.isView(value)) return false;
    for (let index = 0; index < writers.length; index++) {
      if (writers[index](this, this.#out, value) === true) return true;
    }
    return false;
  }

  /** Writes an object as its own fields: a plain one, or an instance of `entry`. */
  fields(value: object, slot: Slot, entry?: SendableClass): void {
    const keys = Object.keys(value);
    const mayShape = this.#usesShapes === true && !(value instanceof Unrevived);
    const writer = mayShape ? findShape(keys, entry) : undefined;
    if (writer?.(this, this.#out, value) === true) return slot.remember(writer);
    writeTag(this.#out, entry === undefined ? format.OBJECT : format.INSTANCE, keys.length, 0);
    if (entry !== undefined) writeString(this.#out, entry.name);
    this.#pairs(value, keys, slot);
  }

  #pairs(value: object, keys: string[], slot: Slot): void {
    for (const key of keys) {
      writeString(this.#out, key);
      this.value((value as Record<string, unknown>)[key], slot);
    }
  }

  #array(value: unknown[], slot: Slot): void {
    const { length } = value;
    const prototype = Object.getPrototypeOf(value);
    if (prototype !== Array.prototype) this.#instance(value, prototype, slot);
    else if (isDense(value)) {
      writeTag(this.#out, ARRAY, length, length);
      this.#members(value, length, slot);
    } else {
      const keys = Object.keys(value);
      writeTag(this.#out, format.KEYED_ARRAY, keys.length, 0);
      writeNumber(this.#out, length);
      this.#pairs(value, keys, slot);
    }
  }

  #members(array: unknown[], length: number, slot: Slot): void {
    const out = this.#out;
    for (let index = 0; index < length; index++) {
      const member = array[index];
      if (typeof member === "object" && member !== null) this.#object(member, slot);
      else if (typeof member === "number") writeNumber(out, member);
      else {
        out.reserve(SMALL_WORDS);
        const end = putSmall(out, out.at, member);
        if (end >= 0) out.at = end;
        else this.value(member, slot);
      }
    }
  }

  #instance(value: object, prototype: object, slot: Slot): void {
    this.#hasInstances = true;
    if (this.#instances.write(value, prototype, this.#out, slot) === false) {
      this.fields(value, slot);
    }
  }
}

/** Whether an array has every element and nothing else. */
function isDense(array: unknown[]): boolean {
  const members = array.length <= SHORT_ARRAY ? Object.keys(array) : Object.values(array);
  if (members.length !== array.length) return false;
  for (let index = 0; index < array.length; index++) {
    if (array[index] === undefined && !(index in array)) return false;
  }
  return true;
}
