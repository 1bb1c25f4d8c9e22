import type { DatabaseSync } from "node:sqlite";
import { crc32 } from "node:zlib";
import { decodeKey, encodeKey } from "../../keys.ts";
import type { Position } from "../changes.ts";
import { type Due, KEYS_PER_PAGE } from "../store.ts";
import type { Results } from "../port/protocol.ts";
import { checksumOf, damaged, prepare, type Statements } from "./statements.ts";

/** Text sorts before every blob, so this comes before every key. */
const BEFORE_KEYS = "";

/** A key's positions, by the names of their indexes. */
export type Indexed = Map<string, Position>;

/** Steps from each key to the next, since one may have a million rows. */
const keysIn = (table: string): string => {
  const after = (key: string): string =>
    `SELECT min(key) FROM ${table} WHERE name = ?1 AND key > ${key} AND typeof(key) = 'blob'`;
  return `${table}_keys (found) AS (${after("?2")} UNION ALL
    SELECT (${after("found")}) FROM ${table}_keys WHERE found IS NOT NULL LIMIT ${KEYS_PER_PAGE})`;
};

/** SQL that makes a key's row, or else changes some of its columns. It takes all the values. */
const upsert = (...columns: string[]): string =>
  `INSERT INTO entities (name, key, state, alarm, checksum, indexed, indexed_checksum)
    VALUES (?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT (name, key) DO UPDATE SET ${columns.map((each) => `${each} = excluded.${each}`)}`;

const SQL = {
  load: "SELECT state, alarm, checksum FROM entities WHERE name = ? AND key = ?",
  indexed: "SELECT indexed, indexed_checksum FROM entities WHERE name = ? AND key = ?",
  put: upsert("state", "alarm", "checksum"),
  putIndexed: upsert("indexed", "indexed_checksum"),
  putAll: upsert("state", "alarm", "checksum", "indexed", "indexed_checksum"),
  // It spares the index of alarms, which `put` rewrites even if the time stays.
  putState: "UPDATE entities SET state = ?, checksum = ? WHERE name = ? AND key = ? AND alarm = ?",
  // A row that is blank through damage stays.
  prune: `DELETE FROM entities WHERE name = ? AND key = ? AND checksum = ?
    AND coalesce(state, alarm, indexed, indexed_checksum) IS NULL`,
  // A row whose key or alarm is damaged must not hide the others.
  keys: `WITH RECURSIVE ${["entities", "collections"].map(keysIn)}
    SELECT found FROM (SELECT * FROM entities_keys UNION SELECT * FROM collections_keys)
    WHERE found IS NOT NULL ORDER BY found LIMIT ${KEYS_PER_PAGE}`,
  alarms: `SELECT key, alarm FROM entities
    WHERE name = ? AND alarm IS NOT NULL AND (alarm, key) > (?, ?)
    AND typeof(alarm) = 'real' AND typeof(key) = 'blob' ORDER BY alarm, key LIMIT +?`,
};

/** States and alarms, and the list of each key's index entries. */
export class EntryTable {
  readonly #sql: Statements<typeof SQL>;

  constructor(database: DatabaseSync) {
    this.#sql = prepare(database, SQL);
  }

  /** Without `indexed`, that list stays. */
  put(
    name: Uint8Array,
    key: Uint8Array,
    state: Uint8Array | null = null,
    alarm: number | null = null,
    indexed?: Indexed,
  ): void {
    const sql = this.#sql;
    const checksum = checksumOf(key, state, alarm);
    if (indexed !== undefined) {
      sql.putAll.get(name, key, state, alarm, checksum, ...encode(indexed));
    } else {
      const keepsAlarm = alarm !== null &&
        sql.putState.run(state, checksum, name, key, alarm).changes > 0;
      if (!keepsAlarm) sql.put.get(name, key, state, alarm, checksum, null, null);
    }
    if (state === null && alarm === null) sql.prune.get(name, key, checksum);
  }

  putIndexed(name: Uint8Array, key: Uint8Array, indexed: Indexed): void {
    const blank = checksumOf(key);
    this.#sql.putIndexed.get(name, key, null, null, blank, ...encode(indexed));
    if (indexed.size === 0) this.#sql.prune.get(name, key, blank);
  }

  /** Gives `undefined` if the list is damaged. */
  indexed(name: Uint8Array, key: Uint8Array): Indexed | undefined {
    const [text = null, checksum = null] = this.#sql.indexed.get(name, key) ?? [];
    if (text === null && checksum === null) return new Map();
    if (typeof text === "string" && checksum === crc32(text)) return new Map(JSON.parse(text));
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

  /** Also those that have only a collection or index entries. */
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

function encode(indexed: Indexed): [text: string | null, checksum: number | null] {
  if (indexed.size === 0) return [null, null];
  const text = JSON.stringify([...indexed]);
  return [text, crc32(text)];
}
