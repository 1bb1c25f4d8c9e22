import { Decoder, type HandleReader } from "../codec/decoder.ts";
import type { Doorbell } from "./doorbell.ts";
import { SymbolTable } from "../codec/symbols.ts";
import { AttachmentReader } from "./attachments.ts";
import { firstWord, RingReader } from "./ring.ts";
import { Segment } from "../codec/segment.ts";
import type { SideChannel } from "./side_channel.ts";

const { LENGTH_SHIFT, LINKED, ATTACHED } = firstWord;

/** What a reader needs to hear from one sender. */
export interface ReaderWiring {
  readonly ring: SharedArrayBuffer;
  readonly side: SideChannel;
  /** The sender's doorbell; none when that is this thread. */
  readonly doorbell: Doorbell | undefined;
}

/** The receiving end of a link: a decoder that steps from record to record. */
export class ChannelReader extends Decoder {
  readonly #ring: RingReader;
  readonly #side: SideChannel;
  readonly #parcels: AttachmentReader;
  #symbols: SymbolTable | undefined = undefined;
  #start = 0;
  #parcelWords = 0;

  constructor(wiring: ReaderWiring, handles: HandleReader) {
    const { ring, side, doorbell } = wiring;
    const reader = new RingReader(ring, doorbell !== undefined, () => doorbell?.ring());
    super(reader.segment, handles);
    this.#ring = reader;
    this.#side = side;
    this.#parcels = new AttachmentReader(side);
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

  /** The length in words of the current record, with its parcel. */
  get length(): number {
    return (this.words[this.#start] >>> LENGTH_SHIFT) + this.#parcelWords;
  }

  /** Moves to the next record and gives where it starts in `words`, or -1 if there is none. */
  next(): number {
    if (this.attachments !== undefined) this.#leaveParcel();
    const start = this.#start = this.#ring.next();
    return start < 0 || (this.words[start] & ATTACHED) === 0 ? start : this.#enterParcel();
  }

  /** Moves on only if a record with this second word is at hand. Otherwise gives -1. */
  nextWith(second: number): number {
    const start = this.attachments === undefined ? this.#ring.nextWith(second) : -1;
    if (start >= 0) this.#start = start;
    return start;
  }

  /** Goes to a value that no object comes before. Going there again gives fresh copies. */
  seek(at: number): void {
    this.startAt(at, (this.words[this.#start] & LINKED) !== 0);
  }

  #enterParcel(): number {
    // The symbol table is ahead of every parcel in the channel.
    void this.symbols;
    const { record, attachments, kib } = this.#parcels.take();
    this.#ring.acknowledge(kib);
    this.readFrom(record === undefined ? this.#ring.segment : new Segment(record), attachments);
    this.#parcelWords = kib * 256;
    return record === undefined ? this.#start : this.#start = 0;
  }

  #leaveParcel(): void {
    this.readFrom(this.#ring.segment, undefined);
    this.#parcelWords = 0;
  }
}
