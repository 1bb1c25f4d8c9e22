import { blankError, defineField } from "./errors.ts";
import * as format from "./format.ts";
import type { Lexicon } from "./lexicon.ts";
import type { Segment } from "./segment.ts";
import { type ShapeReader, shapeReader } from "./shapes.ts";

const { LONG_SIZE, TAG_BITS, TAG_MASK, wordsFor } = format;
const { DOUBLE, FALSE, HANDLE, LATIN1, NULL, SHAPED_OBJECT, TRUE, UNDEFINED } = format;

/** Turns what `Encoder#handle` wrote back into an object of the codec's user. */
export interface HandleReader {
  read(kind: number, first: number, second: number, decoder: Decoder): object;
}

/** Reads the values of one thread's records. See format.ts. */
export abstract class Decoder {
  words: Int32Array;
  /** Whether the record refers back to its own objects, which must then be remembered. */
  protected linked = false;
  protected attachments: unknown[] | undefined = undefined;
  readonly #handles: HandleReader;
  readonly #shapes: (ShapeReader | undefined)[] = [];
  #segment: Segment;
  #at = 0;
  #objects: unknown[] = [];

  constructor(segment: Segment, handles: HandleReader) {
    this.#segment = segment;
    this.words = segment.words;
    this.#handles = handles;
  }

  abstract get lexicon(): Lexicon;

  /** Where the next value starts. */
  get position(): number {
    return this.#at;
  }

  /** Goes to a value that no object comes before. Going there again gives fresh copies. */
  seek(at: number): void {
    this.#at = at;
    if (this.linked) this.#objects = [];
  }

  value(): unknown {
    const word = this.words[this.#at++];
    // Kept apart from the rest so that V8 inlines it.
    return (word & 1) === 1 ? word >> 1 : this.#tagged(word);
  }

  values(count: number): unknown[] {
    const values = new Array(count);
    for (let index = 0; index < count; index++) values[index] = this.value();
    return values;
  }

  protected readFrom(segment: Segment, attachments: unknown[] | undefined): void {
    this.#segment = segment;
    this.words = segment.words;
    this.attachments = attachments;
    this.#objects = [];
  }

  #tagged(word: number): unknown {
    let size = word >>> TAG_BITS;
    if (size === LONG_SIZE) size = this.#double();
    const tag = word & TAG_MASK;
    if (tag === LATIN1) return this.#latin1(size);
    if (tag === DOUBLE) return this.#double();
    if (tag === SHAPED_OBJECT) return this.#shaped(size);
    if (tag === UNDEFINED) return undefined;
    if (tag === TRUE) return true;
    if (tag === FALSE) return false;
    if (tag === NULL) return null;
    if (tag === HANDLE && !this.linked) return this.#handle(size);
    return this.#compound(tag, size);
  }

  #compound(tag: number, size: number): unknown {
    switch (tag) {
      case format.ARRAY: {
        const array = this.#remember<unknown[]>([]);
        for (let index = 0; index < size; index++) array.push(this.value());
        return array;
      }
      case format.UTF16: {
        const start = this.#skip(size * 2);
        return this.#segment.text.ucs2Slice(start, start + size * 2);
      }
      case format.BIGINT64:
        return this.#segment.view.getBigInt64(this.#skip(8), true);
      case format.BIGINT:
        return BigInt(`0x${this.value()}`) * (size === 1 ? -1n : 1n);
      case format.BACK_REFERENCE:
        return this.#objects[size];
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
        const error = this.#remember(blankError(this.#text(), this.#text(), this.#text()));
        while (size-- > 0) defineField(error, this.#text(), this.value() as boolean, this.value());
        return error;
      }
      default: {
        // These are made from their members, but were numbered before them.
        const number = this.linked ? this.#objects.push(undefined) - 1 : -1;
        const object = this.#leaf(tag, size);
        if (number >= 0) this.#objects[number] = object;
        return object;
      }
    }
  }

  #leaf(tag: number, size: number): unknown {
    switch (tag) {
      case HANDLE:
        return this.#handle(size);
      case format.LONE_VIEW: {
        const index = this.words[this.#at++];
        const bytes = this.#bytes(size);
        const type = format.VIEW_TYPES[index];
        return index === 0 ? bytes : type.create(bytes.buffer, 0, size / type.elementBytes);
      }
      case format.VIEW: {
        const [buffer, byteOffset, length] = this.values(3) as [ArrayBuffer, number, number];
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
      case format.DATE:
        return new Date(this.value() as number);
      case format.REGEXP:
        return new RegExp(this.#text(), this.#text());
      case format.BOXED:
        return Object(this.value());
      case format.ATTACHMENT:
        return this.attachments![size];
      default:
        throw new Error(`Cannot decode a message: it has the unknown tag ${tag}`);
    }
  }

  #handle(kind: number): object {
    return this.#handles.read(kind, this.words[this.#at++], this.words[this.#at++], this);
  }

  #shaped(id: number): object {
    const shape = this.#shapes[id] ??= shapeReader(this.lexicon.shapes.read(id));
    if (!this.linked) return shape.read(this);
    const object = this.#remember({});
    for (const key of shape.keys) assign(object, key, this.value());
    return object;
  }

  #fields(object: object, count: number): object {
    while (count-- > 0) assign(object, this.#text(), this.value());
    return object;
  }

  #remember<T>(object: T): T {
    if (this.linked) this.#objects.push(object);
    return object;
  }

  #text(): string {
    return this.value() as string;
  }

  #double(): number {
    const at = this.#at;
    this.#at = at + 2;
    return this.#segment.view.getFloat64(at * 4, true);
  }

  #bytes(length: number): Uint8Array {
    this.#at += this.#at & 1;
    const start = this.#skip(length);
    return this.#segment.bytes.slice(start, start + length);
  }

  #latin1(length: number): string {
    const start = this.#skip(length);
    const { bytes, text } = this.#segment;
    return length <= 8 ? tinyString(bytes, start, length) : text.latin1Slice(start, start + length);
  }

  /** Steps over `bytes` bytes and gives the byte offset of the first. */
  #skip(bytes: number): number {
    const start = this.#at * 4;
    this.#at += wordsFor(bytes);
    return start;
  }
}

function assign(object: object, key: string, value: unknown): void {
  if (key === "__proto__") defineField(object, key, true, value);
  else (object as Record<string, unknown>)[key] = value;
}

/** A third of the cost of a call into the runtime. */
function tinyString(b: Uint8Array, i: number, length: number): string {
  const chars = String.fromCharCode;
  switch (length) {
    case 0:
      return "";
    case 1:
      return chars(b[i]);
    case 2:
      return chars(b[i], b[i + 1]);
    case 3:
      return chars(b[i], b[i + 1], b[i + 2]);
    case 4:
      return chars(b[i], b[i + 1], b[i + 2], b[i + 3]);
    case 5:
      return chars(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4]);
    case 6:
      return chars(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5]);
    case 7:
      return chars(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5], b[i + 6]);
    default:
      return chars(b[i], b[i + 1], b[i + 2], b[i + 3], b[i + 4], b[i + 5], b[i + 6], b[i + 7]);
  }
}
