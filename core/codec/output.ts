import type { Segment } from "./segment.ts";

/** Where a record's values are written. Reserving can move the record, and so change the rest. */
export interface Output {
  readonly segment: Segment;
  readonly words: Int32Array;
  /** Where the next value goes. */
  at: number;
  /** How many words the record has so far. */
  readonly written: number;
  readonly oversized: boolean;
  reserve(words: number): void;
  fits(end: number): boolean;
  commit(flags: number): void;
  commitParcel(flags: number, attachments: Attachments): void;
  abandon(): void;
}

/** What travels beside one record. */
export class Attachments {
  readonly values: unknown[] = [];
  /** The attachments that are moved, and not cloned. */
  readonly transfers: ArrayBuffer[] = [];
  /** Set for an attachment of the user's own, which must move, or be refused, within the send. */
  urgent = false;
}
