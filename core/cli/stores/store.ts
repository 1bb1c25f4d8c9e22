// What the commands need of a store: its rows, as bytes. docs/formats.md describes the columns.

import { decodeKey } from "../../entities/keys.ts";
import { quote } from "../output.ts";

type Bytes = Uint8Array;

export interface Rows {
  entities: { state: Bytes | null; alarm: number | null };
  collections: { collection: Bytes; position: Bytes; value: Bytes };
  index_entries: { index_name: Bytes; position: Bytes };
  receipts: { id: Bytes; digest: Bytes; time: number; result: Bytes | null };
  messages: {
    sender: Bytes | null;
    id: Bytes | null;
    /** Is `null` for one that has been set aside. */
    due: number | null;
    attempts: number;
    crashes: number;
    error: Bytes | null;
    method: Bytes;
    body: Bytes;
  };
}

export type Table = keyof Rows;
export type Row<T extends Table = Table> = Rows[T] & { key: Bytes; damaged?: boolean };

/** Those that every store has, besides `name`. */
export const COLUMNS: { [T in Table]: (keyof Row<T> & string)[] } = {
  entities: ["key", "state", "alarm"],
  collections: ["key", "collection", "position", "value"],
  index_entries: ["key", "index_name", "position"],
  receipts: ["key", "id", "digest", "time", "result"],
  messages: ["key", "sender", "id", "due", "attempts", "crashes", "error", "method", "body"],
};

export const TABLES = Object.keys(COLUMNS) as Table[];
/** A key that is in none of these is not listed, as by `entities.keys()`. */
export const KEY_TABLES: Table[] = ["entities", "collections", "index_entries"];

/** Some rows of a table. */
export interface Scope {
  readonly name: string;
  readonly key?: string;
  /** For collections, with a `key`. */
  readonly collection?: string;
  /** For messages: only those that have been set aside. */
  readonly setAside?: boolean;
}

/** A store that may be in use. A database is seen as it was at the first read. */
export interface Reader extends AsyncDisposable {
  /** For errors. It has no password. */
  readonly location: string;
  /** Those that have any row. */
  names(): Promise<string[]>;
  keys(name: string): AsyncIterable<string> | Iterable<string>;
  count(table: Table, scope: Scope): Promise<number>;
  /** Messages come as they were enqueued, and a key's rows by collection and then by position. */
  rows<T extends Table>(table: T, scope: Scope): AsyncIterable<Row<T>>;
  /** Whether a program has the name open, or had when it died. */
  mayBeOpen(name: string): Promise<boolean>;
}

export interface Writer extends Reader {
  /** Makes the messages that are set aside due, also while their name is open. Gives how many. */
  retry(scope: Scope, now: number): Promise<number>;
  /** Begins a transaction, during which no program can open these names. Refuses if one has. */
  begin(names: string[]): Promise<void>;
  insert(table: Table, name: string, rows: Row[]): Promise<void>;
  remove(table: Table, scope: Scope): Promise<void>;
  commit(): Promise<void>;
}

/** Only "create" makes a store that is missing, or migrates an old one. */
export type Access = "read" | "write" | "create";

export interface StoreOptions {
  readonly schema?: string;
  readonly namespace?: string;
  /** Paths of files. */
  readonly creds?: string;
  readonly ca?: string;
}

/** The values of a row's `COLUMNS`. */
export function valuesOf(table: Table, row: Row): (Bytes | number | null)[] {
  return COLUMNS[table].map((column) => row[column as keyof Row] as Bytes | number | null);
}

/** The bytes of a row's text and values. */
export function sizeOf(table: Table, row: Row): number {
  return valuesOf(table, row).reduce<number>(
    (sum, value) => sum + (value instanceof Uint8Array ? value.length : 0),
    0,
  );
}

export function checkSound(table: Table, name: string, { key, damaged }: Row): void {
  if (!damaged) return;
  const owner = key instanceof Uint8Array ? quote(decodeKey(key)) : "a key";
  throw new Error(
    `A row of ${owner} of ${quote(name)}, in the table ${table}, is damaged: the checksum does ` +
      "not match. Restore a backup, or delete that key",
  );
}

/** SQL for the names in some tables. It steps from each to the next, since one may have a billion rows. */
export function namesQuery(tables: string[]): string {
  return tables.map((table) => {
    const first = (test: string): string =>
      `(SELECT name FROM ${table} WHERE ${test} ORDER BY name LIMIT 1)`;
    return `SELECT * FROM (WITH RECURSIVE steps (found) AS (SELECT ${first("true")}
        UNION ALL SELECT ${first("name > found")} FROM steps WHERE found IS NOT NULL)
      SELECT found AS name FROM steps WHERE found IS NOT NULL) AS found`;
  }).join(" UNION ");
}
