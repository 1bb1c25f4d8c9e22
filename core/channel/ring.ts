// A single-producer, single-consumer queue of records in a SharedArrayBuffer.
//
//   byte 0     HEAD        words ever released; written by the consumer
//              WANTS_ROOM  1 while the producer waits to hear of a release
//              RECEIPTS    KiB of attachments ever taken; written by the consumer
//   byte 256   batches     a power of two of 32-bit words
//
//   | seal | record | record | seal | record | seal = 0 | stale ...
//
// A seal is the length in words of the batch that follows it, OPEN while there is none yet, or
// WRAP. The consumer watches the open seal and not a counter, so a lone message reaches it in one
// cache line, and a third sooner. Counters wrap at 32 bits: only their differences mean anything.
//
// Seals and records are an even number of words long: V8 copies shared memory a byte at a time,
// five times as slowly, unless both ends are aligned to eight. A record's first word is its length
// in words over two flags.

import { LINKED } from "../codec/format.ts";
import { Segment } from "../codec/segment.ts";

const HEAD = 0;
const WANTS_ROOM = 1;
const RECEIPTS = 2;
const CONTROL_BYTES = 256;
const SEAL_WORDS = 2;
const OPEN = 0;
/** The next seal is at the start of the ring. */
const WRAP = -1;
const ATTACHED = 2;
const FLAGS = LINKED | ATTACHED;
const LENGTH_SHIFT = 2;

/** The parts of a record's first word. */
export const firstWord = {
  /** A value in the record refers back to an earlier one. */
  LINKED,
  /** Some or all of the record travels by the side channel. */
  ATTACHED,
  LENGTH_SHIFT,
} as const;

/** Makes a ring. `bytes` is a power of two; `origin`, where its counters start, is even. */
export function createRing(bytes: number, origin = 0): SharedArrayBuffer {
  const memory = new SharedArrayBuffer(CONTROL_BYTES + bytes);
  const control = new Int32Array(memory);
  control[HEAD] = control[RECEIPTS] = origin;
  return memory;
}

/** The producer's end of a ring. */
export class RingWriter {
  readonly segment: Segment;
  /** The longest record, in words, that is sure to fit once the consumer has caught up. */
  readonly maxRecord: number;
  readonly #words: Int32Array;
  readonly #control: Int32Array;
  readonly #capacity: number = 0;
  readonly #crossesThreads: boolean;
  /** The count of words before the open seal. */
  #tail = 0;
  #head = 0;

  constructor(memory: SharedArrayBuffer, crossesThreads: boolean) {
    this.segment = new Segment(memory, CONTROL_BYTES);
    this.#words = this.segment.words;
    this.#control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.#capacity = this.#words.length;
    this.#crossesThreads = crossesThreads;
    this.maxRecord = this.#capacity >> 2;
    this.#tail = this.#head = this.#control[HEAD];
  }

  /** Where the next batch starts in `segment`. */
  get offset(): number {
    return (this.#tail & this.#capacity - 1) + SEAL_WORDS;
  }

  /** KiB of attachments that the consumer has taken, modulo 2^32. */
  get receipts(): number {
    return Atomics.load(this.#control, RECEIPTS);
  }

  /** Finds room at `offset` for a batch of at least `words`. Gives how much there is, or 0. */
  claim(words: number): number {
    const seals = 2 * SEAL_WORDS;
    const seal = this.#tail & this.#capacity - 1;
    const toEnd = this.#capacity - seal;
    const skipped = words + seals > toEnd ? toEnd : 0;
    if (this.#free() < skipped + words + seals) {
      // Orders the consumer's reads of that memory before our writes to it.
      this.#head = Atomics.load(this.#control, HEAD);
      if (this.#free() < skipped + words + seals) return 0;
    }
    if (skipped === 0) return Math.min(toEnd, this.#free()) - seals;
    this.#seal(seal, WRAP, 0);
    this.#tail = this.#tail + skipped | 0;
    return this.#free() - seals;
  }

  /** Shows the consumer the `words` words at `offset`. Gives where the next batch starts. */
  publish(words: number): number {
    const seal = this.#tail & this.#capacity - 1;
    const next = seal + SEAL_WORDS + words;
    this.#seal(seal, words, next);
    this.#tail = this.#tail + SEAL_WORDS + words | 0;
    return next + SEAL_WORDS;
  }

  /** Asks to hear of the next release. Claim again afterwards: one may just have been missed. */
  requestRoom(): void {
    Atomics.store(this.#control, WANTS_ROOM, 1);
  }

  #seal(at: number, value: number, next: number): void {
    const words = this.#words;
    words[next] = OPEN;
    // Orders our writes of the records, and of the next seal, before the consumer's reads of them.
    if (this.#crossesThreads === true) Atomics.store(words, at, value);
    else words[at] = value;
  }

  #free(): number {
    return this.#capacity - (this.#tail - this.#head | 0);
  }
}

/** The consumer's end of a ring. */
export class RingReader {
  readonly segment: Segment;
  readonly #words: Int32Array;
  readonly #control: Int32Array;
  readonly #capacity: number = 0;
  readonly #crossesThreads: boolean;
  readonly #onRoom: () => void;
  /** The counter's value at the start of this lap of the ring. */
  #lap = 0;
  #released = 0;
  /** The next record of the current batch, and the seal that follows the batch. */
  #offset = 0;
  #end = 0;

  /** `onRoom` is called after a release that the producer asked to hear of. */
  constructor(memory: SharedArrayBuffer, crossesThreads: boolean, onRoom: () => void) {
    this.segment = new Segment(memory, CONTROL_BYTES);
    this.#words = this.segment.words;
    this.#control = new Int32Array(memory, 0, CONTROL_BYTES / 4);
    this.#capacity = this.#words.length;
    this.#crossesThreads = crossesThreads;
    this.#onRoom = onRoom;
    this.#released = this.#control[HEAD];
    this.#offset = this.#end = this.#released & this.#capacity - 1;
    this.#lap = this.#released - this.#offset | 0;
  }

  /** Whether `next` has given every record of the current batch. */
  get exhausted(): boolean {
    return this.#offset === this.#end;
  }

  /** Tells whether anything is published and unread. */
  poll(): boolean {
    return this.#offset !== this.#end || this.#openBatch();
  }

  /** Gives the offset of the next record, or -1. It is valid until the next `next` or `poll`. */
  next(): number {
    if (this.#offset === this.#end && !this.#openBatch()) return -1;
    const offset = this.#offset;
    this.#offset = offset + (this.#words[offset] >>> LENGTH_SHIFT);
    return offset;
  }

  /** As `next`, but only for a record of this batch that has no flags and this second word. */
  nextWith(second: number): number {
    const offset = this.#offset;
    if (offset === this.#end) return -1;
    const first = this.#words[offset];
    if (this.#words[offset + 1] !== second || (first & FLAGS) !== 0) return -1;
    this.#offset = offset + (first >>> LENGTH_SHIFT);
    return offset;
  }

  /** Goes back to the record that `next` has just given. */
  unread(offset: number): void {
    this.#offset = offset;
  }

  /** Tells the producer that `kib` KiB of attachments have been taken. */
  acknowledge(kib: number): void {
    Atomics.add(this.#control, RECEIPTS, kib);
  }

  #openBatch(): boolean {
    const at = this.#end;
    const head = this.#lap + at | 0;
    // Releasing in sixteenths spares two atomics per batch, and a quarter-ring record still fits.
    if ((head - this.#released | 0) >= this.#capacity >> 4) this.#release(head);
    const seal = this.#crossesThreads === true ? Atomics.load(this.#words, at) : this.#words[at];
    if (seal === OPEN) return false;
    if (seal === WRAP) return this.#wrap();
    this.#offset = at + SEAL_WORDS;
    this.#end = at + SEAL_WORDS + seal;
    return true;
  }

  #wrap(): boolean {
    this.#lap = this.#lap + this.#capacity | 0;
    this.#offset = this.#end = 0;
    return this.#openBatch();
  }

  #release(head: number): void {
    this.#released = head;
    // The producer sets its flag and then reads HEAD; we do the reverse, so one sees the other.
    Atomics.store(this.#control, HEAD, head);
    if (Atomics.exchange(this.#control, WANTS_ROOM, 0) === 1) this.#onRoom();
  }
}
