import type { Ref, Timer } from "@troupe/actors";
import { Participant } from "./participant.ts";
import type { Scheduler } from "./scheduler.ts";
import { type Recipe, type Task, taskSeries } from "./task.ts";

const TICK_MS = 10;
const LARGEST_BATCH = 10_000;

/** Which tasks to make, how many, and how many a second. */
export interface Order extends Recipe {
  readonly tasks: number;
  readonly rate: number;
}

/** Makes tasks at a steady rate, and submits them to the scheduler. */
export class TaskGenerator extends Participant {
  static readonly module = import.meta.url;

  readonly #scheduler: Ref<Scheduler>;
  readonly #order: Order;
  readonly #series: Generator<Task>;
  readonly #startedAt = this.ctx.now();
  readonly #timer: Timer = this.ctx.every(TICK_MS, () => this.#submitDue());
  #generated = 0;

  constructor(scheduler: Ref<Scheduler>, order: Order) {
    super();
    this.#scheduler = scheduler;
    this.#order = order;
    this.#series = taskSeries(order);
  }

  /** How many tasks it has made. The scheduler has them all. */
  generated(): number {
    return this.#generated;
  }

  override shutdown(): void {
    this.#timer.cancel();
  }

  async #submitDue(): Promise<void> {
    const { tasks, rate } = this.#order;
    // By the clock and not by ticks, since a busy core skips some.
    const due = Math.min(tasks, Math.ceil((this.ctx.now() - this.#startedAt) / 1000 * rate));
    const count = Math.min(due - this.#generated, LARGEST_BATCH);
    const batch = Array.from({ length: count }, (): Task => this.#series.next().value);
    if (count > 0) await this.#scheduler.ask.submit(batch);
    this.#generated += count;
    if (this.#generated === tasks) this.#timer.cancel();
  }
}
