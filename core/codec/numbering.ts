/** Searching this many objects in a row is faster than hashing one. */
const FEW = 16;

/** Numbers objects in the order they are first seen. */
export class Numbering {
  readonly #few: (object | undefined)[] = new Array(FEW).fill(undefined);
  #rest: Map<object, number> | undefined = undefined;
  #count = 0;

  /** Gives the number of an object seen before. Otherwise numbers it and gives -1. */
  visit(value: object): number {
    const known = this.#find(value);
    if (known >= 0) return known;
    if (this.#count < FEW) this.#few[this.#count] = value;
    else (this.#rest ??= new Map()).set(value, this.#count);
    this.#count++;
    return -1;
  }

  has(value: object): boolean {
    return this.#find(value) >= 0;
  }

  clear(): void {
    if (this.#count === 0) return;
    for (let index = Math.min(this.#count, FEW) - 1; index >= 0; index--) {
      this.#few[index] = undefined;
    }
    this.#rest = undefined;
    this.#count = 0;
  }

  #find(value: object): number {
    const few = Math.min(this.#count, FEW);
    for (let index = 0; index < few; index++) if (this.#few[index] === value) return index;
    return this.#rest?.get(value) ?? -1;
  }
}
