/** A run that grows past this is split, so a change moves no more than this many members. */
const MAX_RUN = 256;

/** Members in the order of `compare`, kept as a list of short sorted runs. */
export class SortedSet<T> {
  readonly #compare: (a: T, b: T) => number;
  /** None is empty. */
  readonly #runs: T[][] = [];

  constructor(compare: (a: T, b: T) => number) {
    this.#compare = compare;
  }

  get first(): T | undefined {
    return this.#runs[0]?.[0];
  }

  /** It must not be a member yet. */
  add(member: T): void {
    const runs = this.#runs;
    if (runs.length === 0) return void runs.push([member]);
    const at = Math.min(this.#runFor(member), runs.length - 1);
    const run = runs[at];
    run.splice(this.#placeIn(run, member), 0, member);
    if (run.length > MAX_RUN) runs.splice(at + 1, 0, run.splice(MAX_RUN / 2));
  }

  /** It must equal a member. */
  delete(member: T): void {
    const at = this.#runFor(member);
    const run = this.#runs[at];
    run.splice(this.#placeIn(run, member), 1);
    if (run.length === 0) this.#runs.splice(at, 1);
  }

  /** The least member that is greater than `bound`. */
  after(bound: T): T | undefined {
    const isGreater = (member: T): boolean => this.#compare(member, bound) > 0;
    const run: T[] | undefined =
      this.#runs[firstIndex(this.#runs, (run) => isGreater(run.at(-1)!))];
    return run?.[firstIndex(run, isGreater)];
  }

  /** The members from `low` on, and before `high`. It must not be changed meanwhile. */
  *between(low: T, high: T, reverse = false): Generator<T> {
    const runs = this.#runs;
    const [first, last] = [this.#runFor(low), Math.min(this.#runFor(high), runs.length - 1)];
    for (let step = 0; step <= last - first; step++) {
      const run = runs[reverse ? last - step : first + step];
      const [start, end] = [this.#placeIn(run, low), this.#placeIn(run, high)];
      for (let at = start; at < end; at++) yield run[reverse ? start + end - 1 - at : at];
    }
  }

  /** How many members `between` would give. */
  count(low: T, high: T): number {
    const runs = this.#runs.slice(this.#runFor(low), this.#runFor(high) + 1);
    return runs.reduce((sum, run) => sum + this.#placeIn(run, high) - this.#placeIn(run, low), 0);
  }

  #runFor(member: T): number {
    return firstIndex(this.#runs, (run) => this.#compare(run.at(-1)!, member) >= 0);
  }

  #placeIn(run: T[], member: T): number {
    return firstIndex(run, (other) => this.#compare(other, member) >= 0);
  }
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}

/** A binary search, for a test that holds from some place on. Gives the length if it never does. */
function firstIndex<T>(items: T[], test: (item: T) => boolean): number {
  let low = 0;
  for (let high = items.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (test(items[middle])) high = middle;
    else low = middle + 1;
  }
  return low;
}
