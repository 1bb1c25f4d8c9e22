import { tempStore } from "../entities/support.ts";
import { startEngine } from "../support/engine.ts";
import { projectPath } from "../support/process.ts";
import { finishRuns, writeRuns } from "./samples.ts";

Deno.test("runs that were stored in version 1 open whole, and finish", async () => {
  using store = tempStore();
  Deno.copyFileSync(projectPath("tests/workflows/fixtures/version_1.db"), store.path);
  await using engine = await startEngine({ cores: 1 });
  await finishRuns(engine, store.path);
});

Deno.test("so do the same runs as they are stored today", async () => {
  using store = tempStore();
  await using engine = await startEngine({ cores: 1 });
  await writeRuns(engine, store.path);
  await finishRuns(engine, store.path);
});
