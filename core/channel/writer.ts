import type { Attachments } from "../codec/output.ts";
import { Segment } from "../codec/segment.ts";
import { ownSymbols } from "../codec/symbols.ts";
import { AttachmentWriter } from "./attachments.ts";
import type { Doorbell } from "./doorbell.ts";
import { firstWord, RingWriter } from "./ring.ts";
import type { SideChannel } from "./side_channel.ts";

const { LENGTH_SHIFT, ATTACHED } = firstWord;

/** The first records of a batch are published one by one, in case the sender now computes. */
const EAGER_RECORDS = 4;
/** A long batch is published every so many words, so that the receiver works alongside. */
const STRIDE = 2048;
/** The room that the shortcut is sure to have: enough for a header and three small values. */
const SHORTCUT_WORDS = 48;
/** Parcels up to the size of a ring are no backlog: a sender that waits for room may send so much. */
const PARCELS_IN_STEP_KIB = 1024;

/** What a writer needs to reach one receiver. */
export interface WriterWiring {
  readonly ring: SharedArrayBuffer;
  readonly side: SideChannel;
  /** The receiver's doorbell; none when that is this thread. */
  readonly doorbell: Doorbell | undefined;
}

/** What the writers of one thread share. */
export interface SpillAccount {
  /** Bytes held outside the rings: in spill chunks, and in parcels not known to be taken. */
  spilledBytes: number;
  /** Asks for `writer.flush()` to be called soon. */
  needsFlush(writer: ChannelWriter): void;
}

/** Private memory whose first `length` words are records waiting for room in the ring. */
class Chunk {
  length = 0;
  next: Chunk | undefined = undefined;
  constructor(readonly segment: Segment) {}
}

/**
 * The sending end of a link. It never blocks: a record is written straight into the ring, or
 * into a spill chunk while the ring is full, or into memory of its own if it outgrows the ring.
 *
 * To write one: `begin`, then `reserve` and store at `at`, then `commit`. Reserving can move the
 * record, so read `words` and `at` again after it. A record that is never committed is dropped.
 */
export class ChannelWriter {
  segment: Segment;
  words: Int32Array;
  at = 0;
  /** The length in words of the last record committed, with its parcel. */
  lastLength = 0;
  /** A writer's note on the last record committed. `begin` clears it. */
  stamp = 0;
  /** Whether the record has outgrown the ring, and must be committed as a parcel. */
  oversized = false;
  readonly #ring: RingWriter;
  readonly #parcels: AttachmentWriter;
  readonly #doorbell: Doorbell | undefined;
  readonly #sender: SpillAccount;
  readonly #eagerRecords: number;
  /** Drained chunks. Reusing one spares the page faults of a new one. */
  readonly #spares: Segment[] = [];
  #unusedSpares = 0;
  /** Where the record being written starts, and where the room for it ends. */
  #start = 0;
  #limit = 0;
  /** The last start at which a record can take the shortcut, or -1 while none may. */
  #shortcutEnd = -1;
  /** Where the records start that are committed, and not yet handed to the ring or chunk. */
  #handedOver = 0;
  #firstChunk: Chunk | undefined = undefined;
  #lastChunk: Chunk | undefined = undefined;
  #unflushed = 0;
  #parcelsKib = 0;
  #receiptsKib = 0;

  constructor(wiring: WriterWiring, sender: SpillAccount) {
    this.#parcels = new AttachmentWriter(wiring.side);
    this.#doorbell = wiring.doorbell;
    this.#sender = sender;
    this.#eagerRecords = wiring.doorbell === undefined ? 1 : EAGER_RECORDS;
    this.#ring = new RingWriter(wiring.ring, wiring.doorbell !== undefined);
    this.segment = this.#ring.segment;
    this.words = this.segment.words;
    wiring.side.post(ownSymbols.memory, []);
  }

  /** Whether the receiver is behind with what is held outside the ring. */
  get backlogged(): boolean {
    return this.spilling || (this.#parcelsKib - this.#receiptsKib | 0) > PARCELS_IN_STEP_KIB;
  }

  get hasUnflushed(): boolean {
    return this.#unflushed > 0;
  }

  /** How many words the current record has so far. */
  get written(): number {
    return this.at - this.#start;
  }

  /** Starts a record with room for `words` words, its first among them. Gives where it starts. */
  begin(words: number): number {
    this.leaveShortcut(this.#start);
    this.reserve(words);
    return this.at;
  }

  reserve(words: number): void {
    if (this.at + words > this.#limit) this.#move(words);
  }

  commit(flags: number): void {
    const start = this.#start;
    const length = this.lastLength = this.at - start + 1 & ~1;
    this.words[start] = length << LENGTH_SHIFT | flags;
    this.#start = start + length;
    this.#shortcutEnd = this.#limit - SHORTCUT_WORDS;
    if (this.#unflushed++ < this.#eagerRecords) this.#announce();
  }

  /**
   * Gives where a record of up to 48 words can be written with no `begin`, or -1. One comparison
   * stands for all that a writer must otherwise see to: the last to do so found nothing in the way.
   */
  shortcut(): number {
    return this.#start <= this.#shortcutEnd ? this.#start : -1;
  }

  /** Whether a record that takes the shortcut may run on to `end`. */
  fits(end: number): boolean {
    return end < this.#limit;
  }

  /** `end` is just past the record's last word. */
  commitShortcut(end: number, stamp: number): void {
    this.stamp = stamp;
    const start = this.#start;
    const next = this.#start = end + 1 & ~1;
    this.words[start] = next - start << LENGTH_SHIFT;
    if (this.#unflushed++ < this.#eagerRecords) this.#announce();
  }

  /** Turns a record begun by the shortcut, and written up to `at`, into one begun by `begin`. */
  leaveShortcut(at: number): void {
    this.#shortcutEnd = -1;
    this.stamp = 0;
    this.at = at;
  }

  /** Makes the next record go through `begin`. */
  closeShortcut(): void {
    this.#shortcutEnd = -1;
  }

  /** Commits a record that has attachments, or has outgrown the ring. */
  commitParcel(flags: number, attachments: Attachments): void {
    const record = this.oversized ? this.words.buffer as ArrayBuffer : undefined;
    this.words[this.#start] = flags;
    const kib = this.#parcels.add(record, attachments);
    this.collectReceipts();
    this.#parcelsKib = this.#parcelsKib + kib | 0;
    this.#sender.spilledBytes += kib * 1024;
    if (record !== undefined) {
      this.abandon();
      this.at = this.begin(1) + 1;
    }
    this.commit(flags | ATTACHED);
    if (this.#parcels.due) this.publish();
    this.lastLength += kib * 256;
  }

  /** Lets go of the memory of a record that will not be committed. */
  abandon(): void {
    if (!this.oversized) return;
    this.oversized = false;
    this.#writeTo(this.#ring.segment, 0, 0);
  }

  /** Ends a batch. Gives how many records it had. */
  flush(): number {
    const records = this.#unflushed;
    this.#unflushed = 0;
    this.publish();
    return records;
  }

  /** Gives the receiver all the committed records that the ring has room for. */
  publish(): void {
    const words = this.#start - this.#handedOver;
    if (words > 0) this.#parcels.post();
    if (this.#lastChunk !== undefined) {
      this.#lastChunk.length += words;
      this.#handedOver = this.#start;
      this.#drainChunks();
    } else if (words > 0) {
      this.#start = this.#handedOver = this.#ring.publish(words);
      this.#doorbell?.ring();
    }
  }

  /** Whether `publish` would move spilled records now. If not, the receiver rings when it would. */
  canDrain(): boolean {
    const chunk = this.#firstChunk;
    if (chunk === undefined) return false;
    this.#ring.requestRoom();
    return this.#ring.claim(chunk.length) > 0;
  }

  /** Frees the spare chunks that have not been needed since the last call. */
  trim(): void {
    this.#unusedSpares = this.#spares.length -= this.#unusedSpares;
  }

  /** Takes the parcels that have arrived off the sender's account. */
  collectReceipts(): void {
    this.#credit(this.#ring.receipts);
  }

  /** Gives up on a receiver that is gone, and takes all that waits for it off the sender's account. */
  writeOff(): void {
    this.publish();
    this.#credit(this.#parcelsKib);
    for (let chunk = this.#firstChunk; chunk !== undefined; chunk = chunk.next) {
      this.#sender.spilledBytes -= chunk.segment.bytes.length;
    }
    this.#firstChunk = this.#lastChunk = undefined;
    this.#writeTo(this.#ring.segment, 0, 0);
    this.#shortcutEnd = -1;
  }

  /** Whether records are waiting for room in the ring. */
  get spilling(): boolean {
    return this.#firstChunk !== undefined;
  }

  #credit(receiptsKib: number): void {
    this.#sender.spilledBytes -= (receiptsKib - this.#receiptsKib | 0) * 1024;
    this.#receiptsKib = receiptsKib;
  }

  #announce(): void {
    if (this.#doorbell !== undefined) this.publish();
    if (this.#unflushed === 1) this.#sender.needsFlush(this);
  }

  #move(extra: number): void {
    const { words, at } = this;
    const start = this.#start;
    const needed = Math.ceil((at - start + extra) / 2) * 2;
    // This may put a seal in the record's first word, which holds nothing until it is committed.
    this.publish();
    if (needed > this.#ring.maxRecord) {
      // Doubling keeps growth linear; one large value gets just the room it needs.
      const length = Math.max(needed + STRIDE, 2 * (at - start));
      this.#writeTo(Segment.allocate(length), 0, length);
      this.oversized = true;
    } else {
      this.#findRoom(needed);
    }
    if (at > start && (words !== this.words || start !== this.#start)) {
      this.words.set(words.subarray(start, at), this.#start);
    }
    this.at = this.#start + at - start;
  }

  #findRoom(needed: number): void {
    const wanted = Math.max(STRIDE, 2 * needed);
    let chunk = this.#lastChunk;
    const free = chunk === undefined ? this.#ring.claim(needed) : 0;
    if (free > 0) {
      return this.#writeTo(this.#ring.segment, this.#ring.offset, Math.min(free, wanted));
    }
    const capacity = this.#ring.maxRecord;
    if (chunk === undefined || chunk.length + needed > capacity) chunk = this.#addChunk();
    this.#writeTo(chunk.segment, chunk.length, Math.min(capacity - chunk.length, wanted));
  }

  #writeTo(segment: Segment, offset: number, room: number): void {
    this.segment = segment;
    this.words = segment.words;
    this.#start = this.#handedOver = offset;
    this.#limit = offset + room;
  }

  #addChunk(): Chunk {
    const chunk = new Chunk(this.#spares.pop() ?? Segment.allocate(this.#ring.maxRecord));
    this.#unusedSpares = Math.min(this.#unusedSpares, this.#spares.length);
    if (this.#lastChunk === undefined) this.#firstChunk = chunk;
    else this.#lastChunk.next = chunk;
    this.#sender.spilledBytes += chunk.segment.bytes.length;
    return this.#lastChunk = chunk;
  }

  #drainChunks(): void {
    const ring = this.#ring;
    for (let chunk = this.#firstChunk; chunk !== undefined; chunk = this.#firstChunk = chunk.next) {
      if (chunk.length > 0) {
        if (ring.claim(chunk.length) === 0) return;
        ring.segment.words.set(chunk.segment.words.subarray(0, chunk.length), ring.offset);
        ring.publish(chunk.length);
        this.#doorbell?.ring();
      }
      this.#sender.spilledBytes -= chunk.segment.bytes.length;
      this.#spares.push(chunk.segment);
    }
    this.#lastChunk = undefined;
    // The chunk being written to is gone: the next `reserve` has to look for room.
    if (!this.oversized) this.#limit = 0;
    this.#shortcutEnd = -1;
  }
}
