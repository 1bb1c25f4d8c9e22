import { blankInstance, decodeInstance, Unrevived } from "./classes.ts";
import { canCompile, compile } from "./compile.ts";
import { blankError, defineField, reviveError } from "./errors.ts";
import * as format from "./format.ts";
import type { LentStrings } from "./lent_strings.ts";
import { importCredential } from "./node_crypto.ts";
import type { Segment } from "./segment.ts";
import { type Shape, type ShapeReader, shapeReader } from "./shapes.ts";
import type { SymbolTable } from "./symbols.ts";

const { LONG_SIZE, TAG_BITS, TAG_MASK, wordsFor } = format;
const { ARRAY, DOUBLE, FALSE, LATIN1, LENT, NULL, REF, SHAPED_OBJECT, TRUE, UNDEFINED } = format;

/** The most that a short string keeps alive of the record that it came in. */
const BLOCK_BYTES = 1024;

/** Turns what a `HandleWriter` wrote back into objects of the codec's user. */
export interface HandleReader {
  readRef(first: number, second: number): object;
  read(members: unknown[]): object;
}

/** The general codec's reading half, for one thread's records. See format.ts. */
export abstract class Decoder {
  segment: Segment;
  words: Int32Array;
  /** Where the next value starts. */
  at = 0;
  /** Set if an `Unrevived` has been read since the last `renumber`. It follows a colon. */
  problem: string | undefined = undefined;

  protected attachments: unknown[] | undefined = undefined;
  readonly #handles: HandleReader;
  readonly #shapes: Shape[] = [];
  readonly #readers: (ShapeReader | undefined)[] = [];
  /** The record's objects so far, if it refers back to any. */
  #objects: unknown[] | undefined = undefined;

  /** A stretch of the record as one string, and the byte where it starts. */
  #block = "";
  #blockStart = 0;

  constructor(segment: Segment, handles: HandleReader, readonly lent: LentStrings | undefined) {
    this.segment = segment;
    this.words = segment.words;
    this.#handles = handles;
  }

  abstract get symbols(): SymbolTable;

  /** Gives the byte where the record ends, and sees that `renumber` is called before the next. */
  protected abstract holdRecord(): number;

  value(): unknown {
    const word = this.words[this.at++];
    // Kept apart from the rest so that V8 inlines it.
    return (word & 1) === 1 ? word >> 1 : this.tagged(word, this.at);
  }

  values(count: number): unknown[] {
    const values = new Array(count);
    for (let index = 0; index < count; index++) values[index] = this.value();
    return values;
  }

  /** Reads the value that starts with `word`, which is no integer, and goes on at `at`. */
  tagged(word: number, at: number): unknown {
    this.at = at;
    let size = word >>> TAG_BITS;
    if (size === LONG_SIZE) size = this.#double();
    const tag = word & TAG_MASK;
    if (tag === LATIN1) return this.#latin1(size);
    if (tag === LENT) return this.#borrow(size);
    if (tag === SHAPED_OBJECT) return this.#shaped(size);
    if (tag === DOUBLE) return this.#double();
    if (tag === UNDEFINED) return undefined;
    if (tag === TRUE) return true;
    if (tag === FALSE) return false;
    if (tag === NULL) return null;
    if (tag === ARRAY) return this.#array(size);
    if (tag === REF) return this.#handles.readRef(this.words[this.at++], this.words[this.at++]);
    return this.#compound(tag, size);
  }

  /** Starts to number objects afresh, if the record is `linked`. */
  protected renumber(linked: boolean): void {
    this.#objects = linked ? [] : undefined;
    this.problem = undefined;
    this.#block = "";
  }

  protected readFrom(segment: Segment, attachments: unknown[] | undefined): void {
    this.segment = segment;
    this.words = segment.words;
    this.attachments = attachments;
  }

  #array(length: number): unknown[] {
    const array = this.#remember(new Array(length));
    for (let index = 0; index < length; index++) array[index] = this.value();
    return array;
  }

  #compound(tag: number, size: number): unknown {
    switch (tag) {
      case format.UTF16: {
        const start = this.#skip(size * 2);
        return this.segment.text.ucs2Slice(start, start + size * 2);
      }
      case format.UTF8: {
        const bytes = this.words[this.at++];
        const start = this.#skip(bytes);
        const { text } = this.segment;
        return bytes === size
          ? text.latin1Slice(start, start + size)
          : text.utf8Slice(start, start + bytes);
      }
      case format.BIGINT64:
        return this.segment.view.getBigInt64(this.#skip(8), true);
      case format.BIGINT:
        return BigInt(`0x${this.value()}`) * (size === 1 ? -1n : 1n);
      case format.BACK_REFERENCE:
        return this.#objects![size];
      case format.OBJECT:
        return this.#fields(this.#remember({}), size);
      case format.KEYED_ARRAY:
        return this.#fields(this.#remember(new Array(this.value())), size);
      case format.MAP: {
        const map = this.#remember(new Map());
        while (size-- > 0) map.set(this.value(), this.value());
        return map;
      }
      case format.SET: {
        const set = this.#remember(new Set());
        while (size-- > 0) set.add(this.value());
        return set;
      }
      case format.ERROR: {
        const number = this.#objects?.length;
        const error = this.#remember(blankError(this.#text(), this.#text(), this.#text()));
        while (size-- > 0) defineField(error, this.#text(), this.value() as boolean, this.value());
        const revived = reviveError(error);
        return number === undefined ? revived : this.#objects![number] = revived;
      }
      case format.INSTANCE:
        return this.#fields(this.#remember(this.#check(blankInstance(this.#text()))), size);
      default: {
        // These are made from their members, but were numbered before them.
        const objects = this.#objects;
        return objects === undefined
          ? this.#leaf(tag, size)
          : objects[objects.push(undefined) - 1] = this.#leaf(tag, size);
      }
    }
  }

  #leaf(tag: number, size: number): unknown {
    switch (tag) {
      case format.HANDLE:
        return this.#handles.read(this.values(size));
      case format.LONE_VIEW: {
        const index = this.words[this.at++];
        const bytes = this.#bytes(size);
        const type = format.VIEW_TYPES[index];
        return index === 0 ? bytes : type.create(bytes.buffer, 0, size / type.elementBytes);
      }
      case format.ATTACHED_VIEW: {
        const type = format.VIEW_TYPES[this.words[this.at++]];
        const buffer = this.attachments![size] as ArrayBuffer;
        return type.create(buffer, 0, buffer.byteLength / type.elementBytes);
      }
      case format.VIEW: {
        const [buffer, byteOffset, length] = this.values(3) as [ArrayBuffer, number, number?];
        return format.VIEW_TYPES[size].create(buffer, byteOffset, length);
      }
      case format.ARRAY_BUFFER: {
        const bytes = this.#bytes(size);
        const maxByteLength = this.value() as number | undefined;
        if (maxByteLength === undefined) return bytes.buffer;
        const resizable = new ArrayBuffer(size, { maxByteLength });
        new Uint8Array(resizable).set(bytes);
        return resizable;
      }
      case format.ENCODED_INSTANCE:
        return this.#check(decodeInstance(this.#text(), this.value()));
      case format.DATE:
        return new Date(this.value() as number);
      case format.REGEXP:
        return new RegExp(this.#text(), this.#text());
      case format.BOXED:
        return Object(this.value());
      case format.CREDENTIAL:
        return importCredential(this.values(size));
      case format.ATTACHMENT:
        return this.attachments![size];
      default:
        throw new Error(`Cannot decode a message: it has the unknown tag ${tag}`);
    }
  }

  #shaped(id: number): object {
    const read = this.#objects === undefined ? this.#readers[id] : undefined;
    return read === undefined ? this.#learn(id) : read(this);
  }

  /** Reads a shaped object by the general codec, and compiles the reader for the next. */
  #learn(id: number): object {
    const { keys, className } = this.#shapes[id] ??= JSON.parse(this.symbols.shapes.read(id));
    const object = this.#remember(
      className === undefined ? {} : this.#check(blankInstance(className)),
    );
    while (this.#readers.length <= id) this.#readers.push(undefined);
    if (!(object instanceof Unrevived)) {
      this.#readers[id] ??= shapeReader(keys, className && Object.getPrototypeOf(object));
    }
    for (const key of keys) assign(object, key, this.value());
    return object;
  }

  #check(instance: object): object {
    if (instance instanceof Unrevived) this.problem ??= Unrevived.problemOf(instance);
    return instance;
  }

  #fields(object: object, count: number): object {
    while (count-- > 0) assign(object, this.#text(), this.value());
    return object;
  }

  #remember<T>(object: T): T {
    this.#objects?.push(object);
    return object;
  }

  #text(): string {
    return this.value() as string;
  }

  #double(): number {
    const at = this.at;
    this.at = at + 2;
    return this.segment.view.getFloat64(at * 4, true);
  }

  #bytes(length: number): Uint8Array {
    this.at += this.at & 1;
    const start = this.#skip(length);
    // Unlike `slice`, this does not first fill the copy with zeros.
    return new Uint8Array(this.segment.bytes.subarray(start, start + length));
  }

  #latin1(length: number): string {
    const start = this.at * 4;
    this.at += length + 3 >>> 2;
    const offset = start - this.#blockStart;
    if (offset >= 0 && offset + length <= this.#block.length) {
      return this.#block.substring(offset, offset + length);
    }
    const { bytes, text } = this.segment;
    if (length < SHORT_STRINGS.length) return SHORT_STRINGS[length](bytes, start);
    // Since it takes a call into the runtime, that call also reads the strings that may follow.
    this.#block = text.latin1Slice(start, Math.min(start + BLOCK_BYTES, this.holdRecord()));
    this.#blockStart = start;
    return this.#block.substring(0, length);
  }

  #borrow(size: number): string {
    const number = this.words[this.at];
    this.at += size + 3 >>> 2;
    return this.lent!.get(number);
  }

  /** Steps over `bytes` bytes and gives the byte offset of the first. */
  #skip(bytes: number): number {
    const start = this.at * 4;
    this.at += wordsFor(bytes);
    return start;
  }
}

function assign(object: object, key: string, value: unknown): void {
  // Assigning to an inherited key could reach a setter, such as that of "__proto__".
  if (key in object) defineField(object, key, true, value);
  else (object as Record<string, unknown>)[key] = value;
}

/** For each short length, a function of bytes and offset: half the cost of a call into the runtime. */
const SHORT_STRINGS = Array.from({ length: canCompile ? 17 : 0 }, (_, length) => {
  const codes = Array.from({ length }, (_, index) => `bytes[start + ${index}]`);
  const source = `(bytes, start) => String.fromCharCode(${codes.join(", ")})`;
  return compile<(bytes: Uint8Array, start: number) => string>(source);
});
