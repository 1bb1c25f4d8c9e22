// A string cannot change, so a thread's mail to itself needs no copy of it. The record has only
// its number in this queue.

const FIRST_CAPACITY = 256;
/** A queue that has grown past this shrinks again when it is empty. */
const KEPT_CAPACITY = 16_384;
/** V8 makes a slice of this many characters or more as a pointer into the whole. */
const SHORTEST_SLICE = 13;
/** A shorter string is small, and must not keep a large one alive in its receiver. */
const SMALL = 4096;

const { charCodeAt } = String.prototype;

/** The strings in a thread's mail to itself, oldest first. Their numbers wrap at 32 bits. */
export class LentStrings {
  /** The number that the next one gets. */
  next = 0;
  #first = 0;
  #afterRead = 0;
  #slots: string[] = new Array(FIRST_CAPACITY).fill("");

  add(text: string, length: number): number {
    if (length >= SHORTEST_SLICE && length < SMALL) text = detached(text);
    const number = this.next;
    if ((number - this.#first | 0) === this.#slots.length) this.#resize(2 * this.#slots.length);
    this.#slots[number & this.#slots.length - 1] = text;
    this.next = number + 1 | 0;
    return number;
  }

  get(number: number): string {
    // A record may be read twice, and the second time only in part.
    if ((number - this.#afterRead | 0) >= 0) this.#afterRead = number + 1 | 0;
    return this.#slots[number & this.#slots.length - 1];
  }

  /** Lets go of those that have been read, or of `all` once no record is left. Call it between records. */
  release(all: boolean): void {
    if (all) this.#afterRead = this.next;
    if (this.#first === this.#afterRead) return;
    this.#clear(this.#first, this.#afterRead);
    this.#first = this.#afterRead;
    if (this.#first === this.next && this.#slots.length > KEPT_CAPACITY) {
      this.#resize(KEPT_CAPACITY);
    }
  }

  /** Takes back those from `number` on, whose record was not sent. */
  dropFrom(number: number): void {
    // Those of a sender that had no stack left to do this may have been released since.
    if ((number - this.#first | 0) < 0) number = this.#first;
    this.#clear(number, this.next);
    this.next = number;
  }

  #clear(from: number, to: number): void {
    const slots = this.#slots;
    for (let at = from; at !== to; at = at + 1 | 0) slots[at & slots.length - 1] = "";
  }

  #resize(capacity: number): void {
    const old = this.#slots;
    const slots = new Array<string>(capacity).fill("");
    for (let at = this.#first; at !== this.next; at = at + 1 | 0) {
      slots[at & capacity - 1] = old[at & old.length - 1];
    }
    this.#slots = slots;
  }
}

/** Reading a character makes V8 copy the two parts into one, and the slice points only to that. */
function detached(text: string): string {
  const joined = "\x01" + text;
  return joined.slice(charCodeAt.call(joined, 0));
}
