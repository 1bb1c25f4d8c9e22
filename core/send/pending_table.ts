import * as tickets from "../records/ticket.ts";
import type { Pending } from "./pending.ts";

const { FORWARDED, LAST_COUNT, TICKET_STEP } = tickets;

/** A table that has grown past this shrinks again when it is empty. */
const KEPT_SLOTS = 16_384;

/** Pending requests by ticket. */
export class PendingTable {
  #slots: (Pending | undefined)[] = emptySlots(64);
  #size = 0;
  #lastCount = 0;

  constructor(lastCount: number) {
    this.#lastCount = lastCount;
  }

  get size(): number {
    return this.#size;
  }

  /** The count of the latest ticket. */
  get count(): number {
    return this.#lastCount;
  }

  /** The latest request, unless it has settled. */
  get latest(): Pending | undefined {
    return this.#slots[this.#lastCount & this.#slots.length - 1];
  }

  /** A ticket with no flags that is free, and stays so until the next `add`. */
  nextTicket(): number {
    if (this.#size * 2 > this.#slots.length) this.#grow();
    const mask = this.#slots.length - 1;
    let count = this.#lastCount;
    do count = count === LAST_COUNT ? 1 : count + 1; while (
      this.#slots[count & mask] !== undefined
    );
    this.#lastCount = count;
    return count * TICKET_STEP;
  }

  add(pending: Pending): void {
    this.#slots[placeOf(pending.ticket, this.#slots)] = pending;
    this.#size++;
  }

  get(ticket: number): Pending | undefined {
    const pending = this.#slots[placeOf(ticket, this.#slots)];
    return pending?.ticket === ticket - (ticket & FORWARDED) ? pending : undefined;
  }

  delete(pending: Pending): void {
    this.#slots[placeOf(pending.ticket, this.#slots)] = undefined;
    if (--this.#size === 0 && this.#slots.length > KEPT_SLOTS) this.#slots = emptySlots(KEPT_SLOTS);
  }

  all(): Pending[] {
    return this.#slots.filter((pending) => pending !== undefined);
  }

  /** Those made after the table had this `count`, and perhaps some earlier ones. */
  since(count: number): Pending[] {
    const slots = this.#slots;
    const last = this.#lastCount;
    const made = last < count ? slots.length : Math.min(last - count, slots.length);
    const found: Pending[] = [];
    for (let age = made - 1; age >= 0; age--) {
      const pending = slots[last - age & slots.length - 1];
      if (pending !== undefined) found.push(pending);
    }
    return found;
  }

  #grow(): void {
    const slots = emptySlots(this.#slots.length * (this.#slots.length < KEPT_SLOTS ? 2 : 4));
    for (const pending of this.#slots) {
      if (pending !== undefined) slots[placeOf(pending.ticket, slots)] = pending;
    }
    this.#slots = slots;
  }
}

function placeOf(ticket: number, slots: unknown[]): number {
  return ticket >> 2 & slots.length - 1;
}

function emptySlots(length: number): (Pending | undefined)[] {
  return new Array(length).fill(undefined);
}
