import { Decoder, type HandleReader } from "../codec/decoder.ts";
import type { Doorbell } from "./doorbell.ts";
import type { LentStrings } from "../codec/lent_strings.ts";
import { SymbolTable } from "../codec/symbols.ts";
import { AttachmentReader } from "./attachments.ts";
import { firstWord, RingReader } from "./ring.ts";
import { Segment } from "../codec/segment.ts";
import type { SideChannel } from "./side_channel.ts";

const { LENGTH_SHIFT, LINKED, ATTACHED } = firstWord;
const FLAGS = LINKED | ATTACHED;

/** What a reader needs to hear from one sender. */
export interface ReaderWiring {
  readonly ring: SharedArrayBuffer;
  readonly side: SideChannel;
  /** The sender's doorbell; none when that is this thread. */
  readonly doorbell: Doorbell | undefined;
  /** The same as the writer has, if it has any. */
  readonly lent?: LentStrings;
}

/** The receiving end of a channel: a decoder that steps from record to record. */
export class ChannelReader extends Decoder {
  readonly #ring: RingReader;
  readonly #side: SideChannel;
  readonly #attachments: AttachmentReader;
  #symbols: SymbolTable | undefined = undefined;
  #start = 0;
  #attachedWords = 0;
  /** Whether the current record has state, such as that of its flags, that the next must not find. */
  #flagged = false;

  constructor(wiring: ReaderWiring, handles: HandleReader) {
    const { ring, side, doorbell } = wiring;
    const reader = new RingReader(ring, doorbell !== undefined, () => doorbell?.ring());
    super(reader.segment, handles, wiring.lent);
    this.#ring = reader;
    this.#side = side;
    this.#attachments = new AttachmentReader(side);
  }

  /** The sender's symbol table, which is the first thing it posts. Valid once a record has come. */
  override get symbols(): SymbolTable {
    return this.#symbols ??= new SymbolTable(this.#side.take() as SharedArrayBuffer);
  }

  /** Whether `next` has given every record that it knows of. */
  get exhausted(): boolean {
    return this.#ring.exhausted;
  }

  /** Tells whether there is a record. The current one is not valid after this. */
  poll(): boolean {
    return this.#ring.poll();
  }

  /** Where the current record starts in `words`. */
  get start(): number {
    return this.#start;
  }

  /** The length in words of the current record, with its attachments. */
  get length(): number {
    return (this.words[this.#start] >>> LENGTH_SHIFT) + this.#attachedWords;
  }

  /** Moves to the next record and gives where it starts in `words`, or -1 if there is none. */
  next(): number {
    if (this.#flagged === true) this.#leaveFlagged();
    const start = this.#start = this.#ring.next();
    return start < 0 || (this.words[start] & FLAGS) === 0 ? start : this.#enterFlagged();
  }

  /** Moves on only if a record with this second word is at hand. Otherwise gives -1. */
  nextWith(second: number): number {
    const start = this.#flagged === false ? this.#ring.nextWith(second) : -1;
    if (start >= 0) this.#start = start;
    return start;
  }

  /** Makes `next` give the current record again, if it can, and tells whether it will. */
  unread(): boolean {
    if (this.attachments !== undefined) return false;
    this.#ring.unread(this.#start);
    return true;
  }

  /** Goes to a value that no object comes before. Going there again gives fresh copies. */
  seek(at: number): void {
    this.at = at;
    this.renumber((this.words[this.#start] & LINKED) !== 0);
  }

  protected override holdRecord(): number {
    const start = this.#start;
    this.#flagged = true;
    const isInRing = this.segment === this.#ring.segment;
    return (isInRing ? start + (this.words[start] >>> LENGTH_SHIFT) : this.words.length) * 4;
  }

  #enterFlagged(): number {
    const flags = this.words[this.#start];
    this.#flagged = true;
    this.renumber((flags & LINKED) !== 0);
    if ((flags & ATTACHED) === 0) return this.#start;
    // The symbol table is ahead of all attachments in the side channel.
    void this.symbols;
    const attached = this.#attachments.take();
    // Only a stop that ran out of time leaves such a record, and it has said so.
    if (attached === undefined) return -1;
    const { record, values, kib } = attached;
    this.#ring.acknowledge(kib);
    this.readFrom(record === undefined ? this.#ring.segment : new Segment(record), values);
    this.#attachedWords = kib * 256;
    return record === undefined ? this.#start : this.#start = 0;
  }

  #leaveFlagged(): void {
    this.readFrom(this.#ring.segment, undefined);
    this.renumber(false);
    this.#attachedWords = 0;
    this.#flagged = false;
  }
}
