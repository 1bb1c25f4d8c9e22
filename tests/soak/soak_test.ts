import { assertEquals, assertMatch } from "@std/assert";
import { runDeno } from "../support/process.ts";

Deno.test("a short soak breaks no guarantee", async () => {
  const { code, stdout, stderr } = await runDeno(["task", "--quiet", "soak", "--seconds", "5"]);
  assertEquals(code, 0, stdout + stderr);
  assertMatch(stdout, /\nPassed\n$/);
});
