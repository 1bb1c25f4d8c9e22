import { PERMITTED } from "../records/record.ts";

/** The most that one answer to `ready()` lets a sender send, by weight. */
const MAX_WINDOW = 1024;

/** What a record of `words` words counts for in flow control: one, and one more per KiB. */
export function weightOf(words: number): number {
  return 1 + (words >> 8);
}

/** The room that a mailbox grants at a time. Two windows fit under its limit. */
export function windowFor(mailboxLimit: number, most: number = MAX_WINDOW): number {
  return Math.max(1, Math.min(most, Math.floor(mailboxLimit / 2)));
}

/** The room that one sender has been granted, so that most calls of `ready()` need not ask. */
export class Flow {
  #window = 0;
  /** Calls of `ready()` that have resolved and whose message is still to come. */
  #permits = 0;
  #revocations = 0;

  /** `revocations` is the receiving core's count from before the room was asked for. */
  grant(window: number, revocations: number): void {
    this.#window = window - 1;
    this.#permits++;
    this.#revocations = revocations;
  }

  /** Sets room aside for one message. If any granter there has stopped, it may have been ours. */
  tryReserve(revocations: number): boolean {
    if (this.#window <= 0 || revocations !== this.#revocations) return false;
    this.#window--;
    this.#permits++;
    return true;
  }

  /** The flag for the next message. */
  get flag(): number {
    return this.#permits > 0 ? PERMITTED : 0;
  }

  /** Accounts for a message that has been sent. */
  spend(words: number): void {
    const reserved = this.#permits > 0 ? 1 : 0;
    this.#permits -= reserved;
    this.#window = Math.max(0, this.#window + reserved - weightOf(words));
  }
}

/** How far a producer may run ahead of its consumer: 64 small items, or about 1 MiB. */
export const STREAM_WINDOW = 64;

/** What an item of `words` words takes from the window. */
export function itemWeight(words: number): number {
  return 1 + (words >> 12);
}
