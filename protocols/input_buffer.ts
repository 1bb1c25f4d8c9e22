import { readLatin1 } from "./latin1.ts";
import type { Input } from "./protocol.ts";
import { readUtf8 } from "./utf8.ts";

const EMPTY = new Uint8Array(0);
const NO_WORDS = new DataView(EMPTY.buffer);
const SMALLEST_READ = 1024;
const LARGEST_READ = 64 * 1024;

/** Received bytes. A transport reads straight into `space()`, which is small until load fills it. */
export class InputBuffer implements Input {
  ended = false;
  #bytes = EMPTY;
  #words = NO_WORDS;
  #start = 0;
  #end = 0;
  #readSize = SMALLEST_READ;

  get length(): number {
    return this.#end - this.#start;
  }

  /** Room for the next read. It stays in place until `commit`, whatever is consumed meanwhile. */
  space(): Uint8Array {
    if (this.#start === this.#end) {
      this.#start = this.#end = 0;
      if (this.#bytes.length !== this.#readSize) this.#allocate(this.#readSize);
      return this.#bytes;
    }
    this.#reserve(this.#readSize / 2);
    return this.#bytes.subarray(this.#end, this.#end + LARGEST_READ);
  }

  /** Takes in the `count` bytes that were read into `space()`. */
  commit(count: number): void {
    this.#end += count;
    if (count >= this.#readSize || this.#end === this.#bytes.length) {
      this.#readSize = Math.min(this.#readSize * 4, LARGEST_READ);
    } else if (count * 16 < this.#readSize) {
      this.#readSize = Math.max(this.#readSize / 4, SMALLEST_READ);
    }
  }

  append(chunk: Uint8Array): void {
    this.#reserve(chunk.length);
    this.#bytes.set(chunk, this.#end);
    this.#end += chunk.length;
  }

  #reserve(room: number): void {
    const old = this.#bytes;
    if (old.length - this.#end >= room) return;
    const length = this.length;
    // Room for as much again as is moved keeps the cost of moving linear.
    const wanted = length * 2 + room;
    if (wanted <= old.length && old.length <= Math.max(wanted, LARGEST_READ) * 4) {
      old.copyWithin(0, this.#start, this.#end);
    } else {
      this.#allocate(wanted + room);
      this.#bytes.set(old.subarray(this.#start, this.#end));
    }
    this.#start = 0;
    this.#end = length;
  }

  #allocate(size: number): void {
    this.#bytes = new Uint8Array(size);
    this.#words = new DataView(this.#bytes.buffer);
  }

  at(offset: number): number {
    const index = this.#start + offset;
    return offset >= 0 && index < this.#end ? this.#bytes[index] : -1;
  }

  indexOf(byte: number, from = 0): number {
    // The built-in indexOf has no end, and would scan the unused rest of the buffer each time.
    const bytes = this.#bytes, words = this.#words, start = this.#start, end = this.#end;
    let i = from > 0 ? start + from : start;
    // Skips four bytes at a time: the test is for a zero byte in the word, which a match leaves.
    for (const pattern = Math.imul(byte, 0x01010101); i + 4 <= end; i += 4) {
      const word = words.getInt32(i, true) ^ pattern;
      if (((word - 0x01010101) & ~word & 0x80808080) !== 0) break;
    }
    for (; i < end; i++) {
      if (bytes[i] === byte) return i - start;
    }
    return -1;
  }

  uint(offset: number, size: 1 | 2 | 4, endian?: "big" | "little"): number {
    this.#check(offset, offset + size);
    const first = this.#start + offset;
    let value = 0;
    for (let i = 0; i < size; i++) {
      value = value * 256 + this.#bytes[first + (endian === "little" ? size - 1 - i : i)];
    }
    return value;
  }

  bytes(start: number, end: number): Uint8Array<ArrayBuffer> {
    this.#check(start, end);
    return this.#bytes.slice(this.#start + start, this.#start + end);
  }

  /** As `bytes`, without the copy. It holds until more room is made. */
  view(start: number, end: number): Uint8Array {
    this.#check(start, end);
    return this.#bytes.subarray(this.#start + start, this.#start + end);
  }

  /** A copy of the last `count` bytes that were consumed. They are there until more room is made. */
  consumed(count: number): Uint8Array {
    return this.#bytes.slice(this.#start - count, this.#start);
  }

  text(start: number, end: number): string {
    this.#check(start, end);
    return readUtf8(this.#bytes, this.#start + start, this.#start + end);
  }

  latin1(start: number, end: number): string {
    this.#check(start, end);
    return readLatin1(this.#bytes, this.#start + start, this.#start + end);
  }

  consume(count: number): void {
    this.#check(0, count);
    this.#start += count;
  }

  #check(start: number, end: number): void {
    if (start >= 0 && start <= end && end <= this.length && Number.isInteger(start + end)) return;
    throw new RangeError(`bytes ${start} to ${end} were asked for, and ${this.length} are waiting`);
  }
}
