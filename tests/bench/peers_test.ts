import { assert, assertEquals } from "@std/assert";
import type { Report } from "../../bench/peers/report.ts";
import { runDeno } from "../support/process.ts";

Deno.test("the peer benchmark reports each peer's rate, ratio and floors as JSON", async () => {
  const { code, stdout, stderr } = await runDeno([
    ...["task", "bench:peers", "--json", "--only", "stream-across|spawn"],
    ...["--peers", "troupe,postmessage,comlink,ring"],
    ...["--rounds", "2", "--seconds", "0.001", "--actors", "1000"],
  ]);
  assertEquals(code, 0, stderr);
  const { workloads, skipped }: Report = JSON.parse(stdout);
  assertEquals(skipped, []);
  assertEquals(workloads.map(({ id, results }) => [id, results.map(({ peer }) => peer)]), [
    ["stream-across", ["troupe", "postmessage", "comlink", "ring"]],
    ["spawn", ["troupe"]],
  ]);
  for (const { results } of workloads) {
    for (const { samples, min, median, max, ratio } of results) {
      assertEquals(samples.toSorted((a, b) => a - b), [min, max]);
      assert(0 < min && min <= median && median <= max);
      assertEquals(ratio, results[0].median / median);
    }
  }

  const [stream, spawn] = workloads;
  const ratio = stream.results[1].ratio!;
  assertEquals(stream.requirements, [
    { text: "at least 3 x erlang", required: 3, actual: null, met: null },
    { text: "at least 30 x postMessage", required: 30, actual: ratio, met: ratio >= 30 },
  ]);
  assertEquals(spawn.results[0].count, 1000);
  assertEquals(typeof spawn.results[0].bytesPerActor?.heap, "number");
});
