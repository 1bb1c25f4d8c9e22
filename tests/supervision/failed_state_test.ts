import { assertEquals } from "@std/assert";
import { runDeno } from "../support/process.ts";

Deno.test("the state of an actor that has failed is freed", async () => {
  const program = "tests/supervision/failed_state.ts";
  const { stdout, stderr } = await runDeno(["run", "-R", "--v8-flags=--expose-gc", program]);
  assertEquals(stdout, "0 of 20\n", stderr);
});
