import { errorClassOf, errorFields } from "./errors.ts";
import * as format from "./format.ts";
import { Numbering } from "./numbering.ts";
import { Attachments, type Output } from "./output.ts";
import {
  writeBigInt,
  writeBytes,
  writeNumber,
  writeString,
  writeTag,
  writeWord,
} from "./primitives.ts";
import { findShape, type FlatWriter, type Shape } from "./shapes.ts";
import { markedForTransfer } from "./transfer.ts";
import { Unsendable } from "./unsendable.ts";

/** How deep objects may nest in a message. It leaves both threads most of their stack. */
export const MAX_DEPTH = 1000;

const VIEW_INDEXES = new Map(format.VIEW_TYPES.map((type, index) => [type.prototype, index]));
const BOXES = new Set<object>([Number, String, Boolean, BigInt].map((box) => box.prototype));
/** From this many bytes, moving a copy to the receiver is cheaper than copying twice. */
const LARGE_VIEW = 32 * 1024;
const { SHAPED_OBJECT, TAG_BITS } = format;

/** Lets the codec's user send objects of its own classes. */
export interface HandleWriter {
  /** Calls `encoder.handle` and gives true if `value` is one of them. */
  write(value: object, encoder: Encoder): boolean;
  /** Says whether the record that they were written to was committed. */
  end(committed: boolean): void;
}

/** Writes values into records. It is not reentrant: check `busy`, since getters run inside it. */
export class Encoder {
  busy = false;
  /** Whether the record has exactly one reader, so that things can be moved to it. */
  mayMove = true;
  /** The shape of a flat object among the last record's own values, if it had one. */
  flatShape: Shape | undefined = undefined;
  readonly #handles: HandleWriter;
  readonly #usesShapes: boolean;
  readonly #objects = new Numbering();
  /** The buffers whose bytes went into the record as part of a lone view. */
  readonly #viewed = new Numbering();
  #out!: Output;
  #depth = 0;
  #flags = 0;
  #attachments: Attachments | undefined = undefined;
  #sharing: "none" | "found" | "kept" = "none";

  /** Without shapes, a record's length does not depend on what the process has sent before. */
  constructor(handles: HandleWriter, usesShapes = true) {
    this.#usesShapes = usesShapes;
    this.#handles = handles;
  }

  /**
   * Appends `values` to the record begun in `out`, and commits it. Throws
   * `Unsendable`, or what a getter threw, and then commits nothing.
   */
  finish(out: Output, values: readonly unknown[], mayMove: boolean): void {
    this.busy = true;
    this.mayMove = mayMove;
    this.#out = out;
    this.flatShape = undefined;
    try {
      const written = out.written;
      for (let index = 0; index < values.length; index++) this.value(values[index]);
      if (this.#sharing === "found") this.#startOver(written, values);
      if (this.#attachments === undefined && out.oversized === false) out.commit(this.#flags);
      else out.commitParcel(this.#flags, this.#attachments ?? new Attachments());
      this.#handles.end(true);
    } catch (error) {
      out.abandon();
      this.#handles.end(false);
      throw error;
    } finally {
      // The send uses up a mark even if it fails: a later one may mean to copy.
      if (this.#attachments !== undefined) this.#attachments.transfers.forEach(unmark);
      this.#reset();
      this.busy = false;
    }
  }

  /** Calls `writer`, whose object may have getters. */
  putFlat(writer: FlatWriter, out: Output, at: number, object: object): number {
    this.busy = true;
    try {
      return writer(out, at, object);
    } finally {
      this.busy = false;
    }
  }

  value(value: unknown): void {
    const out = this.#out;
    if (typeof value === "number") writeNumber(out, value);
    else if (typeof value === "string") writeString(out, value);
    else if (typeof value === "boolean") writeWord(out, value ? format.TRUE : format.FALSE);
    else if (value === undefined) writeWord(out, format.UNDEFINED);
    else if (value === null) writeWord(out, format.NULL);
    else if (typeof value === "object") this.#object(value);
    else if (typeof value === "bigint") writeBigInt(out, value);
    else throw new Unsendable(value, `is a ${typeof value}, which cannot be copied`);
  }

  /** Writes an object of the codec's user as two words. Values of its own may follow. */
  handle(kind: number, first: number, second: number): void {
    const out = this.#out;
    writeTag(out, format.HANDLE, kind, 2);
    out.words[out.at++] = first;
    out.words[out.at++] = second;
  }

  #reset(): void {
    this.#objects.clear();
    this.#viewed.clear();
    this.#depth = this.#flags = 0;
    this.#attachments = undefined;
    this.#sharing = "none";
  }

  /** Views that share a buffer must go on sharing it, so they are written with all of it. */
  #startOver(written: number, values: readonly unknown[]): void {
    this.#reset();
    this.#sharing = "kept";
    this.#out.at -= this.#out.written - written;
    for (const value of values) this.value(value);
  }

  #object(value: object): void {
    const number = this.#objects.visit(value);
    if (number >= 0) {
      this.#flags = format.LINKED;
      return writeTag(this.#out, format.BACK_REFERENCE, number, 0);
    }
    if (++this.#depth > MAX_DEPTH) {
      throw new Unsendable(value, `is nested deeper than the limit of ${MAX_DEPTH} levels`);
    }
    const prototype = Object.getPrototypeOf(value);
    if (prototype === Object.prototype || prototype === null) this.#plain(value);
    else if (prototype === Array.prototype) this.#array(value as unknown[]);
    else if (!this.#handles.write(value, this)) this.#instance(value, prototype);
    this.#depth--;
  }

  #plain(value: object): void {
    const keys = Object.keys(value);
    const shape = this.#usesShapes === true ? findShape(keys) : undefined;
    if (shape === undefined) {
      writeTag(this.#out, format.OBJECT, keys.length, 0);
      this.#fields(value, keys);
    } else {
      writeWord(this.#out, shape.id << TAG_BITS | SHAPED_OBJECT);
      if (shape.write(this, this.#out, value) === true && this.#depth === 1) this.flatShape = shape;
    }
  }

  #fields(value: object, keys: string[]): void {
    for (const key of keys) {
      writeString(this.#out, key);
      this.value((value as Record<string, unknown>)[key]);
    }
  }

  #array(value: unknown[]): void {
    const length = value.length;
    if (isDense(value)) {
      writeTag(this.#out, format.ARRAY, length, length);
      for (let index = 0; index < length; index++) this.value(value[index]);
    } else if (!Array.isArray(value)) this.#plain(value);
    else {
      const keys = Object.keys(value);
      writeTag(this.#out, format.KEYED_ARRAY, keys.length, 0);
      writeNumber(this.#out, length);
      this.#fields(value, keys);
    }
  }

  #instance(value: object, prototype: object): void {
    const viewIndex = VIEW_INDEXES.get(prototype);
    if (viewIndex !== undefined) this.#view(value as ArrayBufferView, viewIndex);
    else if (prototype === ArrayBuffer.prototype) this.#buffer(value as ArrayBuffer);
    else if (prototype === SharedArrayBuffer.prototype) this.#attach(value);
    else if (prototype === Date.prototype) this.#tagged(format.DATE, 0, [Number(value)]);
    else if (prototype === Set.prototype) {
      const members = [...value as Set<unknown>];
      this.#tagged(format.SET, members.length, members);
    } else if (prototype === Map.prototype) {
      const members: unknown[] = [];
      (value as Map<unknown, unknown>).forEach((member, key) => members.push(key, member));
      this.#tagged(format.MAP, members.length / 2, members);
    } else if (prototype === RegExp.prototype) {
      // A copy has no own properties, which could give the receiver a source that does not parse.
      const { source, flags } = new RegExp(value as RegExp);
      this.#tagged(format.REGEXP, 0, [source, flags]);
    } else if (BOXES.has(prototype)) this.#tagged(format.BOXED, 0, [value.valueOf()]);
    else if (value instanceof Error) this.#error(value);
    else this.#foreign(value, prototype);
  }

  #foreign(value: object, prototype: object): void {
    const base = nearestWithMembers(prototype);
    if (base === null || base === Object.prototype) return this.#plain(value);
    if (isClonedByPlatform(value, prototype)) return this.#attach(value);
    const name = prototype.constructor?.name || "an unnamed class";
    throw new Unsendable(
      value,
      `is an instance of ${name}, which would arrive without its methods; send plain data`,
    );
  }

  #tagged(tag: number, size: number, members: unknown[]): void {
    writeTag(this.#out, tag, size, 0);
    for (const member of members) this.value(member);
  }

  #error(error: Error): void {
    const fields = errorFields(error);
    this.#tagged(format.ERROR, fields.length, [
      errorClassOf(error),
      String(error.name),
      String(error.message),
      ...fields.flatMap(({ key, enumerable, value }) => [key, enumerable, value]),
    ]);
  }

  #view(view: ArrayBufferView, index: number): void {
    const buffer = view.buffer;
    const { elementBytes } = format.VIEW_TYPES[index];
    if (!(buffer instanceof ArrayBuffer) || this.#sharing === "kept" || isSpecial(buffer, view)) {
      return this.#tagged(format.VIEW, index, [
        buffer,
        view.byteOffset,
        view.byteLength / elementBytes,
      ]);
    }
    if (this.#viewed.visit(buffer) >= 0 || this.#objects.has(buffer)) this.#sharing = "found";
    const { byteOffset, byteLength } = view;
    const bytes = view instanceof Uint8Array
      ? view
      : new Uint8Array(buffer, byteOffset, byteLength);
    if (byteLength >= LARGE_VIEW && this.mayMove) {
      const { values, transfers } = this.#attachments ??= new Attachments();
      const copy = new Uint8Array(bytes).buffer;
      transfers.push(copy);
      writeTag(this.#out, format.ATTACHED_VIEW, values.push(copy) - 1, 1);
      return writeWord(this.#out, index);
    }
    writeTag(this.#out, format.LONE_VIEW, byteLength, 2 + format.wordsFor(byteLength));
    writeWord(this.#out, index);
    writeBytes(this.#out, bytes);
  }

  #buffer(buffer: ArrayBuffer): void {
    if (this.#viewed.has(buffer)) this.#sharing = "found";
    if (isSpecial(buffer, buffer) && markedForTransfer.has(buffer)) {
      (this.#attachments ??= new Attachments()).transfers.push(buffer);
      if (!this.mayMove) throw new Unsendable(buffer, `is marked by transfer(), ${ONE_RECEIVER}`);
      return this.#attach(buffer);
    }
    const { byteLength } = buffer;
    writeTag(this.#out, format.ARRAY_BUFFER, byteLength, 1 + format.wordsFor(byteLength));
    writeBytes(this.#out, new Uint8Array(buffer));
    this.value(buffer.resizable ? buffer.maxByteLength : undefined);
  }

  #attach(value: object): void {
    const attachments = this.#attachments ??= new Attachments();
    attachments.urgent = true;
    writeTag(this.#out, format.ATTACHMENT, attachments.values.push(value) - 1, 0);
  }
}

/** Ends the sentence about something movable in a record that may be read more than once. */
export const ONE_RECEIVER =
  "which can move only once: not in a broadcast, nor in the args of a supervised actor";

function unmark(buffer: ArrayBuffer): void {
  markedForTransfer.delete(buffer);
}

/** Whether a buffer needs more than its bytes copied. Throws for `holder` if it has none. */
function isSpecial(buffer: ArrayBuffer, holder: object): boolean {
  if (buffer.detached) throw new Unsendable(holder, "is detached: its memory was transferred");
  return buffer.resizable || markedForTransfer.has(buffer);
}

/** Whether an array has every element and nothing else. `Object.keys` would build strings. */
function isDense(array: unknown[]): boolean {
  if (Object.values(array).length !== array.length) return false;
  if (!array.includes(undefined)) return true;
  for (let index = 0; index < array.length; index++) if (!(index in array)) return false;
  return true;
}

function nearestWithMembers(prototype: object | null): object | null {
  while (prototype !== null && Reflect.ownKeys(prototype).every((key) => key === "constructor")) {
    prototype = Object.getPrototypeOf(prototype);
  }
  return prototype;
}

/** These are immutable or shared, so one attachment can serve every receiver of a broadcast. */
function isClonedByPlatform(value: object, prototype: object): boolean {
  if (prototype === WebAssembly.Memory.prototype) {
    return (value as WebAssembly.Memory).buffer instanceof SharedArrayBuffer;
  }
  return [Blob, File, CryptoKey, WebAssembly.Module].some((type) => type.prototype === prototype);
}
