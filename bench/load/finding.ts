import { median } from "../figures.ts";

/** A figure, and the bound that it must keep to. */
export interface Finding {
  readonly what: string;
  readonly value: number;
  readonly unit: string;
  readonly target: { readonly atMost: number } | { readonly atLeast: number };
  readonly detail: string;
}

/** The command line that runs a module of the project in a process of its own. */
export function denoRun(url: string, ...args: string[]): string[] {
  return [Deno.execPath(), "run", "-A", url, ...args];
}

export async function millisecondsOf(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** The median figure of each of two runs, which take turns. */
export async function inTurns(
  rounds: number,
  first: () => Promise<number>,
  second: () => Promise<number>,
): Promise<[number, number]> {
  const [firsts, seconds]: number[][] = [[], []];
  for (let round = 0; round < rounds; round++) {
    firsts.push(await first());
    seconds.push(await second());
  }
  return [median(firsts), median(seconds)];
}

export function checkEqual(what: string, actual: unknown, expected: unknown): void {
  if (actual === expected) return;
  throw new Error(`Cannot accept the run: ${what} is ${actual}, and should be ${expected}`);
}
