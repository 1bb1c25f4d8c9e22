import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import { Child } from "../../bench/child.ts";
import { EVERYDAY } from "../../bench/peers/everyday_workloads.ts";
import { ORDINARY } from "../../bench/peers/ordinary_workloads.ts";
import { AbsentPeer, PEERS } from "../../bench/peers/peers.ts";
import { start } from "../../bench/peers/programs/troupe.ts";
import { SAVINA } from "../../bench/peers/savina_workloads.ts";
import { checkResult } from "../../bench/peers/workloads.ts";
import { runDeno } from "../support/process.ts";

const workloads = [...ORDINARY, ...EVERYDAY, ...SAVINA.workloads];
const stopwatch = { start() {}, end() {} };

for (const cores of [1, 2]) {
  Deno.test(`the ordinary, everyday and Savina programs give their results on ${cores} cores`, async () => {
    await using troupe = await start(cores);
    for (const { id, program, step, burst, expected } of workloads) {
      const result = await troupe.programs[program]!({ count: step, burst, stopwatch });
      assertEquals(result, expected(step), id);
      const { cores } = await troupe.engine.stats();
      const leftOver = cores.filter(({ actors, deadLetters }) => actors + deadLetters > 0);
      assertEquals(leftOver, [], id);
    }
  });
}

const erlangPeer = PEERS.find(({ name }) => name === "erlang")!;
const erlang = await erlangPeer.command(2).catch((error) => {
  if (!(error instanceof AbsentPeer)) throw error;
});

Deno.test("the Erlang programs give the same results", { ignore: !erlang }, async () => {
  await using child = new Child("Erlang", erlang!);
  assertEquals(await child.read(), "ready");
  for (const { id, program, step, burst, expected } of workloads.filter(erlangPeer.takes)) {
    const [, result] = (await child.ask(`${program} ${step} ${burst}`)).split(" ");
    assertEquals(Number(result), expected(step), id);
  }
});

Deno.test("a run that did less than its work is refused", () => {
  for (const workload of workloads) {
    const { id, step, expected } = workload;
    assertThrows(() => checkResult("Troupe", workload, step, expected(step - 1)), Error, id);
  }
});

Deno.test("one workload runs by itself, for a profiler", async () => {
  const { code, stdout, stderr } = await runDeno([
    ...["run", "-A", "bench/peers/solo.ts", "savina-fibonacci"],
    ...["--count", "5", "--rounds", "2", "--cold"],
  ]);
  assertEquals(code, 0, stderr);
  assertMatch(stdout, /^(savina-fibonacci: [\d.]+ million actors\/s, in [\d.]+ s\n){2}$/);
});
