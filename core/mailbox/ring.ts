// A single-producer, single-consumer queue of records in a SharedArrayBuffer.
//
//   byte 0     TAIL        words ever published; written by the producer
//   byte 128   HEAD        words ever released; written by the consumer
//              WANTS_ROOM  1 while the producer waits to hear of a release
//              RECEIPTS    KiB of parcels ever taken; written by the consumer
//   byte 256   records     a power of two of 32-bit words
//
// The two sides' words are 128 bytes apart so that they never share a cache line. The counters
// wrap at 32 bits, so only their differences mean anything.
//
// A record is contiguous. Its first word is its length in words, shifted left by two over the
// flags below. A first word of zero means "continue at the start of the ring".

import { Segment } from "./segment.ts";

const TAIL = 0;
const HEAD = 32;
const WANTS_ROOM = 33;
const RECEIPTS = 34;
const CONTROL_BYTES = 256;
const WRAP = 0;

/** Record flag: a value in it refers back to an earlier one. */
export const LINKED = 1;
/** Record flag: it only keeps the place of a record that travels by the side channel. */
export const PARCEL = 2;
/** How far the length is shifted over the flags. */
export const FLAG_BITS = 2;

/** Makes a ring. `bytes` is a power of two; `origin` is where its counters start. */
export function createRing(bytes: number, origin = 0): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(CONTROL_BYTES + bytes);
  const control = new Int32Array(memory);
  control[HEAD] = control[TAIL] = origin;
  return memory;
}

/** The producer's end of a ring. */
export class RingWriter {
  readonly segment: Segment;
  /** The longest record, in words, that is sure to fit once the consumer has caught up. */
  readonly maxRecord: number;
  readonly #control: Int32Array;
  readonly #capacity: number;
  readonly #crossesThreads: boolean;
  #tail: number;
  #published: number;
  #head: number;

  constructor(memory: SharedArrayBuffer, crossesThreads: boolean) {
    this.segment = new Segment(memory, CONTROL_BYTES);
    this.#control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.#capacity = this.segment.words.length;
    this.#crossesThreads = crossesThreads;
    this.maxRecord = this.#capacity >> 2;
    this.#tail = this.#published = this.#head = this.#control[TAIL];
  }

  /** Where the next record starts in `segment`. */
  get offset(): number {
    return this.#tail & (this.#capacity - 1);
  }

  /** KiB of parcels that the consumer has taken, modulo 2^32. */
  get receipts(): number {
    return Atomics.load(this.#control, RECEIPTS);
  }

  /** Finds at least `words` free words in a row at `offset`. Gives how many there are, or 0. */
  claim(words: number): number {
    const toEnd = this.#capacity - this.offset;
    const skipped = words > toEnd ? toEnd : 0;
    if (this.#free() < skipped + words) {
      // Orders the consumer's reads of that memory before our writes to it.
      this.#head = Atomics.load(this.#control, HEAD);
      if (this.#free() < skipped + words) return 0;
    }
    if (skipped === 0) return Math.min(toEnd, this.#free());
    this.segment.words[this.offset] = WRAP;
    this.advance(skipped);
    return this.#free();
  }

  /** Marks `words` words at `offset` as written. */
  advance(words: number): void {
    this.#tail = (this.#tail + words) | 0;
  }

  /** Shows the consumer what has been written. Tells whether there was anything new. */
  publish(): boolean {
    const tail = this.#tail;
    if (tail === this.#published) return false;
    this.#published = tail;
    // Orders our writes of the records before the consumer's reads of them.
    if (this.#crossesThreads) Atomics.store(this.#control, TAIL, tail);
    else this.#control[TAIL] = tail;
    return true;
  }

  /** Asks to hear of the next release. Claim again afterwards: one may just have been missed. */
  requestRoom(): void {
    Atomics.store(this.#control, WANTS_ROOM, 1);
  }

  #free(): number {
    return this.#capacity - ((this.#tail - this.#head) | 0);
  }
}

/** The consumer's end of a ring. */
export class RingReader {
  readonly segment: Segment;
  readonly #control: Int32Array;
  readonly #capacity: number;
  readonly #crossesThreads: boolean;
  readonly #onRoom: () => void;
  #head: number;
  #released: number;
  #tail: number;

  /** `onRoom` is called after a release that the producer asked to hear of. */
  constructor(memory: SharedArrayBuffer, crossesThreads: boolean, onRoom: () => void) {
    this.segment = new Segment(memory, CONTROL_BYTES);
    this.#control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.#capacity = this.segment.words.length;
    this.#crossesThreads = crossesThreads;
    this.#onRoom = onRoom;
    this.#head = this.#released = this.#tail = this.#control[HEAD];
  }

  /** Tells whether anything is published and unread. */
  poll(): boolean {
    if (this.#head !== this.#tail) return true;
    this.#tail = this.#crossesThreads ? Atomics.load(this.#control, TAIL) : this.#control[TAIL];
    return this.#head !== this.#tail;
  }

  /** Gives the offset of the next record, or -1. The record is valid until the next call. */
  next(): number {
    // Releasing in eighths spares two atomics per batch; a quarter-ring record still always fits.
    if (((this.#head - this.#released) | 0) >= this.#capacity >> 3) this.#release();
    if (!this.poll()) return -1;
    const offset = this.#head & (this.#capacity - 1);
    const first = this.segment.words[offset];
    if (first === WRAP) {
      this.#head = (this.#head + this.#capacity - offset) | 0;
      return this.next();
    }
    this.#head = (this.#head + (first >>> FLAG_BITS)) | 0;
    return offset;
  }

  /** Tells the producer that a parcel of `kib` KiB has been taken. */
  acknowledge(kib: number): void {
    Atomics.add(this.#control, RECEIPTS, kib);
  }

  #release(): void {
    this.#released = this.#head;
    // The producer sets its flag and then reads HEAD; we do the reverse, so one sees the other.
    Atomics.store(this.#control, HEAD, this.#head);
    if (Atomics.exchange(this.#control, WANTS_ROOM, 0) === 1) this.#onRoom();
  }
}
