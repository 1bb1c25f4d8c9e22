// Eight programs of the Savina suite (Imam and Sarkar, 2014), on two cores. A result that rests on
// random choices is checked against the same choices, made here in a plain loop.

import {
  BIG_ACTORS,
  DICTIONARY_WORKERS,
  nextAccess,
  nextTransfer,
  PHILOSOPHERS,
  Random,
  type SavinaProgram,
  THROUGHPUT_WORKERS,
} from "./programs/savina.ts";
import { fibonacciTree, type Kind, row, type Suite, type Workload } from "./workload.ts";

function savina(
  id: SavinaProgram,
  title: string,
  kind: Omit<Kind, "program">,
  floors?: Workload["floors"],
): Workload {
  return row(id, `Savina: ${title}`, { step: 100, ...kind, program: id }, floors);
}

const times = (factor: number) => (count: number) => factor * count;

export const SAVINA: Suite = {
  title: "The Savina programs",
  peer: "erlang",
  floor: 1.4,
  workloads: [
    savina("savina-throughput", "fork-join throughput", {
      size: 10_000,
      units: times(THROUGHPUT_WORKERS),
      expected: times(THROUGHPUT_WORKERS),
    }),
    savina("savina-creation", "fork-join creation", {
      unit: "actors",
      size: 40_000,
      expected: times(1),
    }, { baseline: 1.8 }),
    savina("savina-fibonacci", "Fibonacci", fibonacciTree(25)),
    savina("savina-chameneos", "chameneos", {
      unit: "meetings",
      size: 200_000,
      expected: times(2),
    }),
    savina("savina-big", "big", {
      unit: "pings",
      size: 20_000,
      units: times(BIG_ACTORS),
      expected: sumOfPinged,
    }),
    savina("savina-banking", "banking", {
      unit: "transfers",
      step: 1000,
      size: 50_000,
      expected: weightedBalances,
    }, { baseline: 1.8 }),
    savina("savina-philosophers", "philosophers", {
      unit: "meals",
      size: 10_000,
      units: times(PHILOSOPHERS),
      expected: times(PHILOSOPHERS),
    }),
    savina("savina-dictionary", "concurrent dictionary", {
      unit: "requests",
      size: 10_000,
      units: times(DICTIONARY_WORKERS),
      expected: sumOfReplies,
    }),
  ],
};

function sumOfPinged(pings: number): number {
  let sum = 0;
  for (let id = 0; id < BIG_ACTORS; id++) {
    const random = new Random(id);
    for (let ping = 0; ping < pings; ping++) sum += random.below(BIG_ACTORS);
  }
  return sum;
}

function weightedBalances(transfers: number): number {
  const random = new Random(1);
  let sum = 0;
  for (let transfer = 0; transfer < transfers; transfer++) {
    const { from, to, amount } = nextTransfer(random);
    sum += (to - from) * amount;
  }
  return sum;
}

function sumOfReplies(messages: number): number {
  const entries = new Map<number, number>();
  let sum = 0;
  for (let worker = 0; worker < DICTIONARY_WORKERS; worker++) {
    const random = new Random(worker);
    for (let left = messages; left > 0; left--) {
      const { key, write } = nextAccess(random, worker);
      if (write) entries.set(key, left);
      sum += entries.get(key) ?? 0;
    }
  }
  return sum;
}
