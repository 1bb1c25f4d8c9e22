import { assertEquals } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { partitionOf } from "../../core/entities/keys.ts";
import { startEngine } from "../support/engine.ts";
import { projectPath } from "../support/process.ts";
import { Box } from "./actors.ts";
import { ALARM, STATES } from "./samples.ts";
import { tempStore } from "./support.ts";

const ROWS = "SELECT * FROM entities ORDER BY name, key";

Deno.test("a store of version 1 opens whole, and the same is written today", async () => {
  using store = tempStore();
  Deno.copyFileSync(projectPath("tests/entities/fixtures/version_1.db"), store.path);
  const rows = store.sql(ROWS);
  await using engine = await startEngine({ cores: 1 });
  const boxes = await entities(engine, Box, { name: "boxes", store: store.path });
  const others = await entities(engine, Box, { name: "other boxes", store: store.path });
  assertEquals(
    new Set(await Array.fromAsync(boxes.keys())),
    new Set([...STATES.keys(), "only an alarm"]),
  );
  for (const [key, state] of STATES) assertEquals(await boxes.get(key).ask.get(), state, key);
  for (const key of ["alarm", "only an alarm"]) {
    assertEquals(await boxes.get(key).ask.alarm(), ALARM);
  }
  assertEquals(await others.get("number").ask.get(), 7);

  for (const [key, state] of STATES) await boxes.get(key).ask.put(state);
  assertEquals(store.sql(ROWS), rows);
});

Deno.test("a key's partition never changes", () => {
  assertEquals(["a", "ada", "user 1000000", "é\0😀"].map(partitionOf), [350, 305, 407, 963]);
});
