import type { DatabaseSync } from "node:sqlite";
import { decodeKey, encodeKey } from "../../keys.ts";
import { type Due, KEYS_PER_PAGE } from "../store.ts";
import type { Results } from "../port/protocol.ts";
import { checksumOf, damaged, prepare, type Statements } from "./statements.ts";

/** Text sorts before every blob, so this comes before every key. */
const BEFORE_KEYS = "";

/** Steps from each key to the next, since one may have a million rows. */
const keysIn = (table: string): string => {
  const after = (key: string): string =>
    `SELECT min(key) FROM ${table} WHERE name = ?1 AND key > ${key} AND typeof(key) = 'blob'`;
  return `${table}_keys (found) AS (${after("?2")} UNION ALL
    SELECT (${after("found")}) FROM ${table}_keys WHERE found IS NOT NULL LIMIT ${KEYS_PER_PAGE})`;
};

const SQL = {
  load: "SELECT state, alarm, checksum FROM entities WHERE name = ? AND key = ?",
  put: `INSERT INTO entities (name, key, state, alarm, checksum) VALUES (?, ?, ?, ?, ?)
    ON CONFLICT (name, key) DO UPDATE
    SET state = excluded.state, alarm = excluded.alarm, checksum = excluded.checksum`,
  // It spares the index of alarms, which `put` rewrites even if the time stays.
  putState: "UPDATE entities SET state = ?, checksum = ? WHERE name = ? AND key = ? AND alarm = ?",
  remove: "DELETE FROM entities WHERE name = ? AND key = ?",
  // A row whose key or alarm is damaged must not hide the others.
  keys: `WITH RECURSIVE ${["entities", "collections", "index_entries"].map(keysIn)}
    SELECT found FROM (SELECT * FROM entities_keys UNION SELECT * FROM collections_keys
      UNION SELECT * FROM index_entries_keys)
    WHERE found IS NOT NULL ORDER BY found LIMIT ${KEYS_PER_PAGE}`,
  alarms: `SELECT key, alarm FROM entities
    WHERE name = ? AND alarm IS NOT NULL AND (alarm, key) > (?, ?)
    AND typeof(alarm) = 'real' AND typeof(key) = 'blob' ORDER BY alarm, key LIMIT +?`,
};

/** States and alarms. */
export class EntryTable {
  readonly #sql: Statements<typeof SQL>;

  constructor(database: DatabaseSync) {
    this.#sql = prepare(database, SQL);
  }

  put(
    name: Uint8Array,
    key: Uint8Array,
    state: Uint8Array | null = null,
    alarm: number | null = null,
  ): void {
    if (state === null && alarm === null) return void this.#sql.remove.get(name, key);
    const checksum = checksumOf(key, state, alarm);
    const keepsAlarm = alarm !== null &&
      this.#sql.putState.run(state, checksum, name, key, alarm).changes > 0;
    if (!keepsAlarm) this.#sql.put.get(name, key, state, alarm, checksum);
  }

  load(name: Uint8Array, key: Uint8Array): Results["load"] {
    const row = this.#sql.load.get(name, key);
    if (row === undefined) return [undefined, undefined];
    const [state, alarm, checksum] = row;
    const isSound = (state === null || state instanceof Uint8Array) &&
      (alarm === null || typeof alarm === "number") && checksum === checksumOf(key, state, alarm);
    if (!isSound) throw damaged("its row");
    return [state ?? undefined, alarm ?? undefined];
  }

  /** Also those that have only rows or index entries. */
  keys(name: Uint8Array, after: string | undefined): string[] {
    return this.#sql.keys.all(name, startOf(after)).map(([key]) => decodeKey(key as Uint8Array));
  }

  alarms(name: Uint8Array, time: number, after: string | undefined, limit: number): Due[] {
    return this.#sql.alarms.all(name, time, startOf(after), limit)
      .map(([key, alarm]) => ({ key: decodeKey(key as Uint8Array), time: alarm as number }));
  }
}

function startOf(after: string | undefined): Uint8Array | string {
  return after ? encodeKey(after) : BEFORE_KEYS;
}
