import { existsSync } from "node:fs";
import {
  DatabaseSync,
  type SQLInputValue,
  type SQLOutputValue,
  type StatementSync,
} from "node:sqlite";
import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { decodeKey, encodeKey } from "../../entities/keys.ts";
import { EntryTable } from "../../entities/stores/sqlite/entry_table.ts";
import { classifyOpening } from "../../entities/stores/sqlite/errors.ts";
import { peekFiles } from "../../entities/stores/sqlite/files.ts";
import { IndexTable } from "../../entities/stores/sqlite/index_table.ts";
import { Lock } from "../../entities/stores/sqlite/lock.ts";
import { DUE_BEHIND } from "../../entities/stores/sqlite/message_table.ts";
import { checkHeader, checkVersion, openStore } from "../../entities/stores/sqlite/schema.ts";
import { checksumOf, positionOf } from "../../entities/stores/sqlite/statements.ts";
import { MESSAGES_PER_PAGE } from "../../entities/stores/store.ts";
import { quote } from "../output.ts";
import {
  type Access,
  COLUMNS,
  namesQuery,
  type Row,
  type Scope,
  sizeOf,
  type Table,
  TABLES,
  valuesOf,
  type Writer,
} from "./store.ts";

/** Milliseconds to wait for a program that is committing. */
const BUSY_TIMEOUT = 30_000;
/** A program's commits wait for one such batch, and get a pause of milliseconds after it. */
const RETRIED_AT_ONCE = 5000;
const RETRY_PAUSE = 25;
/** The garbage collector gets its chance after so much has been read. */
const PAUSE_BYTES = 4 * 1024 * 1024;

const CHECKED: { [T in Table]: (keyof Row<T>)[] } = {
  ...COLUMNS,
  index_entries: ["index_name", "position"],
  messages: ["key", "method", "body"],
};
/** For a message that is inserted. The parameters are its name, key, sender and time. */
const IS_BEHIND = `?6 IS NOT NULL AND (SELECT count(*) FROM messages INDEXED BY message_order
  WHERE name = ?1 AND key = ?3 AND sender = ?4 AND due IS NOT NULL AND behind = 0
) >= ${MESSAGES_PER_PAGE}`;
const TEXT_COLUMNS = ["digest", "error"];
const ORDER: Record<Table, string> = {
  entities: "key",
  collections: "key, collection, position",
  index_entries: "index_name, position",
  receipts: "key, id",
  messages: "serial",
};

/** A store in an SQLite file. */
export class SqliteStore implements Writer {
  readonly location: string;
  readonly #path: string;
  readonly #database: DatabaseSync;
  /** Version 1 has only the first. */
  readonly #tables: Table[];
  /** One for each table, since a statement keeps a copy of its last values until it is collected. */
  readonly #inserts = new Map<Table, StatementSync>();
  #entries: EntryTable | undefined = undefined;
  #indexes: IndexTable | undefined = undefined;
  #lock: Lock | undefined = undefined;

  constructor(path: string, access: Access) {
    this.location = quote(path);
    try {
      if (access === "create") Deno.openSync(path, { write: true, create: true }).close();
      this.#path = Deno.realPathSync(path);
      if (access === "create") this.#lock = new Lock(this.#path);
      const database = this.#database = access === "create"
        ? openStore(this.#path)
        : openBesideProgram(this.#path, access);
      const version = database.prepare("PRAGMA user_version").get()!.user_version as number;
      checkVersion(version);
      this.#tables = version === 1 ? ["entities"] : TABLES;
      if (access === "read") database.exec("BEGIN");
    } catch (error) {
      this.#lock?.release();
      if (!(error instanceof Deno.errors.NotFound)) throw classifyOpening(error);
      throw new Error(access === "create" ? "its folder does not exist" : "there is no such file");
    }
  }

  names(): Promise<string[]> {
    const found = this.#database.prepare(namesQuery(this.#tables)).all();
    return Promise.resolve(found.map(({ name }) => decodeKey(name as Uint8Array)));
  }

  *keys(name: string): Generator<string> {
    // A key with an index entry has a row in `entities`.
    const sql = this.#tables.filter((table) => table === "entities" || table === "collections")
      .map((table) => `SELECT key FROM ${table} WHERE name = ?1 AND typeof(key) = 'blob'`);
    const statement = this.#database.prepare(`${sql.join(" UNION ")} ORDER BY key`);
    for (const { key } of statement.iterate(encodeKey(name))) yield decodeKey(key as Uint8Array);
  }

  count(table: Table, scope: Scope): Promise<number> {
    if (!this.#tables.includes(table)) return Promise.resolve(0);
    const [where, ...values] = whereOf(scope);
    const statement = this.#database.prepare(`SELECT count(*) AS n FROM ${table} WHERE ${where}`);
    return Promise.resolve(statement.get(...values)!.n as number);
  }

  async *rows<T extends Table>(table: T, scope: Scope): AsyncGenerator<Row<T>> {
    if (!this.#tables.includes(table)) return;
    const [where, ...values] = whereOf(scope);
    const columns = COLUMNS[table].map((column) => `${valueOf(column)} AS ${column}`);
    // Otherwise SQLite would sort the messages with their bodies.
    const test = table === "messages"
      ? `serial IN (SELECT serial FROM messages WHERE ${where})`
      : where;
    const sql = `SELECT ${columns}, checksum FROM ${table} WHERE ${test} ORDER BY ${ORDER[table]}`;
    let bytes = 0;
    for (const found of this.#database.prepare(sql).iterate(...values)) {
      const row = found as unknown as Row<T>;
      row.damaged = found.checksum !== checksumFor(table, row);
      // Such a row of `entities` only lists its key's index entries.
      if (found.state === null && found.alarm === null && !row.damaged) continue;
      yield row;
      if ((bytes += sizeOf(table, row)) < PAUSE_BYTES) continue;
      await letCollect(bytes);
      bytes = 0;
    }
  }

  mayBeOpen(): Promise<boolean> {
    return Promise.resolve(existsSync(`${this.#path}-lock`));
  }

  async retry(scope: Scope, now: number): Promise<number> {
    if (!this.#tables.includes("messages")) return 0;
    const [where, ...values] = whereOf({ ...scope, setAside: true });
    const statement = this.#database.prepare(
      `UPDATE messages SET due = ?, attempts = 0, crashes = 0 WHERE serial IN
        (SELECT serial FROM messages WHERE ${where} AND serial > ? ORDER BY serial LIMIT ?)
        RETURNING serial`,
    );
    for (let retried = 0, last = 0;; await sleep(RETRY_PAUSE)) {
      const rows = statement.all(now, ...values, last, RETRIED_AT_ONCE);
      retried += rows.length;
      if (rows.length < RETRIED_AT_ONCE) return retried;
      last = Math.max(...rows.map(({ serial }) => serial as number));
    }
  }

  /** The lock is on the whole file, so a program that has any name of it open is in the way. */
  begin(): Promise<void> {
    return Promise.try(() => {
      this.#lock ??= new Lock(this.#path);
      this.#database.exec("BEGIN IMMEDIATE");
    });
  }

  insert(table: Table, name: string, rows: Row[]): Promise<void> {
    const bytes = encodeKey(name);
    if (table === "index_entries") return this.#index(bytes, rows as Row<"index_entries">[]);
    const places = COLUMNS[table].map((column) => cast(column, "?", "TEXT"));
    const columns = [...COLUMNS[table], ...table === "messages" ? ["behind"] : []];
    if (table === "messages") places.push(IS_BEHIND);
    const sql = `INSERT INTO ${table} (name, checksum, ${columns}) VALUES (?, ?, ${places})`;
    const statement = this.#inserts.getOrInsertComputed(table, () => this.#database.prepare(sql));
    for (const row of rows) statement.run(bytes, checksumFor(table, row), ...valuesOf(table, row));
    return Promise.resolve();
  }

  remove(table: Table, scope: Scope): Promise<void> {
    const [where, ...values] = whereOf(scope);
    if (this.#tables.includes(table)) {
      this.#database.prepare(`DELETE FROM ${table} WHERE ${where}`).run(...values);
    }
    return Promise.resolve();
  }

  commit(): Promise<void> {
    return Promise.resolve(this.#database.exec("COMMIT"));
  }

  [Symbol.asyncDispose](): Promise<void> {
    this.#database.close();
    return Promise.resolve(this.#lock?.release());
  }

  /** As a commit would, which also lists them in their keys' rows. */
  #index(name: Uint8Array, rows: Row<"index_entries">[]): Promise<void> {
    const entries = this.#entries ??= new EntryTable(this.#database);
    const indexes = this.#indexes ??= new IndexTable(this.#database);
    for (const { key, index_name, position } of rows) {
      const index = decodeKey(index_name);
      const present = entries.indexed(name, key);
      if (present?.has(index)) {
        throw new Error(`The key ${quote(decodeKey(key))} is twice in the index ${quote(index)}`);
      }
      const change = { kind: "index", index, position: positionOf(position) } as const;
      entries.putIndexed(name, key, indexes.change(name, key, present, [change]));
    }
    return Promise.resolve();
  }
}

/**
 * The collector does not count the buffers that `node:sqlite` gives, so large rows would pile up. It
 * does count this one, which is never touched and so takes no memory.
 */
function letCollect(bytes: number): Promise<unknown> {
  return setImmediate(new ArrayBuffer(bytes));
}

/** Takes no lock, and migrates nothing. */
function openBesideProgram(path: string, access: Access): DatabaseSync {
  const header = peekFiles(path);
  if (header === undefined) throw new Error("it is empty");
  checkHeader(header);
  // SQLite makes a log if there is none, and only a connection that may write removes that again.
  const readOnly = access === "read" && existsSync(`${path}-wal`);
  const database = new DatabaseSync(path, { readOnly });
  database.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT}; PRAGMA fullfsync = ON`);
  database.exec(access === "read" ? "PRAGMA query_only = ON" : "PRAGMA synchronous = FULL");
  return database;
}

function whereOf({ setAside, ...parts }: Scope): [sql: string, ...values: SQLInputValue[]] {
  const given = Object.entries(parts).filter(([, text]) => text !== undefined);
  const tests = [...given.map(([column]) => `${column} = ?`), ...setAside ? ["due IS NULL"] : []];
  return [tests.join(" AND "), ...given.map(([, text]) => encodeKey(text))];
}

function valueOf(column: string): string {
  return column === "due" ? `iif(behind, ${DUE_BEHIND}, due)` : cast(column, column, "BLOB");
}

/** The commands have every text as bytes. */
function cast(column: string, value: string, type: "BLOB" | "TEXT"): string {
  return TEXT_COLUMNS.includes(column) ? `CAST(${value} AS ${type})` : value;
}

function checksumFor<T extends Table>(table: T, row: Row<T>): number {
  return checksumOf(...CHECKED[table].map((column) => row[column] as SQLOutputValue));
}
