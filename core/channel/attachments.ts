// What a record cannot hold in the ring goes by the side channel, as its parcel.

import type { Attachments } from "../codec/output.ts";
import type { SideChannel } from "./side_channel.ts";

/** Posting costs as much as copying 64 KiB, so parcels wait until they come to this many KiB. */
const LOAD_KIB = 512;

export interface Parcel {
  /** The record itself, if it is too large for the ring. */
  readonly record: ArrayBuffer | undefined;
  readonly attachments: unknown[];
  /** What it counts for against the sender's spill limit. */
  readonly kib: number;
}

/** Posts parcels, several at a time. Each must be posted before its record is published. */
export class AttachmentWriter {
  readonly #side: SideChannel;
  #waiting: Parcel[] = [];
  #transfers: ArrayBuffer[] = [];
  #waitingKib = 0;

  constructor(side: SideChannel) {
    this.#side = side;
  }

  /** Whether enough is waiting to be worth a `post`. */
  get due(): boolean {
    return this.#waitingKib >= LOAD_KIB;
  }

  /** Gives the parcel's size in KiB. If this throws, the parcels before it are unharmed. */
  add(record: ArrayBuffer | undefined, { values, transfers, urgent }: Attachments): number {
    const moved = record === undefined ? transfers : [record, ...transfers];
    const kib = 1 + Math.floor(moved.reduce((sum, buffer) => sum + buffer.byteLength, 0) / 1024);
    const parcel = { record, attachments: values, kib };
    if (urgent) {
      this.post();
      this.#side.post([parcel], moved);
    } else {
      this.#waiting.push(parcel);
      for (const buffer of moved) this.#transfers.push(buffer);
      this.#waitingKib += kib;
    }
    return kib;
  }

  post(): void {
    if (this.#waitingKib === 0) return;
    this.#side.post(this.#waiting, this.#transfers);
    this.#waiting = [];
    this.#transfers = [];
    this.#waitingKib = 0;
  }
}

/** Takes parcels in the order they were added. */
export class AttachmentReader {
  readonly #side: SideChannel;
  /** Those that have arrived, the next one last. */
  #arrived: Parcel[] = [];

  constructor(side: SideChannel) {
    this.#side = side;
  }

  take(): Parcel {
    if (this.#arrived.length === 0) {
      // Deno loads this on first use, and until then gives a CryptoKey that holds no key.
      void crypto.subtle;
      this.#arrived = (this.#side.take() as Parcel[]).reverse();
    }
    return this.#arrived.pop()!;
  }
}
