import { assertEquals } from "@std/assert";
import { entities } from "@troupe/actors/entities";
import { DatabaseSync } from "node:sqlite";
import { partitionOf } from "../../core/entities/keys.ts";
import { Database } from "../../core/entities/stores/sqlite/database.ts";
import { startEngine } from "../support/engine.ts";
import { projectPath } from "../support/process.ts";
import { Box } from "./actors.ts";
import { ALARM, STATES } from "./samples.ts";
import { ASKED, ENQUEUED, ENTRIES, ROWS as SAMPLE_ROWS, writeVersion2 } from "./samples_2.ts";
import { Shelf } from "./shelf.ts";
import { tempStore } from "./support.ts";

const ROWS = "SELECT * FROM entities ORDER BY name, key";

/** The rows of a store of version 1, as they must be once it is migrated. */
function migrated(rows: object[]) {
  return rows.map((row) => ({ ...row, indexed: null, indexed_checksum: null }));
}

Deno.test("a store of version 1 opens whole, and the same is written today", async () => {
  using store = tempStore();
  Deno.copyFileSync(projectPath("tests/entities/fixtures/version_1.db"), store.path);
  const rows = migrated(store.sql(ROWS));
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

Deno.test("a store of version 1 is migrated with its log, and a kill during that loses nothing", () => {
  using store = tempStore();
  Deno.copyFileSync(projectPath("tests/entities/fixtures/version_1.db"), store.path);
  const files = () => [store.path, `${store.path}-wal`].map((path) => Deno.readFileSync(path));
  const restore = (file: Uint8Array, log: Uint8Array) => {
    Deno.writeFileSync(store.path, file);
    Deno.writeFileSync(`${store.path}-wal`, log);
  };
  const old = new DatabaseSync(store.path);
  old.exec("UPDATE entities SET name = CAST('in the log' AS BLOB) WHERE alarm IS NOT NULL");
  const [file, oldLog] = files();
  old.close();
  const rows = migrated(store.sql(ROWS));
  const [{ page_size }] = store.sql("PRAGMA page_size");

  restore(file, oldLog);
  const database = new Database(store.path);
  const [, log] = files();
  database.close();
  const versions = [];
  // A kill leaves some first part of the log, whose frames have a header and a page.
  for (let end = oldLog.length; end <= log.length; end += (24 + Number(page_size)) / 2) {
    restore(file, log.subarray(0, end));
    versions.push(store.sql("PRAGMA user_version")[0].user_version);
    restore(file, log.subarray(0, end));
    new Database(store.path).close();
    assertEquals([store.sql(ROWS), store.sql("PRAGMA user_version")], [rows, [{
      user_version: 2,
    }]]);
  }
  assertEquals([new Set(versions.slice(0, -1)), versions.at(-1)], [new Set([1]), 2]);
});

Deno.test("a store of version 2 opens whole, and the same is written today", async () => {
  using store = tempStore();
  using today = tempStore();
  Deno.copyFileSync(projectPath("tests/entities/fixtures/version_2.db"), store.path);
  await using engine = await startEngine({ cores: 1 });
  await writeVersion2(engine, today.path);
  const timeless = [
    "* FROM collections",
    "* FROM index_entries",
    "name, key, state, indexed, indexed_checksum FROM entities ORDER BY name, key",
    "name, key, id, digest, result FROM receipts",
    "serial, name, key, sender, id, method, checksum, body FROM messages",
  ];
  for (const rows of timeless) {
    assertEquals(today.sql(`SELECT ${rows}`), store.sql(`SELECT ${rows}`));
  }

  store.sql("UPDATE messages SET due = 0");
  const open = (name: string) =>
    entities(engine, Shelf, { name, store: store.path, idempotencyTtl: Infinity });
  const [shelves, closed] = [await open("shelves"), await open("closed")];
  const [a, b] = [shelves.get("a"), shelves.get("b")];
  assertEquals(await a.ask.run(["list", "c", {}], ["clear", "c"]), [SAMPLE_ROWS]);
  assertEquals(await Array.fromAsync(shelves.find("i")), ENTRIES);
  assertEquals(await a.with({ idempotencyKey: "asked" }).ask.run(...ASKED), ["negative"]);
  await b.with({ at: ALARM, idempotencyKey: "enqueued" }).enqueue.run(...ENQUEUED);
  while (store.sql("SELECT 1 FROM messages WHERE due = 0").length > 0) await engine.sleep(5);
  assertEquals(await closed.get("k").ask.run(["get", "c", 1]), ["second"]);
  assertEquals([await shelves.peek("b"), await b.ask.run(["get", "c", 1])], ["enqueued", [
    "daily",
  ]]);
  // Nine in Tokyo is midnight in UTC.
  assertEquals(store.sql("SELECT due % 86400000 AS time FROM messages"), [{ time: 0 }]);
});

Deno.test("a key's partition never changes", () => {
  assertEquals(["a", "ada", "user 1000000", "é\0😀"].map(partitionOf), [350, 305, 407, 963]);
});
