// What fixtures/version_2.db holds. Neither may change: add a fixture with each new version.

import type { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { ALARM } from "./samples.ts";
import { type Key, Shelf, type Step } from "./shelf.ts";

/** The collection "c" of the key "a", in order. */
export const ROWS: [Key, unknown][] = [
  [-1.5, "negative"],
  [0, undefined],
  [2, { at: new Date(0) }],
  ["", null],
  ["a\0é", 1n],
  ["\ud800", "x".repeat(10_000)],
];

/** The index "i", in order. */
export const ENTRIES = [
  { key: "number", value: -7 },
  { key: "date", value: new Date(1) },
  { key: "\ud800", value: "é\x01😀" },
];

/** What "a" was asked under the idempotency key "asked", and the key "b" enqueued under "enqueued". */
export const ASKED: Step[] = [["get", "c", -1.5]];
export const ENQUEUED: Step[] = [["save", "enqueued"]];

/** Besides those, two messages from "a" wait for the name "closed", and two for a time. */
export async function writeVersion2(engine: Engine, store: string | URL) {
  await using shelves = await entities(engine, Shelf, { name: "shelves", store });
  const [a, b] = [shelves.get("a"), shelves.get("b")];
  await a.ask.run(["save", "state"], ...ROWS.map((row): Step => ["set", "c", ...row]));
  for (const { key, value } of ENTRIES) await shelves.get(key).ask.run(["index", "i", value]);
  await a.with({ idempotencyKey: "asked" }).ask.run(...ASKED);
  for (const value of ["first", "second"]) await a.ask.send("closed", "k", ["set", "c", 1, value]);
  await b.with({ at: ALARM, idempotencyKey: "enqueued" }).enqueue.run(...ENQUEUED);
  await b.with({ at: ALARM, cron: "0 9 * * *", timeZone: "Asia/Tokyo", id: "daily" })
    .enqueue.run(["set", "c", 1, "daily"]);
}
