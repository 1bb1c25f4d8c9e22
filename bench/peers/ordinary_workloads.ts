// What everyday programs send, as against the smallest messages to the simplest handlers.

import { type OrdinaryProgram, PAGE_ROWS } from "./programs/ordinary.ts";
import { fibonacciTree, type Kind, pairs, row, type Workload } from "./workload.ts";

function ordinary(
  id: OrdinaryProgram,
  title: string,
  erlang: number,
  kind: Omit<Kind, "program">,
): Workload {
  return row(id, title, { ...kind, program: id }, { erlang });
}

/** The sum of what `count` messages weigh, if number `i` weighs `slope * i + base` on average. */
export const weighing = (slope: number, base: number) => (count: number) =>
  slope * pairs(count - 1) + base * count;

export const NESTED: Kind = {
  program: "ordinary-nested",
  // The id, the name, two item codes, the fixed part of the prices, and every other flag.
  expected: weighing(5, 36 + 9 + 2 * 8 + 20 + 0.5),
};

export const ORDINARY: readonly Workload[] = [
  ordinary("ordinary-numbers", "Five numbers, across cores", 2, { expected: weighing(3, 0) }),
  row("ordinary-nested", "An id and a nested order, across cores", NESTED, {
    erlang: 1,
    baseline: 1.3,
  }),
  ordinary("ordinary-rows", "An array of twenty rows, across cores", 0.8, {
    // Names and addresses, the doubled scores, and 39 tags.
    expected: weighing(PAGE_ROWS, PAGE_ROWS * (9 + 21) + PAGE_ROWS ** 2 + 39 * 5),
  }),
  ordinary("ordinary-async", "Two numbers to an async handler, across cores", 1.2, {
    expected: pairs,
  }),
  ordinary("ordinary-ready", "ready() before each tell, across cores", 1.2, { expected: pairs }),
  ordinary("ordinary-ask", "Async ask for a record, 100 in flight", 1.5, {
    unit: "asks",
    burst: 100,
    // The name, the fixed part of the balance, and every other flag.
    expected: weighing(3, 9 + 1 + 0.5),
  }),
  ordinary(
    "ordinary-fibonacci",
    "Fibonacci by asks, an actor for each call",
    0.5,
    fibonacciTree(22),
  ),
  ordinary("ordinary-subclass", "To a class with a subclass, one core", 4, {
    cores: 1,
    expected: weighing(3, 1),
  }),
];
