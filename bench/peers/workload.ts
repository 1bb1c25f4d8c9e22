// What a row of the benchmark is. workloads.ts lists them all.

import type { ProgramName } from "./programs/program.ts";

export const PEER_NAMES = [
  "troupe",
  "baseline",
  "postmessage",
  "comlink",
  "piscina",
  "erlang",
  "caf",
  "ring",
] as const;
export type PeerName = typeof PEER_NAMES[number];

/** The commit that the floors for "baseline" are set against. */
export const BASELINE = "6c2fc47";

export const BURST = 1000;

export interface Workload {
  readonly id: string;
  readonly title: string;
  readonly program: ProgramName;
  readonly cores: 1 | 2;
  /** What is counted. */
  readonly unit: string;
  /** Messages in a burst, or asks in flight. */
  readonly burst: number;
  /** The count of the smallest run. One that is fitted to a time is a multiple of this. */
  readonly step: number;
  /** The count of every round, for a problem of a set size. */
  readonly size?: number;
  /** How many of `unit` a run comes to. */
  units(count: number): number;
  /** The result that a run must give. */
  expected(count: number): number;
  /** How many times a peer's rate Troupe must reach. */
  readonly floors: Partial<Record<PeerName, number>>;
  /** The share of the baseline's allocated bytes that Troupe may take. */
  readonly mostAllocated?: number;
}

/** Workloads that are judged together, by the geometric mean of their ratios to a peer. */
export interface Suite {
  readonly title: string;
  readonly workloads: readonly Workload[];
  readonly peer: PeerName;
  readonly floor: number;
}

export type Kind = Pick<Workload, "program" | "expected"> & Partial<Workload>;

export function row(
  id: string,
  title: string,
  kind: Kind,
  floors: Workload["floors"] = {},
): Workload {
  const units = (count: number) => count;
  return {
    id,
    title,
    cores: 2,
    unit: "messages",
    burst: BURST,
    step: BURST,
    units,
    ...kind,
    floors,
  };
}

/** The sum of `i + 1` for each `i` below `count`. */
export const pairs = (count: number): number => count * (count + 1) / 2;

const fibonacci = (n: number): number => Math.round(((1 + Math.sqrt(5)) / 2) ** n / Math.sqrt(5));

/** The count is which Fibonacci number to find, with an actor for each call. */
export const fibonacciTree = (size: number): Omit<Kind, "program"> => ({
  unit: "actors",
  step: 14,
  size,
  units: (n) => 2 * fibonacci(n) - 1,
  expected: fibonacci,
});
