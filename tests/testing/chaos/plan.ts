import type { SpawnOptions, Strategy } from "@troupe/actors";

/** One actor of a random tree. Each `rank` is above its parent's and its elder siblings'. */
export interface Plan {
  rank: number;
  strategy: Strategy;
  reentrant: boolean;
  /** Without an `onStop`, an actor takes the runtime's shorter way of stopping. */
  hasOnStop: boolean;
  ticks: boolean;
  options: SpawnOptions;
  children: Plan[];
}

/** What may happen in a run. The less that may, the more the ledger can insist on. */
export interface Weather {
  /** Handlers, timers, constructors and hooks throw. */
  faults: boolean;
  /** Actors stop themselves and each other. */
  stops: boolean;
  /** Any actor may wait for any other. If not, only for one of higher rank: no cycle can form. */
  cycles: boolean;
  /** Handlers sleep for seconds, or never end. */
  slow: boolean;
  /** The engine is stopped in the thick of it, not once it is quiet. */
  abrupt: boolean;
}

export class Dice {
  constructor(readonly random: () => number) {}

  chance(probability: number): boolean {
    return this.random() < probability;
  }

  below(limit: number): number {
    return Math.floor(this.random() * limit);
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)];
  }
}

export function randomTrees(dice: Dice, cores: number): Plan[] {
  let rank = 0;
  const grow = (depth: number): Plan => ({
    ...randomLeaf(dice, cores, ++rank, depth === 0 ? [2, 50, 50, 50] : undefined),
    children: Array.from({ length: dice.below([5, 3, 2, 1][depth]) }, () => grow(depth + 1)),
  });
  return Array.from({ length: 1 + dice.below(2) }, () => grow(0));
}

export function randomLeaf(
  dice: Dice,
  cores: number,
  rank: number,
  allowances = [0, 1, 3, 50],
): Plan {
  return {
    rank,
    strategy: dice.pick(["one-for-one", "one-for-all", "rest-for-one"]),
    reentrant: dice.chance(0.15),
    hasOnStop: dice.chance(0.75),
    ticks: dice.chance(0.02),
    options: {
      core: dice.below(cores),
      name: dice.chance(0.5) ? `actor ${rank}` : undefined,
      mailboxLimit: dice.chance(0.15) ? 1 + dice.below(3) : undefined,
      supervise: dice.chance(0.25) ? undefined : {
        restart: dice.pick(["permanent", "transient"]),
        maxRestarts: dice.pick(allowances),
        within: dice.pick([50, 5000]),
        backoff: dice.pick([0, 0, 1, 20]),
      },
    },
    children: [],
  };
}
