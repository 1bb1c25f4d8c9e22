import type { LentStrings } from "./lent_strings.ts";
import type { Segment } from "./segment.ts";

/** Where a record's values are written. Reserving can move the record, and so change the rest. */
export interface Output {
  readonly segment: Segment;
  readonly words: Int32Array;
  /** Where the next value goes. */
  at: number;
  /** Where the record starts. */
  readonly start: number;
  /** Where strings go, if the reader is on this thread. */
  readonly lent: LentStrings | undefined;
  reserve(words: number): void;
  /** Counts memory that the record holds on to, and that is too much to pad it for. */
  weigh(bytes: number): void;
}

/** What travels beside one record. */
export class Attachments {
  readonly values: unknown[] = [];
  /** The attachments that are moved, and not cloned. */
  readonly transfers: Transferable[] = [];
  /** Set for an attachment of the user's own, which must move, or be refused, within the send. */
  urgent = false;
}
