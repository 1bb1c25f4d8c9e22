import { checkCount, checkOptions, reject } from "./checks.ts";
import { type Deal, Dealer } from "./pool_dealer.ts";
import type { PoolMember } from "./pool_member.ts";
import type { PoolRouter } from "./pool_router.ts";

const ACTION = "map over a pool";

/** How `pool.map` runs. */
export interface MapOptions {
  /**
   * How many items may be read ahead of the results that have been taken. An ordered map pauses
   * when this many wait behind a slow one. Default 16 for each member.
   */
  readonly concurrency?: number;
  /** Whether results come in the order of the items, or as they are ready. Default true. */
  readonly ordered?: boolean;
  /** Ends it with the signal's reason, and withdraws the asks. */
  readonly signal?: AbortSignal;
}

/** Begins the work for one item. `signal` aborts if its result is no longer wanted. */
type Start<Item, Result> = (
  item: Item,
  index: number,
  signal: AbortSignal,
  member: PoolMember | undefined,
) => Result;

type Outcome<Result> = { readonly value: Result } | { readonly error: unknown };

const DONE = Object.freeze({ done: true, value: undefined });

/**
 * The results of `pool.map`. It takes no item until it is read. Not a generator, whose `return`
 * would wait behind a pending `next`.
 */
export class Mapping<Item, Result> implements AsyncIterableIterator<Awaited<Result>> {
  readonly #items: Iterable<Item> | AsyncIterable<Item>;
  readonly #start: Start<Item, Result>;
  readonly #dealer: Dealer<Item>;
  readonly #concurrency: number;
  readonly #ordered: boolean;
  readonly #signal: AbortSignal | undefined;
  /** By the item's index. */
  readonly #underWay = new Map<number, AbortController>();
  /** By their place among the results. */
  readonly #outcomes = new Map<number, Outcome<Awaited<Result>>>();
  readonly #readers: PromiseWithResolvers<IteratorResult<Awaited<Result>>>[] = [];
  #source: Iterator<Item> | AsyncIterator<Item> | undefined = undefined;
  #taken = 0;
  #finished = 0;
  #given = 0;
  #taking = false;
  /** Set once no more items will be taken. */
  #drained = false;
  #over = false;

  constructor(
    items: Iterable<Item> | AsyncIterable<Item>,
    start: Start<Item, Result>,
    options: MapOptions,
    router: PoolRouter,
  ) {
    checkOptions(ACTION, options, ["concurrency", "ordered", "signal"]);
    const { concurrency = 16 * router.members.length, ordered = true, signal } = options;
    if (!(Symbol.iterator in Object(items) || Symbol.asyncIterator in Object(items))) {
      reject(ACTION, "items", items, "an iterable or an async iterable");
    }
    checkCount(ACTION, "concurrency", concurrency);
    if (typeof ordered !== "boolean") reject(ACTION, "ordered", ordered, "true or false");
    if (signal !== undefined && !(signal instanceof AbortSignal)) {
      reject(ACTION, "signal", signal, "an AbortSignal");
    }
    this.#items = items;
    this.#start = start;
    this.#dealer = new Dealer(router, concurrency, () => this.#advance());
    this.#concurrency = concurrency;
    this.#ordered = ordered;
    this.#signal = signal;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  next(): Promise<IteratorResult<Awaited<Result>>> {
    const reader = Promise.withResolvers<IteratorResult<Awaited<Result>>>();
    this.#readers.push(reader);
    if (this.#source === undefined && !this.#over) {
      if (this.#signal?.aborted) this.#abort();
      else this.#signal?.addEventListener("abort", this.#abort);
    }
    this.#advance();
    return reader.promise;
  }

  return(): Promise<IteratorResult<Awaited<Result>>> {
    this.#end();
    return Promise.resolve(DONE);
  }

  #advance(): void {
    for (let outcome; this.#readers.length > 0 && (outcome = this.#outcomes.get(this.#given));) {
      this.#outcomes.delete(this.#given++);
      const reader = this.#readers.shift()!;
      if ("value" in outcome) reader.resolve({ done: false, value: outcome.value });
      else {
        reader.reject(outcome.error);
        this.#over = true;
        break;
      }
    }
    const exhausted = this.#drained && this.#given >= this.#taken && this.#outcomes.size === 0;
    if (this.#over || exhausted) this.#end();
    else {
      this.#startWaiting();
      if (!this.#taking && this.#hasRoom) void this.#take();
    }
  }

  #startWaiting(): void {
    for (let dealt; (dealt = this.#dealer.next()) !== undefined;) void this.#run(dealt);
  }

  get #hasRoom(): boolean {
    // The source may reuse an object for its next item, and only the ask makes a copy.
    return !this.#drained && this.#taken - this.#given < this.#concurrency &&
      !this.#dealer.holdsObjectAt(this.#taken - 1);
  }

  async #take(): Promise<void> {
    const items = this.#items as Iterable<Item> & AsyncIterable<Item>;
    this.#taking = true;
    try {
      const source = this.#source ??= items[Symbol.asyncIterator]?.() ?? items[Symbol.iterator]();
      while (this.#hasRoom) {
        const step = await source.next();
        if (step.done) this.#drained = true;
        if (!this.#drained) this.#dealer.add(step.value, this.#taken++);
        this.#startWaiting();
      }
    } catch (error) {
      // Unlike a failed item, a failure of the source cancels none of the asks under way.
      if (!this.#drained) this.#outcomes.set(this.#taken++, { error });
      this.#drained = true;
    }
    this.#taking = false;
    this.#advance();
  }

  async #run({ item, index, backlog }: Deal<Item>): Promise<void> {
    const controller = new AbortController();
    let outcome: Outcome<Awaited<Result>>;
    this.#underWay.set(index, controller);
    try {
      outcome = { value: await this.#start(item, index, controller.signal, backlog?.member) };
    } catch (error) {
      outcome = { error };
    }
    if (!this.#underWay.delete(index)) return;
    if (backlog !== undefined) this.#dealer.finished(backlog);
    this.#outcomes.set(this.#ordered ? index : this.#finished++, outcome);
    if ("error" in outcome) this.#withdrawFrom(this.#ordered ? index : 0);
    this.#advance();
  }

  #withdrawFrom(first: number): void {
    const wasDrained = this.#drained;
    this.#drained = true;
    this.#dealer.dropFrom(first);
    for (const [index, controller] of this.#underWay) {
      if (index >= first && this.#underWay.delete(index)) controller.abort();
    }
    // As in a `for` loop that is left by a throw, the source's own failure to close comes second.
    if (!wasDrained) Promise.try(() => this.#source?.return?.()).catch(() => {});
  }

  readonly #abort = (): void => {
    this.#withdrawFrom(0);
    this.#outcomes.set(this.#given, { error: this.#signal!.reason });
    this.#advance();
  };

  #end(): void {
    this.#over = true;
    this.#withdrawFrom(0);
    this.#outcomes.clear();
    this.#signal?.removeEventListener("abort", this.#abort);
    for (const reader of this.#readers.splice(0)) reader.resolve(DONE);
  }
}
