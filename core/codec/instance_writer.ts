import { Buffer } from "node:buffer";
import { BOXES, builtInOf, isClonedByPlatform, isError, isShared } from "./built_ins.ts";
import { classOf, HOLDS_ITSELF, type SendableClass } from "./classes.ts";
import { partsOf } from "./errors.ts";
import * as format from "./format.ts";
import { exportCredential, isCredential } from "./node_crypto.ts";
import { Numbering } from "./numbering.ts";
import { Attachments, type Output } from "./output.ts";
import { writeBytes, writeDate, writeTag, writeWord } from "./primitives.ts";
import { isOutOfBounds, tracksLength } from "./resizable.ts";
import { Salvager } from "./salvage.ts";
import { isBare, type Slot } from "./shapes.ts";
import { markedForTransfer, ONE_RECEIVER } from "./transfer.ts";
import { Unsendable } from "./unsendable.ts";

const VIEW_INDEXES = new Map(format.VIEW_TYPES.map((type, index) => [type.prototype, index]));
/** From this many bytes, moving a copy to the receiver is cheaper than copying twice. */
const LARGE_VIEW = 32 * 1024;

/** What it uses of its `Encoder`. */
interface RecordWriter {
  readonly mayMove: boolean;
  attachments: Attachments | undefined;
  sharing: "none" | "found" | "kept";
  value(value: unknown): void;
  tagged(tag: number, size: number, members: unknown[], slot?: Slot): void;
  fields(value: object, slot: Slot, entry: SendableClass): void;
  holds(value: object): boolean;
}

/** What it uses of that encoder's `HandleWriter`. */
interface Handles {
  write(value: object, encoder: RecordWriter): boolean;
  takes(value: object): boolean;
}

/** The part of an `Encoder` that writes every object but refs, arrays and plain objects. */
export class InstanceWriter {
  readonly #encoder: RecordWriter;
  readonly #handles: Handles;
  /** The buffers whose bytes went into the record as part of a lone view. */
  readonly #viewed = new Numbering();
  /** The instances whose encoded data is being written. */
  readonly #encoding: object[] = [];
  #salvager: Salvager | undefined = undefined;
  #out!: Output;

  constructor(encoder: RecordWriter, handles: Handles) {
    this.#encoder = encoder;
    this.#handles = handles;
  }

  /** Forgets the record. */
  clear(): void {
    this.#viewed.clear();
    this.#encoding.length = 0;
    this.#salvager = undefined;
  }

  /** To be called for an object that the record has met before. */
  checkRepeat(value: object): void {
    if (this.#encoding.includes(value)) throw new Unsendable(value, HOLDS_ITSELF);
  }

  /** Gives false, having written nothing, for an object that goes as a plain one. */
  write(value: object, prototype: object, out: Output, slot: Slot): boolean {
    this.#out = out;
    if (this.#builtIn(value, prototype, slot)) return true;
    if (isError(value)) this.#error(value);
    else if (
      !this.#sendable(value, prototype, slot) && !this.#handles.write(value, this.#encoder)
    ) {
      if (isBare(prototype) && !Array.isArray(value)) return false;
      const builtIn = builtInOf(value, prototype);
      if (builtIn === Object.prototype) return false;
      if (builtIn === Array.prototype) this.#array(value as unknown[], slot);
      else if (isClonedByPlatform(value, builtIn)) this.#attach(value);
      else if (!builtIn || !this.#builtIn(value, builtIn, slot)) this.#foreign(value, prototype);
    }
    return true;
  }

  /** Tells whether the class is one that is written into the record. */
  #builtIn(value: object, prototype: object, slot: Slot): boolean {
    const encoder = this.#encoder;
    const viewIndex = VIEW_INDEXES.get(prototype);
    if (viewIndex !== undefined) this.#view(value as ArrayBufferView, viewIndex);
    else if (prototype === ArrayBuffer.prototype) this.#buffer(value as ArrayBuffer);
    else if (prototype === Date.prototype) writeDate(this.#out, value);
    else if (prototype === Set.prototype) {
      const members = [...value as Set<unknown>];
      encoder.tagged(format.SET, members.length, members, slot);
    } else if (prototype === Map.prototype) {
      const members: unknown[] = [];
      (value as Map<unknown, unknown>).forEach((member, key) => members.push(key, member));
      encoder.tagged(format.MAP, members.length / 2, members, slot);
    } else if (prototype === RegExp.prototype) {
      // A copy has no own properties, which could give the receiver a source that does not parse.
      const { source, flags } = new RegExp(value as RegExp);
      encoder.tagged(format.REGEXP, 0, [source, flags]);
    } else if (BOXES.has(prototype)) encoder.tagged(format.BOXED, 0, [value.valueOf()]);
    else return false;
    return true;
  }

  /** Tells whether the class is a sendable one. */
  #sendable(value: object, prototype: object, slot: Slot): boolean {
    const entry = classOf(value, prototype);
    if (entry === undefined) return false;
    if (entry.encode === undefined) this.#encoder.fields(value, slot, entry);
    else {
      this.#encoding.push(value);
      this.#encoder.tagged(format.ENCODED_INSTANCE, 0, [entry.name, entry.encode(value)], slot);
      this.#encoding.pop();
    }
    return true;
  }

  #foreign(value: object, prototype: object): void {
    if (value instanceof MessagePort) return this.#move(value);
    if (isCredential(value)) {
      const members = exportCredential(value);
      return this.#encoder.tagged(format.CREDENTIAL, members.length, members);
    }
    throw Unsendable.instance(value, prototype);
  }

  /** Writes an array of another realm or class. */
  #array(array: unknown[], slot: Slot): void {
    const { length } = array;
    const entries = Object.entries(array);
    // Indexes are listed first, and in order.
    if (entries.length === length && entries.at(-1)?.[0] === String(length - 1)) {
      this.#encoder.tagged(format.ARRAY, length, entries.map(([, member]) => member), slot);
    } else {
      this.#encoder.tagged(format.KEYED_ARRAY, entries.length, [length, ...entries.flat()], slot);
    }
  }

  #error(error: Error): void {
    const salvager = this.#salvager ??= new Salvager((value) => this.#handles.takes(value));
    const { head, fields } = partsOf(error, (value) => salvager.keep(value));
    this.#encoder.tagged(format.ERROR, fields.length, [...head, ...fields.flat()]);
  }

  /** Writes a view with the whole of its buffer. */
  #window(view: ArrayBufferView, index: number): void {
    const { buffer } = view;
    const { elementBytes, prototype } = format.VIEW_TYPES[index];
    if (isOutOfBounds(view)) throw new Unsendable(view, "is out of bounds: its buffer has shrunk");
    // Shared memory cannot be resized on trial. The platform's clone would not be a Buffer.
    if (isShared(buffer) && buffer.growable && prototype !== Buffer.prototype) {
      return this.#attach(view);
    }
    const tracks = tracksLength(view as ArrayBufferView<ArrayBuffer>, elementBytes);
    const length = tracks ? undefined : view.byteLength / elementBytes;
    this.#encoder.tagged(format.VIEW, index, [buffer, view.byteOffset, length]);
  }

  #view(view: ArrayBufferView, index: number): void {
    const buffer = view.buffer;
    if (isShared(buffer) || isSpecial(buffer, view) || this.#encoder.sharing === "kept") {
      return this.#window(view, index);
    }
    if (this.#viewed.visit(buffer) >= 0 || this.#encoder.holds(buffer)) {
      this.#encoder.sharing = "found";
    }
    const { byteOffset, byteLength } = view;
    const bytes = view instanceof Uint8Array
      ? view
      : new Uint8Array(buffer, byteOffset, byteLength);
    if (byteLength >= LARGE_VIEW && this.#encoder.mayMove) {
      const { values, transfers } = this.#encoder.attachments ??= new Attachments();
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
    if (this.#viewed.find(buffer) >= 0) this.#encoder.sharing = "found";
    if (isSpecial(buffer, buffer) && markedForTransfer.has(buffer)) return this.#move(buffer);
    const { byteLength } = buffer;
    writeTag(this.#out, format.ARRAY_BUFFER, byteLength, 1 + format.wordsFor(byteLength));
    writeBytes(this.#out, new Uint8Array(buffer));
    this.#encoder.value(buffer.resizable ? buffer.maxByteLength : undefined);
  }

  #move(value: ArrayBuffer | MessagePort): void {
    if (!markedForTransfer.has(value)) {
      throw new Unsendable(value, "is a MessagePort, which cannot be copied; send transfer(port)");
    }
    if (!this.#encoder.mayMove) {
      throw new Unsendable(value, `is marked by transfer(), ${ONE_RECEIVER}`);
    }
    (this.#encoder.attachments ??= new Attachments()).transfers.push(value);
    this.#attach(value);
  }

  #attach(value: object): void {
    const attachments = this.#encoder.attachments ??= new Attachments();
    attachments.urgent = true;
    writeTag(this.#out, format.ATTACHMENT, attachments.values.push(value) - 1, 0);
  }
}

/** Whether a buffer needs more than its bytes copied. Throws for `holder` if it has none. */
function isSpecial(buffer: ArrayBuffer, holder: object): boolean {
  if (buffer.detached) throw new Unsendable(holder, "is detached: its memory was transferred");
  return buffer.resizable || markedForTransfer.has(buffer);
}
