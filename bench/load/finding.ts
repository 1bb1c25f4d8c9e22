import { median } from "../figures.ts";

/** A figure, and the bound that it must keep to. */
export interface Finding {
  readonly what: string;
  readonly value: number;
  readonly unit: string;
  readonly target: { readonly atMost: number } | { readonly atLeast: number };
  readonly detail: string;
}

export async function millisecondsOf(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The median figure of each of several runs, which take turns. */
export async function inTurns(
  rounds: number,
  ...runs: (() => Promise<number>)[]
): Promise<number[]> {
  const figures = runs.map((): number[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, run] of runs.entries()) figures[index].push(await run());
  }
  return figures.map(median);
}

export function checkEqual(what: string, actual: unknown, expected: unknown): void {
  if (actual === expected) return;
  throw new Error(`Cannot accept the run: ${what} is ${actual}, and should be ${expected}`);
}
