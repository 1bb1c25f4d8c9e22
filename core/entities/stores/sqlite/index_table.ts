import type { DatabaseSync } from "node:sqlite";
import { decodeKey } from "../../keys.ts";
import type { Position, TableChange } from "../changes.ts";
import type { Range } from "../store.ts";
import type { Indexed } from "./entry_table.ts";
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
  add: `INSERT OR REPLACE INTO index_entries (name, index_name, position, key, checksum)
    VALUES (?, ?, ?, ?, ?)`,
  remove: "DELETE FROM index_entries WHERE name = ? AND index_name = ? AND position = ?",
  removeAny: "DELETE FROM index_entries WHERE name = ? AND index_name = ? AND key = ?",
  tally: `SELECT count(*) ${IN_RANGE}`,
  forwards: `${RANGE} ORDER BY position LIMIT +?`,
  backwards: `${RANGE} ORDER BY position DESC LIMIT +?`,
  search: "SELECT index_name, position FROM index_entries WHERE name = ? AND key = ?",
};

export function changesIndexes({ kind }: TableChange): boolean {
  return kind === "index" || kind === "purge";
}

/**
 * The entries of indexes, by position alone: an order by key would cost each change another page.
 * `EntryTable` lists each key's, so a change rewrites its state too, as one of its alarm does.
 */
export class IndexTable {
  readonly #sql: Statements<typeof SQL>;

  constructor(database: DatabaseSync) {
    this.#sql = prepare(database, SQL);
  }

  /**
   * Makes those of a key's changes that concern indexes, and gives its entries as they then are. If
   * its present ones are not known, it must read every entry of the name.
   */
  change(
    name: Uint8Array,
    key: Uint8Array,
    present: Indexed | undefined,
    changes: readonly TableChange[],
  ): Indexed {
    const entries = present ?? this.#search(name, key);
    for (const change of changes) {
      if (change.kind === "index") this.#put(name, key, entries, change.index, change.position);
      else if (change.kind === "purge") {
        for (const index of entries.keys()) this.#put(name, key, entries, index, undefined);
      }
    }
    return entries;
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

  #put(
    name: Uint8Array,
    key: Uint8Array,
    entries: Indexed,
    index: string,
    position?: Position,
  ): void {
    const [indexName, old] = [keyBlob(index), entries.get(index)];
    if (old !== undefined && this.#sql.remove.run(name, indexName, blobOf(old)).changes === 0) {
      // Its position is damaged, so the whole index must be read.
      this.#sql.removeAny.get(name, indexName, key);
    }
    if (position === undefined) return void entries.delete(index);
    const place = blobOf(position);
    this.#sql.add.get(name, indexName, place, key, checksumOf(indexName, place));
    entries.set(index, position);
  }

  #search(name: Uint8Array, key: Uint8Array): Indexed {
    const rows = this.#sql.search.all(name, key) as Uint8Array[][];
    return new Map(rows.map(([index, position]) => [decodeKey(index), positionOf(position)]));
  }
}
