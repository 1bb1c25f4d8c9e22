import { type ActorKey, keyOf } from "./address.ts";
import * as record from "./record.ts";

const { DITTO, DITTO_HEADER_WORDS, HEADER_WORDS, TICKETED, UNTICKETED_HEADER_WORDS } = record;
const { SENDER, SENDER_GENERATION, TARGET, TARGET_GENERATION, TICKET, TICKET_LAPS } = record;

/** The addressing of the latest record from one thread. */
export class Envelope {
  target = 0;
  targetGeneration = 0;
  sender = 0;
  senderGeneration = 0;
  ticket = 0;

  get targetKey(): ActorKey {
    return keyOf(this.target, this.targetGeneration);
  }

  get senderKey(): ActorKey {
    return keyOf(this.sender, this.senderGeneration);
  }

  /** Reads the header of the record at `at`, and gives where its values start. */
  read(words: Int32Array, at: number, head: number): number {
    if ((head & DITTO) !== 0) return at + DITTO_HEADER_WORDS;
    this.target = words[at + TARGET];
    this.targetGeneration = words[at + TARGET_GENERATION];
    this.sender = words[at + SENDER];
    this.senderGeneration = words[at + SENDER_GENERATION];
    if ((head & TICKETED) === 0) {
      this.ticket = 0;
      return at + UNTICKETED_HEADER_WORDS;
    }
    const laps = words[at + TICKET_LAPS];
    this.ticket = laps === 0 ? words[at + TICKET] : laps * 2 ** 31 + words[at + TICKET];
    return at + HEADER_WORDS;
  }
}
