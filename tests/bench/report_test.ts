import { assertAlmostEquals, assertEquals, assertStringIncludes } from "@std/assert";
import { PEERS } from "../../bench/peers/peers.ts";
import { formatSuite, summarise, summariseSuite } from "../../bench/peers/report.ts";
import { SAVINA } from "../../bench/peers/savina_workloads.ts";

const [troupe, erlang] = ["Troupe", "Erlang"].map((name) => PEERS.find((p) => p.label === name)!);

function savinaWith(ratios: number[]) {
  const rows = ratios.map((ratio, index) =>
    summarise(
      SAVINA.workloads[index],
      new Map([[troupe, [{ count: 1, seconds: 1 }]], [erlang, [{ count: 1, seconds: ratio }]]]),
    )
  );
  return summariseSuite(SAVINA, rows);
}

Deno.test("a suite is judged by the geometric mean of its ratios", () => {
  const ahead = savinaWith([16, 0.25, 2, 2, 4, 1, 8, 0.5]);
  assertAlmostEquals(ahead.requirement.actual!, 2);
  assertEquals(ahead.requirement.met, true);
  const behind = savinaWith([16, 0.25, 0.25, 1, 1, 1, 1, 1]);
  assertStringIncludes(formatSuite(behind), "geometric mean of at least 1.4 x erlang: 1, MISSED");
});

Deno.test("a part of a suite has ratios, but no mean", () => {
  const { ratios, requirement } = savinaWith([4, 2]);
  assertEquals(Object.values(ratios), [4, 2, null, null, null, null, null, null]);
  assertEquals([requirement.actual, requirement.met], [null, null]);
});
