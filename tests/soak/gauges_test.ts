import { assertEquals } from "@std/assert";
import { trends } from "./gauges.ts";

/** The figures that grow too much in 100 rounds, given the heap's size in MiB after each. */
function growing(heapAfter: (round: number) => number, spawnsPerRound: number) {
  const readings = Array.from({ length: 100 }, (_, round) => ({
    heaps: [heapAfter(round) * 2 ** 20],
    resident: 0,
    files: 0,
    spawned: round * spawnsPerRound,
  }));
  return trends(readings).filter(({ early, late, slack }) => late - early > slack)
    .map(({ name }) => name);
}

Deno.test("a long soak tells a slow leak from caches that fill and empty", () => {
  const caches = (round: number) => 18 + 4 * (round % 11) / 11;
  const leaking = (round: number) => caches(round) + 0.06 * round;
  assertEquals(growing(caches, 2000), []);
  assertEquals(growing(leaking, 2000), ["heap of the main thread"]);
  // With so few spawns, the caches could still be filling.
  assertEquals(growing(leaking, 100), []);
});
