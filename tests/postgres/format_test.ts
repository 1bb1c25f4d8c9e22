import { assertEquals } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { postgres } from "@troupe/actors/postgres";
import { eventually } from "../cluster/nodes.ts";
import { Box } from "../entities/actors.ts";
import { ALARM, STATES } from "../entities/samples.ts";
import { ASKED, ENQUEUED, ENTRIES, ROWS } from "../entities/samples_2.ts";
import { Shelf } from "../entities/shelf.ts";
import { startEngine } from "../support/engine.ts";
import { postgresTest, startPostgres } from "../support/postgres.ts";
import { projectPath } from "../support/process.ts";
import { finishRuns } from "../workflows/samples.ts";
import { LONG_KEY, writeSamples } from "./samples.ts";
import { openTallies } from "./tally.ts";

const TIMELESS = {
  entities: "*",
  collections: "*",
  index_entries: "*",
  receipts: "name, key, inbox, id, digest, result",
  messages: "serial, name, key, partition, inbox, sender, lane, id, behind, method, body",
};

postgresTest("a store of version 1 opens whole, and the same is written today", async () => {
  await using server = await startPostgres();
  await using engine = await startEngine({ cores: 1 });
  await server.sql(await Deno.readTextFile(projectPath("tests/postgres/fixtures/version_1.sql")));
  await writeSamples(engine, postgres(server.url, { schema: "today" }));
  for (const [table, columns] of Object.entries(TIMELESS)) {
    // Runs have times and ids of their own.
    const rowsIn = async (schema: string) =>
      (await server.sql(`SELECT ${columns} FROM ${schema}.${table} WHERE name <> 'runs'`)).sort();
    assertEquals(await rowsIn("today"), await rowsIn("troupe"), table);
  }

  const store = postgres(server.url);
  await finishRuns(engine, store);

  await server.sql(`UPDATE troupe.messages SET due = 0;
    UPDATE troupe.entities SET alarm = 0 WHERE alarm = ${ALARM}`);
  const boxes = await entities(engine, Box, { name: "boxes", store });
  assertEquals(new Set(await Array.fromAsync(boxes.keys())), new Set(STATES.keys()));
  for (const [key, state] of STATES) assertEquals(await boxes.get(key).ask.get(), state, key);
  await (await openTallies(engine, server.url)).get(LONG_KEY).ask.reach(1);

  const open = (name: string) => entities(engine, Shelf, { name, store, idempotencyTtl: Infinity });
  const [shelves, closed] = [await open("shelves"), await open("closed")];
  const [a, b] = [shelves.get("a"), shelves.get("b")];
  assertEquals(await a.ask.run(["list", "c", {}], ["clear", "c"]), [ROWS]);
  assertEquals(await Array.fromAsync(shelves.find("i")), ENTRIES);
  assertEquals(await a.with({ idempotencyKey: "asked" }).ask.run(...ASKED), ["negative"]);
  await b.with({ at: ALARM, idempotencyKey: "enqueued" }).enqueue.run(...ENQUEUED);
  // Only the schedule stays.
  await eventually(async () =>
    `${await server.sql("SELECT due > 0 FROM troupe.messages")}` === "t"
  );
  assertEquals(await closed.get("k").ask.run(["get", "c", 1]), ["second"]);
  assertEquals([await shelves.peek("b"), await b.ask.run(["get", "c", 1])], ["enqueued", [
    "daily",
  ]]);
});
