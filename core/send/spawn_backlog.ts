import type { Clock } from "../util/clock.ts";
import type { Alarm } from "../util/heap.ts";
import type { Pending } from "./pending.ts";

/** With more spawns than this under way on a thread, their answers wait. */
const MANY_SPAWNS = 128;
/** No answer waits longer than this many milliseconds. */
const LONGEST_WAIT = 250;

interface Waiting {
  readonly pending: Pending;
  readonly child: unknown;
  readonly period: number;
}

/**
 * Makes a tree of actors grow depth first, as work-stealing runtimes do with tasks. Mail is handled
 * in order, so each level would be spawned whole before any leaf could end, and all be alive at once.
 *
 * While many spawns are under way, a parent hears of its children only when the thread has nothing
 * else to do, and the latest parent first.
 */
export class SpawnBacklog {
  /** Spawns whose askers have not had an outcome. */
  underWay = 0;
  readonly #clock: Clock;
  #waiting: Waiting[] = [];
  #period = 0;
  #alarm: Alarm | undefined = undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  answer(pending: Pending, child: unknown): void {
    this.#waiting.push({ pending, child, period: this.#period });
    if (this.underWay <= MANY_SPAWNS) this.releaseLatest();
    else this.#alarm ??= this.#clock.after(LONGEST_WAIT / 2, this.#releaseOld);
  }

  /** Gives the latest parent its answers, in their order. */
  releaseLatest(): void {
    const waiting = this.#waiting;
    const { holder } = waiting[waiting.length - 1].pending;
    let first = waiting.length - 1;
    while (first > 0 && waiting[first - 1].pending.holder === holder) first--;
    for (let index = first; index < waiting.length; index++) this.#release(waiting[index]);
    while (waiting.length > first) waiting.pop();
  }

  readonly #releaseOld = (): void => {
    const period = this.#period++;
    for (const each of this.#waiting) if (each.period < period) this.#release(each);
    this.#waiting = this.#waiting.filter((each) => each.period === period);
    this.#alarm = this.isEmpty ? undefined : this.#clock.after(LONGEST_WAIT / 2, this.#releaseOld);
  };

  #release({ pending, child }: Waiting): void {
    this.underWay--;
    pending.resolve(child);
  }
}
