import { Actor, type Ref } from "@troupe/actors";
import type { Task } from "./task.ts";
import { WORKLOADS } from "./workloads.ts";

/** A worker's answer to a task. */
interface Result {
  readonly task: Task;
  readonly answer: number;
  /** The time that the worker spent on it. */
  readonly computeMs: number;
  /** The time from its submission to its answer. */
  readonly totalMs: number;
}

/** How many answers were right, and how many wrong. */
export interface Counts {
  readonly completed: number;
  readonly failed: number;
}

/** The figures of all the results. A figure is `null` if there are none. */
export interface Totals extends Counts {
  readonly successRate: number | null;
  readonly meanMs: number | null;
  readonly p99Ms: number | null;
  readonly meanComputeMs: number | null;
  /** The sum of the right answers: the same for the same tasks, however they were run. */
  readonly checksum: number;
}

/** Checks and keeps the results, and tells the monitor when it has them all. */
export class Collector extends Actor {
  static readonly module = import.meta.url;

  readonly #monitor: Ref<{ finish(): unknown }>;
  readonly #expected: number;
  readonly #results = new Map<number, Result>();
  #completed = 0;
  #checksum = 0;

  constructor(monitor: Ref<{ finish(): unknown }>, expected: number) {
    super();
    this.#monitor = monitor;
    this.#expected = expected;
  }

  protected override onStart(): void {
    if (this.#expected === 0) this.#monitor.tell.finish();
  }

  record(result: Result): void {
    const { task, answer } = result;
    if (this.#results.has(task.id)) {
      throw new Error(`Cannot record task ${task.id}: it already has a result`);
    }
    this.#results.set(task.id, result);
    if (WORKLOADS[task.kind].check(task, answer)) {
      this.#completed++;
      this.#checksum += answer;
    }
    if (this.#results.size === this.#expected) this.#monitor.tell.finish();
  }

  counts(): Counts {
    return { completed: this.#completed, failed: this.#results.size - this.#completed };
  }

  totals(): Totals {
    const results = [...this.#results.values()];
    const times = results.map((result) => result.totalMs).sort((a, b) => a - b);
    return {
      ...this.counts(),
      successRate: results.length > 0 ? this.#completed / results.length : null,
      meanMs: mean(times),
      p99Ms: times[Math.ceil(times.length * 0.99) - 1] ?? null,
      meanComputeMs: mean(results.map((result) => result.computeMs)),
      checksum: this.#checksum,
    };
  }
}

function mean(values: readonly number[]): number | null {
  return values.length > 0 ? values.reduce((sum, value) => sum + value) / values.length : null;
}
