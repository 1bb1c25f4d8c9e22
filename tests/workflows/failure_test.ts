// A run that throws while others of its calls are still open.

import { assertEquals } from "@std/assert";
import { AskError } from "@troupe/actors";
import { retry } from "@troupe/actors/patterns";
import { explore } from "@troupe/actors/testing";
import { recordingLogger } from "../support/engine.ts";
import { DAY, fail, HOUR, open, type Script, simulatedTest } from "./support.ts";

const FAILING: Record<string, Script> = {
  "beside a wait": (workflow) =>
    Promise.all([workflow.waitFor("never"), workflow.step("take", () => fail("no"))]),
  "beside a sleep": (workflow) =>
    Promise.all([workflow.sleep("long", DAY), workflow.step("take", () => fail("no"))]),
  "after a race": async (workflow) => {
    await Promise.race([workflow.waitFor("never"), workflow.sleep("short", 10)]);
    fail("no");
  },
};

for (const [when, script] of Object.entries(FAILING)) {
  Deno.test(`a run that throws ${when} fails, whenever it crashes`, async () => {
    const { logger } = recordingLogger();
    await explore({ seed: 1, runs: 40, crashes: true, logger }, async (engine) => {
      const { runs } = await open(engine, script);
      for (const key of ["a", "b", "c"]) {
        await retry(engine, () => runs.get(key).ask.start(0), {
          maxAttempts: 20,
          when: () => true,
        });
        await engine.sleep(HOUR);
        assertEquals((await runs.peek(key))?.status, "failed");
      }
    });
  });
}

simulatedTest("so does one whose error might have come from a stop", async (engine) => {
  const take = () => Promise.reject(new AskError("stopped", "The stock is closed"));
  const { ask, stored } = await open(
    engine,
    (workflow) =>
      Promise.all([workflow.waitFor("never"), workflow.step("take", take, { attempts: 1 })]),
  );
  await ask.start(0);
  await engine.sleep(HOUR);
  assertEquals(await stored(), "failed");
});
