import { Decoder, type HandleReader } from "./decoder.ts";
import type { Doorbell } from "./doorbell.ts";
import { Lexicon } from "./lexicon.ts";
import { firstWord, RingReader } from "./ring.ts";
import { Segment } from "./segment.ts";
import type { Parcel, SideChannel } from "./side_channel.ts";

const { LENGTH_SHIFT, LINKED, PARCEL } = firstWord;

/** What an inbox needs to hear from one sender. */
export interface InboxWiring {
  readonly ring: SharedArrayBuffer;
  readonly side: SideChannel;
  /** The sender's doorbell; none when that is this thread. */
  readonly doorbell: Doorbell | undefined;
}

/** The receiving end of a link: a decoder that steps from record to record. */
export class Inbox extends Decoder {
  /** The length in words of the current record. */
  length = 0;
  readonly #ring: RingReader;
  readonly #side: SideChannel;
  #lexicon: Lexicon | undefined = undefined;

  constructor(wiring: InboxWiring, handles: HandleReader) {
    const { ring, side, doorbell } = wiring;
    const reader = new RingReader(ring, doorbell !== undefined, () => doorbell?.ring());
    super(reader.segment, handles);
    this.#ring = reader;
    this.#side = side;
  }

  /** The sender's lexicon, which is the first thing it posts. Valid once a record has come. */
  override get lexicon(): Lexicon {
    return this.#lexicon ??= new Lexicon(this.#side.take() as SharedArrayBuffer);
  }

  /** Whether `next` has given every record that it knows of. */
  get exhausted(): boolean {
    return this.#ring.exhausted;
  }

  /** Tells whether there may be a record. */
  poll(): boolean {
    return this.#ring.poll();
  }

  /** Moves to the next record and gives where it starts in `words`, or -1 if there is none. */
  next(): number {
    if (this.attachments !== undefined) this.#leaveParcel();
    const start = this.#ring.next();
    if (start < 0) return -1;
    const first = this.words[start];
    if ((first & PARCEL) !== 0) return this.#enterParcel();
    this.length = first >>> LENGTH_SHIFT;
    this.linked = (first & LINKED) !== 0;
    return start;
  }

  #enterParcel(): number {
    void this.lexicon;
    const parcel = this.#side.take() as Parcel;
    this.#ring.acknowledge(parcel.kib);
    this.readFrom(new Segment(parcel.record), parcel.attachments);
    this.length = parcel.kib * 256;
    this.linked = (this.words[0] & LINKED) !== 0;
    return 0;
  }

  #leaveParcel(): void {
    this.readFrom(this.#ring.segment, undefined);
  }
}
