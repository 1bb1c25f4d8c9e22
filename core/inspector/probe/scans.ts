/** Milliseconds that a scan runs before the thread gets back to its work. */
const SLICE = 1;
const ITEMS_BETWEEN_CHECKS = 4096;
/** Beside slow handlers a slice grows to this share of the pause before it, or scans would not end. */
const SLICE_PER_PAUSE = 0.1;
/** A long scan rests this many times as long as it took, which bounds its share of a core. */
const REST_FACTOR = 200;
const LONGEST_REST = 10_000;
/** After that, its result is still given out this long while the next one is made. */
const GRACE = 3000;

/** Visits the items of a list, which may change meanwhile. */
export type Walk = <T>(
  items: readonly (T | undefined)[],
  visit: (item: T) => void,
) => Promise<void>;

interface Scan {
  readonly result: Promise<unknown>;
  /** Whether the next to ask should start another scan. */
  due: boolean;
}

/** Looks through millions of actors without holding them up, however many pages ask. */
export class Scans {
  readonly #now: () => number;
  readonly #entries = new Map<string, Scan>();

  constructor(now: () => number) {
    this.#now = now;
  }

  /** Gives the result of `scan`; for a long one, that of the latest of this `name`. */
  run<T>(name: string, scan: (walk: Walk) => Promise<T>): Promise<T> {
    const known = this.#entries.get(name);
    if (known?.due === false) return known.result as Promise<T>;
    const meter = { cost: 0, long: false };
    const entry = { result: scan(this.#walker(meter)), due: false };
    if (known === undefined) this.#entries.set(name, entry);
    else known.due = false;
    const forget = (): unknown => this.#entries.delete(name);
    entry.result.then(() => {
      if (!meter.long) return forget();
      const rest = Math.min(meter.cost * REST_FACTOR, LONGEST_REST);
      this.#entries.set(name, entry);
      after(rest, () => entry.due = true);
      after(rest + GRACE, () => entry.due && forget());
    }, forget);
    return (known ?? entry).result as Promise<T>;
  }

  #walker(meter: { cost: number; long: boolean }): Walk {
    let start = this.#now();
    let slice = SLICE;
    return async (items, visit) => {
      for (let index = 0; index < items.length; index++) {
        const item = items[index];
        if (item !== undefined) visit(item);
        if ((index + 1) % ITEMS_BETWEEN_CHECKS !== 0) continue;
        const time = this.#now();
        if (time - start < slice) continue;
        meter.cost += time - start;
        meter.long = true;
        await new Promise<void>((resolve) => after(0, resolve));
        start = this.#now();
        slice = Math.max(SLICE, (start - time) * SLICE_PER_PAUSE);
      }
    };
  }
}

function after(ms: number, callback: () => unknown): void {
  Deno.unrefTimer(setTimeout(callback, ms));
}
