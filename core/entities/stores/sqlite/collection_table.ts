import type { DatabaseSync } from "node:sqlite";
import type { Position } from "../changes.ts";
import { PAGE_BYTES, type Range, type Row, type RowPage } from "../store.ts";
import {
  blobOf,
  checksumOf,
  damaged,
  ifSmall,
  keyBlob,
  positionOf,
  prepare,
  type Statements,
} from "./statements.ts";

const OF_COLLECTION = "FROM collections WHERE name = ? AND key = ? AND collection = ?";
const RANGE = `SELECT position, ${
  ifSmall("value")
}, checksum ${OF_COLLECTION} AND position >= ? AND position < ?`;

const SQL = {
  put: `INSERT INTO collections (name, key, collection, position, value, checksum)
    VALUES (?, ?, ?, ?, ?, ?)
    ON CONFLICT DO UPDATE SET value = excluded.value, checksum = excluded.checksum`,
  remove: `DELETE ${OF_COLLECTION} AND position = ?`,
  clear: `DELETE ${OF_COLLECTION}`,
  purge: "DELETE FROM collections WHERE name = ? AND key = ?",
  forwards: `${RANGE} ORDER BY position LIMIT +?`,
  backwards: `${RANGE} ORDER BY position DESC LIMIT +?`,
  value: `SELECT value ${OF_COLLECTION} AND position = ?`,
};

/** The rows of collections. */
export class CollectionTable {
  readonly #sql: Statements<typeof SQL>;

  constructor(database: DatabaseSync) {
    this.#sql = prepare(database, SQL);
  }

  put(
    name: Uint8Array,
    key: Uint8Array,
    collection: string,
    position: Position,
    value: Uint8Array | undefined,
  ): void {
    const place = [key, keyBlob(collection), blobOf(position)];
    if (value === undefined) this.#sql.remove.get(name, ...place);
    else this.#sql.put.get(name, ...place, value, checksumOf(...place, value));
  }

  clear(name: Uint8Array, key: Uint8Array, collection: string): void {
    this.#sql.clear.get(name, key, keyBlob(collection));
  }

  purge(name: Uint8Array, key: Uint8Array): void {
    this.#sql.purge.get(name, key);
  }

  read(name: Uint8Array, key: Uint8Array, collection: string, range: Range): RowPage {
    const statement = range.reverse ? this.#sql.backwards : this.#sql.forwards;
    const owner = [key, keyBlob(collection)];
    const rows: Row[] = [];
    let bytes = 0;
    const found = statement.all(
      name,
      ...owner,
      blobOf(range.from),
      blobOf(range.below),
      range.limit,
    );
    for (const [position, small, checksum] of found) {
      const value = small ?? this.#sql.value.get(name, ...owner, position)?.[0];
      if (!(value instanceof Uint8Array) || checksum !== checksumOf(...owner, position, value)) {
        throw damaged("a row");
      }
      rows.push([positionOf(position as Uint8Array), value]);
      bytes += value.length;
      if (rows.length === range.limit || bytes > PAGE_BYTES) return { rows, more: true };
    }
    return { rows, more: false };
  }
}
