/** Up to this many objects, a loop is faster than a call of `indexOf`. */
const FEW = 8;
/** Up to this many, searching them is faster than hashing each. */
const MANY = 256;

/** Numbers objects in the order they are first seen. */
export class Numbering {
  size = 0;
  /** Most records have no other. */
  #first: object | undefined = undefined;
  /** Made for each record: a store into an array that has grown old costs a write barrier. */
  #rest: object[] | undefined = undefined;
  #map: Map<object, number> | undefined = undefined;

  /** Gives the number of an object seen before. Otherwise numbers it and gives -1. */
  visit(value: object): number {
    const { size } = this;
    if (size === 0) this.#first = value;
    else {
      const known = this.find(value);
      if (known >= 0) return known;
      if (size === 1) this.#rest = [value];
      else if (size < MANY) this.#rest!.push(value);
      else (this.#map ??= this.#index()).set(value, size);
    }
    this.size = size + 1;
    return -1;
  }

  /** Gives an object's number, or -1. */
  find(value: object): number {
    const { size } = this;
    if (this.#first === value) return 0;
    if (size > MANY) return this.#map!.get(value) ?? -1;
    const rest = this.#rest!;
    if (size > FEW) return rest.indexOf(value) + 1 || -1;
    for (let number = 1; number < size; number++) if (rest[number - 1] === value) return number;
    return -1;
  }

  clear(): void {
    this.#first = this.#rest = this.#map = undefined;
    this.size = 0;
  }

  #index(): Map<object, number> {
    return new Map(this.#rest!.map((value, index) => [value, index + 1]));
  }
}
