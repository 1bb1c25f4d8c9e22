/** Up to this many objects, a loop is faster than a call of `indexOf`. */
const FEW = 6;
/** Up to this many, searching them is faster than hashing each. */
const MANY = 256;

/** Numbers objects in the order they are first seen. */
export class Numbering {
  size = 0;
  /** Filled from the end, since `indexOf` can be told where to start and not where to stop. */
  readonly #list: (object | undefined)[] = new Array(MANY).fill(undefined);
  #map: Map<object, number> | undefined = undefined;

  /** Gives the number of an object seen before. Otherwise numbers it and gives -1. */
  visit(value: object): number {
    const known = this.find(value);
    if (known >= 0) return known;
    if (this.size < MANY) this.#list[MANY - 1 - this.size] = value;
    else (this.#map ??= this.#index()).set(value, this.size);
    this.size++;
    return -1;
  }

  /** Gives an object's number, or -1. */
  find(value: object): number {
    const { size } = this;
    const list = this.#list;
    if (size <= FEW) {
      for (let number = 0; number < size; number++) {
        if (list[MANY - 1 - number] === value) return number;
      }
      return -1;
    }
    if (size > MANY) return this.#map!.get(value) ?? -1;
    const index = list.indexOf(value, MANY - size);
    return index < 0 ? -1 : MANY - 1 - index;
  }

  clear(): void {
    const list = this.#list;
    for (let index = Math.max(0, MANY - this.size); index < MANY; index++) list[index] = undefined;
    this.#map = undefined;
    this.size = 0;
  }

  #index(): Map<object, number> {
    const map = new Map<object, number>();
    this.#list.forEach((value, index) => map.set(value!, MANY - 1 - index));
    return map;
  }
}
