import { seededRandom } from "./random.ts";
import { type Problem, WORKLOADS } from "./workloads.ts";

/** One piece of work. It is plain data, so it can be sent anywhere. */
export interface Task extends Problem {
  readonly id: number;
  readonly kind: keyof typeof WORKLOADS;
  /** From 1 to 5. The highest goes first. */
  readonly priority: number;
  /** An injected fault: its worker gives a wrong answer. */
  readonly spoiled: boolean;
  /** An injected fault: this many attempts at it crash their worker. */
  readonly crashes: number;
}

/** What decides which tasks there are. */
export interface Recipe {
  readonly seed: number;
  /** The chance that a task gets a wrong answer. */
  readonly failRate: number;
  /** The chance that an attempt at a task crashes its worker. Below 1. */
  readonly crashRate: number;
}

const KINDS = Object.keys(WORKLOADS) as Task["kind"][];

/** An endless series of tasks. The same seed gives the same work, whatever the fault rates. */
export function* taskSeries({ seed, failRate, crashRate }: Recipe): Generator<Task> {
  const random = seededRandom(seed);
  const between = (min: number, max: number): number =>
    min + Math.floor(random() * (max - min + 1));
  for (let id = 1;; id++) {
    const kind = KINDS[between(0, KINDS.length - 1)];
    yield {
      id,
      kind,
      priority: between(1, 5),
      size: between(...WORKLOADS[kind].sizes),
      seed: between(0, 2 ** 32 - 1),
      spoiled: random() < failRate,
      // The length of a run of crashes, from a single draw: a geometric distribution.
      crashes: Math.floor(Math.log(1 - random()) / Math.log(crashRate)),
    };
  }
}
