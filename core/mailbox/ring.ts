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
// A record is contiguous, and an even number of words long: V8 copies shared memory a byte at a
// time, five times as slowly, unless both ends are aligned to eight. Its first word is its length
// in words over two flags. A first word of zero means "continue at the start of the ring".

import { Segment } from "./segment.ts";

const TAIL = 0;
const HEAD = 32;
const WANTS_ROOM = 33;
const RECEIPTS = 34;
const CONTROL_BYTES = 256;
const WRAP = 0;
const LENGTH_SHIFT = 2;

/** The parts of a record's first word. */
export const firstWord = {
  /** A value in the record refers back to an earlier one. */
  LINKED: 1,
  /** It only keeps the place of a record that travels by the side channel. */
  PARCEL: 2,
  LENGTH_SHIFT,
} as const;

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
  readonly #words: Int32Array;
  readonly #control: Int32Array;
  readonly #capacity: number;
  readonly #crossesThreads: boolean;
  readonly #onRoom: () => void;
  /** The counter's value at the start of this lap of the ring. */
  #lap: number;
  #released: number;
  #tail: number;
  /** Records that start from `#offset` up to `#end` can be read with no further checks. */
  #offset: number;
  #end: number;

  /** `onRoom` is called after a release that the producer asked to hear of. */
  constructor(memory: SharedArrayBuffer, crossesThreads: boolean, onRoom: () => void) {
    this.segment = new Segment(memory, CONTROL_BYTES);
    this.#words = this.segment.words;
    this.#control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.#capacity = this.#words.length;
    this.#crossesThreads = crossesThreads;
    this.#onRoom = onRoom;
    this.#released = this.#tail = this.#control[HEAD];
    this.#offset = this.#end = this.#tail & (this.#capacity - 1);
    this.#lap = (this.#tail - this.#offset) | 0;
  }

  /** Whether `next` has given every record that it knows to be published. */
  get exhausted(): boolean {
    return this.#offset >= this.#end;
  }

  /** Tells whether anything is published and unread. */
  poll(): boolean {
    const head = (this.#lap + this.#offset) | 0;
    if (head !== this.#tail) return true;
    this.#tail = this.#crossesThreads ? Atomics.load(this.#control, TAIL) : this.#control[TAIL];
    return head !== this.#tail;
  }

  /** Gives the offset of the next record, or -1. The record is valid until the next call. */
  next(): number {
    while (this.#offset < this.#end || this.#refill()) {
      const offset = this.#offset;
      const first = this.#words[offset];
      this.#offset = first === WRAP ? this.#capacity : offset + (first >>> LENGTH_SHIFT);
      if (first !== WRAP) return offset;
    }
    return -1;
  }

  /** Tells the producer that a parcel of `kib` KiB has been taken. */
  acknowledge(kib: number): void {
    Atomics.add(this.#control, RECEIPTS, kib);
  }

  #refill(): boolean {
    const capacity = this.#capacity;
    if (this.#offset === capacity) {
      this.#lap = (this.#lap + capacity) | 0;
      this.#offset = this.#end = 0;
    }
    const head = (this.#lap + this.#offset) | 0;
    // Releasing in sixteenths spares two atomics per batch, and a quarter-ring record still fits.
    const step = capacity >> 4;
    if (((head - this.#released) | 0) >= step) this.#release(head);
    if (!this.poll()) return false;
    this.#end = Math.min(this.#offset + Math.min((this.#tail - head) | 0, step), capacity);
    return true;
  }

  #release(head: number): void {
    this.#released = head;
    // The producer sets its flag and then reads HEAD; we do the reverse, so one sees the other.
    Atomics.store(this.#control, HEAD, head);
    if (Atomics.exchange(this.#control, WANTS_ROOM, 0) === 1) this.#onRoom();
  }
}
