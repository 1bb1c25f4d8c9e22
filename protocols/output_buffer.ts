import { asProtocolError, checkBytes, checkString, describe } from "./checks.ts";
import { checkLatin1, writeLatin1 } from "./latin1.ts";
import { type Output, type Protocol, ProtocolError } from "./protocol.ts";
import { checkWellFormed, utf8Length, writeUtf8 } from "./utf8.ts";

const EMPTY = new Uint8Array(0);
const SMALLEST = 2048;
const LARGEST_SPARE = 128 * 1024;
const MOST_SPARE_BYTES = 8 * 1024 * 1024;
const LONGEST_JOIN = 16 * 1024;

// Drained buffers are shared, so an idle connection holds none and a busy one allocates none.
const spares: Uint8Array<ArrayBuffer>[] = [];
let spareBytes = 0;

/**
 * Encoded bytes that wait to be written. Appending never changes bytes that `peek` has returned.
 */
export class OutputBuffer implements Output {
  #bytes = EMPTY;
  #start = 0;
  #end = 0;
  /**
   * Bytes, one to a character, that belong just before `#end` and are not copied there yet.
   * Joining strings and copying them once is faster than copying each.
   */
  #joined = "";

  get length(): number {
    return this.#end - this.#start;
  }

  /** Appends a whole message, or throws a `ProtocolError` and appends nothing. */
  encode<Out>(protocol: Protocol<unknown, Out>, message: Out): void {
    const before = this.length;
    try {
      protocol.encode(message, this);
    } catch (error) {
      this.truncate(before);
      throw asProtocolError("encode a message", error);
    }
  }

  truncate(length: number): void {
    this.#copyJoined();
    this.#end = this.#start + length;
  }

  /** The first bytes, `limit` at most, without copying. */
  peek(limit: number): Uint8Array<ArrayBuffer> {
    this.#copyJoined();
    const bytes = this.#bytes;
    return new Uint8Array(bytes.buffer, this.#start, Math.min(this.length, limit));
  }

  /** While it is empty, takes `room` for what comes next. That must leave by `moveTo(room)`. */
  borrow(room: Uint8Array): void {
    this.#bytes = room as Uint8Array<ArrayBuffer>;
  }

  /** Moves as many of the first bytes as fit to the start of `into`, and gives how many. */
  moveTo(into: Uint8Array): number {
    if (into === this.#bytes) {
      const { length } = this;
      this.#copyJoined();
      this.clear();
      return length;
    }
    const bytes = this.peek(into.length);
    into.set(bytes);
    this.consume(bytes.length);
    return bytes.length;
  }

  /** Drops the first `count` bytes. Nothing may still be using a result of `peek`. */
  consume(count: number): void {
    this.#start += count;
    if (this.#start < this.#end) return;
    const size = this.#bytes.length;
    if (size > 0 && size <= LARGEST_SPARE && spareBytes + size <= MOST_SPARE_BYTES) {
      spares.push(this.#bytes);
      spareBytes += size;
    }
    this.clear();
  }

  clear(): void {
    this.#bytes = EMPTY;
    this.#joined = "";
    this.#start = this.#end = 0;
  }

  uint(value: number, size: 1 | 2 | 4, endian?: "big" | "little"): void {
    const largest = 0xffffffff >>> (32 - size * 8);
    if (value >>> 0 !== value || value > largest) {
      throw new ProtocolError(
        `Cannot encode ${describe(value)}: it must be a whole number from 0 to ${largest}`,
      );
    }
    if (size === 1 && this.#joined !== "") {
      return this.#join(String.fromCharCode(value));
    }
    this.#copyJoined();
    this.#reserve(size);
    for (let i = 0; i < size; i++) {
      this.#bytes[this.#end++] = value >>> (8 * (endian === "little" ? i : size - 1 - i));
    }
  }

  bytes(bytes: Uint8Array): void {
    checkBytes(bytes);
    this.#copyJoined();
    this.#reserve(bytes.length);
    this.#bytes.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  text(text: string): void {
    checkString(text);
    const size = utf8Length(text);
    if (size === text.length) return this.#join(text);
    checkWellFormed(text);
    this.#copyJoined();
    this.#reserve(size);
    this.#end += writeUtf8(text, this.#bytes, this.#end);
  }

  latin1(text: string): void {
    checkString(text);
    checkLatin1(text);
    this.#join(text);
  }

  #join(text: string): void {
    this.#reserve(text.length);
    this.#joined += text;
    this.#end += text.length;
    if (this.#joined.length > LONGEST_JOIN) this.#copyJoined();
  }

  #copyJoined(): void {
    if (this.#joined === "") return;
    writeLatin1(this.#joined, this.#bytes, this.#end - this.#joined.length);
    this.#joined = "";
  }

  #reserve(room: number): void {
    if (this.#bytes.length - this.#end < room) this.#grow(room);
  }

  #grow(room: number): void {
    const length = this.length;
    const old = this.#bytes;
    const spare = old === EMPTY ? spares.pop() : undefined;
    spareBytes -= spare?.length ?? 0;
    this.#bytes = spare !== undefined && spare.length >= room
      ? spare
      : new Uint8Array(length * 2 + room + SMALLEST);
    if (length > 0) this.#bytes.set(old.subarray(this.#start, this.#end));
    this.#start = 0;
    this.#end = length;
  }
}
