// What the masters of the programs share.

import type { Runtime } from "@troupe/actors";

/** Makes `length` things, on the cores in turn. */
export function deal<T>(
  { cores }: Runtime,
  length: number,
  make: (core: number, index: number) => Promise<T>,
): Promise<T[]> {
  return Promise.all(Array.from({ length }, (_, index) => make(index % cores, index)));
}

/** Adds up a known number of reports. */
export class Reports {
  readonly #all = Promise.withResolvers<number>();
  readonly total: Promise<number> = this.#all.promise;
  #left: number;
  #sum = 0;

  constructor(expected: number) {
    this.#left = expected;
  }
  add(value: number): void {
    this.#sum += value;
    if (--this.#left === 0) this.#all.resolve(this.#sum);
  }
}
