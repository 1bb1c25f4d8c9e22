import type { Clock } from "../util/clock.ts";

/** A count of more rows than this is used again, for a millisecond for each hundred of them. */
const CHEAP_ROWS = 50_000;
const ROWS_PER_MILLISECOND = 100;

/** Some counts of a store's rows. However often they are wanted, they take little of its time. */
export class Tally<Counts extends object> {
  /** Is `undefined` before the first count, and after one that has failed. */
  value: Counts | undefined = undefined;
  readonly #clock: Clock;
  readonly #count: () => Promise<Counts>;
  #staleAt = -Infinity;
  /** The count that will follow the one under way. */
  #next: Promise<void> | undefined = undefined;
  #counting: Promise<void> | undefined = undefined;

  constructor(clock: Clock, count: () => Promise<Counts>) {
    this.#clock = clock;
    this.#count = count;
  }

  /** A count that is under way may miss what was stored before this call, so another follows it. */
  async refresh(): Promise<void> {
    if (this.#counting === undefined) return await this.#recount();
    await (this.#next ??= this.#counting.then(() => {
      this.#next = undefined;
      return this.#recount();
    }));
  }

  async #recount(): Promise<void> {
    if (this.#clock.now() < this.#staleAt) return;
    await (this.#counting ??= this.#count().catch(() => undefined).then((counts) => {
      const rows = Object.values(counts ?? {}).reduce<number>((sum, each) => sum + Number(each), 0);
      if (rows > CHEAP_ROWS) this.#staleAt = this.#clock.now() + rows / ROWS_PER_MILLISECOND;
      this.value = counts;
      this.#counting = undefined;
    }));
  }
}
