import type { DatabaseSync } from "node:sqlite";
import type { Position } from "../changes.ts";
import type { Range } from "../store.ts";
import {
  blobOf,
  checksumOf,
  damaged,
  keyBlob,
  positionOf,
  prepare,
  type Statements,
} from "./statements.ts";

const IN_RANGE =
  "FROM index_entries WHERE name = ? AND index_name = ? AND position >= ? AND position < ?";
const RANGE = `SELECT position, checksum ${IN_RANGE}`;

const SQL = {
  put: `INSERT OR REPLACE INTO index_entries (name, key, index_name, position, checksum)
    VALUES (?, ?, ?, ?, ?)`,
  remove: "DELETE FROM index_entries WHERE name = ? AND key = ? AND index_name = ?",
  purge: "DELETE FROM index_entries WHERE name = ? AND key = ?",
  tally: `SELECT count(*) ${IN_RANGE}`,
  forwards: `${RANGE} ORDER BY position LIMIT +?`,
  backwards: `${RANGE} ORDER BY position DESC LIMIT +?`,
};

/** The entries of indexes. */
export class IndexTable {
  readonly #sql: Statements<typeof SQL>;

  constructor(database: DatabaseSync) {
    this.#sql = prepare(database, SQL);
  }

  put(name: Uint8Array, key: Uint8Array, index: string, position: Position | undefined): void {
    if (position === undefined) return void this.#sql.remove.get(name, key, keyBlob(index));
    const place = [keyBlob(index), blobOf(position)];
    this.#sql.put.get(name, key, ...place, checksumOf(...place));
  }

  purge(name: Uint8Array, key: Uint8Array): void {
    this.#sql.purge.get(name, key);
  }

  tally(name: Uint8Array, index: string, { from, below }: Range): number {
    return this.#sql.tally.get(name, keyBlob(index), blobOf(from), blobOf(below))![0] as number;
  }

  find(name: Uint8Array, index: string, { from, below, reverse, limit }: Range): Position[] {
    const statement = reverse ? this.#sql.backwards : this.#sql.forwards;
    const indexName = keyBlob(index);
    return statement.all(name, indexName, blobOf(from), blobOf(below), limit)
      .map(([position, checksum]) => {
        if (checksum !== checksumOf(indexName, position)) throw damaged("an entry");
        return positionOf(position as Uint8Array);
      });
  }
}
