import type { LentStrings } from "../codec/lent_strings.ts";
import { Attachments, type Output } from "../codec/output.ts";
import { Segment } from "../codec/segment.ts";
import { ownSymbols } from "../codec/symbols.ts";
import { AttachmentWriter } from "./attachments.ts";
import type { Doorbell } from "./doorbell.ts";
import { firstWord, RingWriter } from "./ring.ts";
import type { SideChannel } from "./side_channel.ts";

const { LENGTH_SHIFT, ATTACHED } = firstWord;

/** The first records of a batch are published one by one, in case the sender now computes. */
const EAGER_RECORDS = 4;
/** The next are published in small groups, or a batch of asks and its answers would take turns. */
const GROUP = 16;
const GROUPED_RECORDS = 128;
const NEVER = 2 ** 30 - 1;
/** A long batch is published every so many words, so that the receiver works alongside. */
const STRIDE = 2048;
/** Attachments up to the size of a ring are no backlog: a sender that waits for room may send so much. */
const ATTACHED_IN_STEP_KIB = 1024;

/** What a writer needs to reach one receiver. */
export interface WriterWiring {
  readonly ring: SharedArrayBuffer;
  readonly side: SideChannel;
  /** The receiver's doorbell; none when that is this thread. */
  readonly doorbell: Doorbell | undefined;
  /** Given if strings may go by reference. */
  readonly lent?: LentStrings;
}

/** What the writers of one thread share. */
export interface SpillAccount {
  /** Bytes held outside the rings: in spill chunks, and in attachments not known to be taken. */
  spilledBytes: number;
  /** Asks for `writer.flush()` to be called soon. It may be asked more than once. */
  needsFlush(writer: ChannelWriter): void;
}

/** Private memory whose first `length` words are records waiting for room in the ring. */
class Chunk {
  length = 0;
  next: Chunk | undefined = undefined;
  constructor(readonly segment: Segment) {}
}

/**
 * The sending end of a channel. It never blocks: a record is written straight into the ring, or
 * into a spill chunk while the ring is full, or into memory of its own if it outgrows the ring.
 *
 * To write one: `begin`, unless it has room below `openUntil`; `reserve` and store at `at`; then
 * `commit`. Reserving can move the record. A record that is never committed is dropped.
 *
 * A sender may be out of stack, so any call in here can throw. The state is whole at each call,
 * and what is left undone is done by the next `begin` or `flush`. A `timeLimit` relies on that too,
 * and can also end a loop between two rounds.
 */
export class ChannelWriter implements Output {
  segment: Segment;
  words: Int32Array;
  start = 0;
  at = 0;
  /** A record may run up to here with no `begin`. One comparison stands for all of its checks. */
  openUntil = -1;
  /** The sender's note on the last record committed. */
  stamp = 0;
  /** The length in words of that record, with its attachments. */
  lastLength = 0;
  readonly lent: LentStrings | undefined;
  readonly #ring: RingWriter;
  readonly #attachments: AttachmentWriter;
  readonly #doorbell: Doorbell | undefined;
  readonly #account: SpillAccount;
  /** Drained chunks. Reusing one spares the page faults of a new one. */
  readonly #spares: Segment[] = [];
  #unusedSpares = 0;
  /** Where the room for the current record ends. */
  #limit = 0;
  /** Whether it has outgrown the ring, and must travel as an attachment. */
  #oversized = false;
  /** Where the records start that are committed, and not yet handed to the ring or chunk. */
  #handedOver = 0;
  #owesRing = false;
  #firstChunk: Chunk | undefined = undefined;
  #lastChunk: Chunk | undefined = undefined;
  #unflushed = 0;
  /** With this many in the batch, the next record is published at once. */
  #publishAt = 0;
  #attachedKib = 0;
  #receiptsKib = 0;
  /** The number of the first string that the current record lends, and what it weighs besides. */
  #firstLent = 0;
  #weighed = 0;

  constructor(wiring: WriterWiring, account: SpillAccount) {
    this.#attachments = new AttachmentWriter(wiring.side);
    this.#doorbell = wiring.doorbell;
    this.#account = account;
    this.lent = wiring.lent;
    this.#ring = new RingWriter(wiring.ring, wiring.doorbell !== undefined);
    this.#attachedKib = this.#receiptsKib = this.#ring.receipts;
    this.segment = this.#ring.segment;
    this.words = this.segment.words;
    wiring.side.post(ownSymbols.memory, []);
  }

  /** Whether the receiver is behind with what is held outside the ring. */
  get backlogged(): boolean {
    return this.spilling || (this.#attachedKib - this.#receiptsKib | 0) > ATTACHED_IN_STEP_KIB;
  }

  /** Whether records are waiting for room in the ring. */
  get spilling(): boolean {
    return this.#firstChunk !== undefined;
  }

  get hasUnflushed(): boolean {
    return this.#unflushed > 0;
  }

  /** Starts a record with room for `words` words. If `open`, those after it need not. */
  begin(words: number, open: boolean): number {
    this.abandon();
    this.at = this.start;
    this.reserve(words);
    this.openUntil = open && !this.#oversized ? this.#limit : -1;
    return this.start;
  }

  reserve(words: number): void {
    if (this.at + words > this.#limit) this.#move(words);
  }

  weigh(bytes: number): void {
    this.#weighed += bytes;
  }

  /** Commits a record that ends at `end`, in room that `begin` gave. */
  commit(end: number, flags: number, stamp: number): void {
    if (this.#unflushed >= this.#publishAt) this.#commitAndPublish(end, flags, stamp);
    else this.#append(end, flags, stamp);
  }

  /** Commits any record, up to `at`. */
  commitWith(attachments: Attachments | undefined, flags: number, stamp: number): void {
    const isPlain = attachments === undefined && this.#oversized === false && this.#weighed === 0;
    if (isPlain) this.commit(this.at, flags, stamp);
    else this.#commitAttached(attachments ?? new Attachments(), flags, stamp);
  }

  /** Lets go of the memory of a record that will not be committed. */
  abandon(): void {
    if (this.#oversized === false) return;
    this.#writeTo(this.#ring.segment, 0, 0);
    this.#oversized = false;
  }

  /** Does that for its strings too. */
  discard(): void {
    this.abandon();
    this.lent?.dropFrom(this.#firstLent);
    this.#weighed = 0;
  }

  /** Ends a batch. Gives how many records it had. */
  flush(): number {
    const records = this.#unflushed;
    this.#unflushed = this.#publishAt = 0;
    this.publish();
    return records;
  }

  /** Gives the receiver all the committed records that the ring has room for. */
  publish(): void {
    const words = this.start - this.#handedOver;
    if (words > 0) this.#attachments.post();
    if (this.#lastChunk !== undefined) {
      this.#lastChunk.length += words;
      this.#handedOver = this.start;
      this.#drainChunks();
    } else if (words > 0) {
      this.start = this.#handedOver = this.#ring.publish(words);
      this.#owesRing = true;
    }
    if (this.#owesRing === false) return;
    this.#doorbell?.ring();
    this.#owesRing = false;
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

  /** Takes the attachments that have arrived off the account. */
  collectReceipts(): void {
    this.#credit(this.#ring.receipts);
  }

  /** Gives up on a receiver that is gone, and takes all that waits for it off the account. */
  writeOff(): void {
    this.publish();
    this.#credit(this.#attachedKib);
    for (let chunk = this.#firstChunk; chunk !== undefined; chunk = chunk.next) {
      this.#account.spilledBytes -= chunk.segment.bytes.length;
    }
    this.#firstChunk = this.#lastChunk = undefined;
    this.#writeTo(this.#ring.segment, 0, 0);
    this.openUntil = -1;
  }

  #append(end: number, flags: number, stamp: number): void {
    const { start } = this;
    const length = this.lastLength = end - start + 1 & ~1;
    this.words[start] = length << LENGTH_SHIFT | flags;
    this.start = start + length;
    this.stamp = stamp;
    if (this.lent !== undefined) this.#firstLent = this.lent.next;
    this.#unflushed++;
  }

  #commitAndPublish(end: number, flags: number, stamp: number): void {
    const count = this.#unflushed;
    const isLocal = this.#doorbell === undefined;
    if (count === 0) this.#account.needsFlush(this);
    this.#append(end, flags, stamp);
    if (isLocal || count > GROUPED_RECORDS) this.#publishAt = NEVER;
    else if (count >= EAGER_RECORDS - 1) this.#publishAt = count + GROUP;
    try {
      if (!isLocal) this.publish();
    } catch {
      // Out of stack. The record is sent all the same, by the flush.
    }
  }

  #credit(receiptsKib: number): void {
    this.#account.spilledBytes -= (receiptsKib - this.#receiptsKib | 0) * 1024;
    this.#receiptsKib = receiptsKib;
  }

  #commitAttached(attachments: Attachments, flags: number, stamp: number): void {
    const record = this.#oversized ? this.words.buffer as ArrayBuffer : undefined;
    this.words[this.start] = flags;
    const end = record === undefined ? this.at : this.begin(1, false) + 1;
    this.collectReceipts();
    this.#account.needsFlush(this);
    const kib = this.#attachments.add(record, attachments, this.#weighed);
    // No call from here until it is committed, or the attachments would go to the next record.
    const length = end - this.start + 1 & ~1;
    this.words[this.start] = length << LENGTH_SHIFT | flags | ATTACHED;
    this.start += length;
    this.stamp = stamp;
    if (this.lent !== undefined) this.#firstLent = this.lent.next;
    this.#weighed = 0;
    this.lastLength = length + kib * 256;
    this.openUntil = -1;
    this.#attachedKib = this.#attachedKib + kib | 0;
    this.#account.spilledBytes += kib * 1024;
    try {
      if (this.#unflushed++ < EAGER_RECORDS || this.#attachments.due) this.publish();
    } catch {
      // As in `#commitAndPublish`.
    }
  }

  #move(extra: number): void {
    const { at, start, words } = this;
    const needed = Math.ceil((at - start + extra) / 2) * 2;
    this.openUntil = -1;
    this.#limit = 0;
    if (this.#unflushed === 0) this.#account.needsFlush(this);
    // This may put a seal in the record's first word, which holds nothing until it is committed.
    this.publish();
    if (needed > this.#ring.maxRecord || this.#oversized) {
      // Doubling keeps growth linear; one large value gets just the room it needs.
      const length = Math.max(needed + STRIDE, 2 * (at - start));
      this.#writeTo(Segment.allocate(length), 0, length);
      this.#oversized = true;
    } else {
      this.#findRoom(needed);
    }
    if (at > start && (words !== this.words || start !== this.start)) {
      this.words.set(words.subarray(start, at), this.start);
    }
    this.at = this.start + at - start;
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
    this.start = this.#handedOver = offset;
    this.#limit = offset + room;
  }

  #addChunk(): Chunk {
    const spare = this.#spares.pop();
    this.#unusedSpares = Math.min(this.#unusedSpares, this.#spares.length);
    const chunk = new Chunk(spare ?? Segment.allocate(this.#ring.maxRecord));
    if (this.#lastChunk === undefined) this.#firstChunk = chunk;
    else this.#lastChunk.next = chunk;
    this.#account.spilledBytes += chunk.segment.bytes.length;
    return this.#lastChunk = chunk;
  }

  #drainChunks(): void {
    const ring = this.#ring;
    for (let chunk = this.#firstChunk; chunk !== undefined; chunk = this.#firstChunk = chunk.next) {
      if (chunk.length > 0) {
        if (ring.claim(chunk.length) === 0) return;
        ring.segment.words.set(chunk.segment.words.subarray(0, chunk.length), ring.offset);
        ring.publish(chunk.length);
        this.#owesRing = true;
      }
      this.#account.spilledBytes -= chunk.segment.bytes.length;
      this.#spares.push(chunk.segment);
    }
    this.#lastChunk = undefined;
    // The chunk being written to is gone: the next `reserve` has to look for room.
    if (!this.#oversized) this.#limit = 0;
    this.openUntil = -1;
  }
}
