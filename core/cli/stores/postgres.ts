import pg from "pg";
import { decodeKey, encodeKey, partitionOf } from "../../entities/keys.ts";
import { type Address, addressOf, locationOf } from "../../entities/stores/postgres/address.ts";
import { PgConnection } from "../../entities/stores/postgres/connection.ts";
import { Database } from "../../entities/stores/postgres/database.ts";
import { explain } from "../../entities/stores/postgres/errors.ts";
import { Ownership } from "../../entities/stores/postgres/ownership.ts";
import { VERSION } from "../../entities/stores/postgres/schema.ts";
import { dueInLane } from "../../entities/stores/postgres/sql/lanes.ts";
import { idWithin, keyId } from "../../entities/stores/postgres/sql/parts.ts";
import { quote } from "../output.ts";
import {
  type Access,
  COLUMNS,
  KEY_TABLES,
  namesQuery,
  type Row,
  type Scope,
  type StoreOptions,
  type Table,
  TABLES,
  valuesOf,
  type Writer,
} from "./store.ts";

const CONNECT_TIMEOUT = 10_000;
/** One statement may go through a whole name. */
const QUERY_TIMEOUT = 3_600_000;
/** What is fetched at a time: so many rows, or those up to the one that passes so many bytes. */
const PAGE_ROWS = 1000;
const PAGE_BYTES = 4 * 1024 * 1024;

const TYPES: Record<string, string> = {
  alarm: "float8",
  time: "float8",
  due: "float8",
  attempts: "int",
  crashes: "int",
};

const INBOX = idWithin("name", "key");

/** What each table has besides its `COLUMNS`: its order, its one large column, and those derived. */
const LAYOUTS: Record<Table, { order: string; large: string; derived: Record<string, string> }> = {
  entities: {
    order: "key_id",
    large: "state",
    derived: { key_id: keyId("key"), partition: "partition" },
  },
  collections: {
    order: "key_id, collection, position",
    large: "value",
    derived: { key_id: keyId("key") },
  },
  index_entries: {
    order: "key_id, index_name",
    large: "position",
    derived: { key_id: keyId("key"), index_id: idWithin("name", "index_name") },
  },
  receipts: { order: "inbox, id", large: "result", derived: { inbox: INBOX } },
  messages: {
    order: "serial",
    large: "body",
    derived: { inbox: INBOX, lane: `sha256(${INBOX} || sender)`, partition: "partition" },
  },
};

/** A store in PostgreSQL, over one connection. */
export class PostgresStore implements Writer {
  readonly location: string;
  readonly #address: Address;
  readonly #connection: PgConnection;
  /** Quoted. */
  readonly #schema: string;
  #cursors = 0;

  private constructor(address: Address, connection: PgConnection) {
    this.location = locationOf(address);
    this.#address = address;
    this.#connection = connection;
    this.#schema = pg.escapeIdentifier(address.schema);
  }

  static async open(url: string, access: Access, { schema }: StoreOptions): Promise<PostgresStore> {
    const address = addressOf(url, { schema });
    if (access === "create") (await Database.open(address)).close();
    const connection = await PgConnection.open(address.parameters, CONNECT_TIMEOUT)
      .catch((error) => Promise.reject(explain(error)));
    const store = new PostgresStore(address, connection);
    try {
      await store.#checkVersion();
      if (access === "read") await store.#begin("ISOLATION LEVEL REPEATABLE READ READ ONLY");
      return store;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  async names(): Promise<string[]> {
    const sql = namesQuery(TABLES.map((table) => `${this.#schema}.${table}`));
    return (await this.#query<{ name: Uint8Array }>(sql)).map(({ name }) => decodeKey(name));
  }

  async *keys(name: string): AsyncGenerator<string> {
    const sql = KEY_TABLES.map((table) =>
      `SELECT key FROM ${this.#schema}.${table} WHERE name = $1`
    );
    const fetch = await this.#cursor<Row>(`${sql.join(" UNION ")} ORDER BY key`, [encodeKey(name)]);
    for (let page; (page = await fetch(PAGE_ROWS)).length > 0;) {
      yield* page.map(({ key }) => decodeKey(key));
    }
  }

  async count(table: Table, scope: Scope): Promise<number> {
    const [from, values] = this.#select(table, scope);
    return Number(
      (await this.#query<{ count: string }>(`SELECT count(*) ${from}`, values))[0].count,
    );
  }

  /** A second cursor goes ahead with the rows' sizes, since a thousand large ones would not fit. */
  async *rows<T extends Table>(table: T, scope: Scope): AsyncGenerator<Row<T>> {
    const { large, order } = LAYOUTS[table];
    const [from, values] = this.#select(table, scope);
    const cursor = <Found>(columns: string) =>
      this.#cursor<Found>(`SELECT ${columns} ${from} ORDER BY ${order}`, values);
    const fetchSizes = await cursor<{ size: number }>(`coalesce(length(${large}), 0) AS size`);
    const fetchRows = await cursor<Row<T>>(
      COLUMNS[table].map((column) =>
        column === "due" ? `${dueInLane(this.#schema, table)} AS due` : column
      ).join(),
    );
    for (let sizes; (sizes = await fetchSizes(PAGE_ROWS)).length > 0;) {
      for (let at = 0; at < sizes.length;) {
        const first = at;
        for (let bytes = 0; at < sizes.length && bytes < PAGE_BYTES;) bytes += sizes[at++].size;
        yield* await fetchRows(at - first);
      }
    }
  }

  async mayBeOpen(name: string): Promise<boolean> {
    const sql = `SELECT FROM ${this.#schema}.hosts WHERE name = $1 AND retired IS NULL`;
    return (await this.#query(sql, [encodeKey(name)])).length > 0;
  }

  async retry(scope: Scope, now: number): Promise<number> {
    const [from, values] = this.#select("messages", { ...scope, setAside: true });
    const [{ count }] = await this.#query<{ count: string }>(
      `WITH retried AS (UPDATE ${this.#schema}.messages SET due = $${values.length + 1},
        attempts = 0, crashes = 0 WHERE serial IN (SELECT serial ${from}) RETURNING 1)
      SELECT count(*) FROM retried`,
      [...values, now],
    );
    return Number(count);
  }

  /** A holder that has died is evicted, as by a program. Whoever opens a name needs its row in `names`. */
  async begin(names: string[]): Promise<void> {
    const database = await Database.open(this.#address);
    const { signal } = new AbortController();
    await Promise.all(
      names.map((name) => new Ownership(database, name, undefined, signal).evictOthers(false)),
    ).finally(() => database.close());
    await this.#begin("");
    for (const name of names) {
      await this.#query(
        `INSERT INTO ${this.#schema}.names (name) VALUES ($1)
        ON CONFLICT (name) DO UPDATE SET name = excluded.name`,
        [encodeKey(name)],
      );
      if (await this.mayBeOpen(name)) throw new Error(`a program has just opened ${quote(name)}`);
    }
  }

  async insert(table: Table, name: string, rows: Row[]): Promise<void> {
    const columns = COLUMNS[table];
    const { derived } = LAYOUTS[table];
    const values: unknown[] = [encodeKey(name)];
    const tuples = rows.map((row) => {
      const places = valuesOf(table, row)
        .map((value, at) => `$${values.push(value)}::${TYPES[columns[at]] ?? "bytea"}`);
      return `($1::bytea, ${partitionOf(decodeKey(row.key))}, ${places})`;
    });
    await this.#query(
      `INSERT INTO ${this.#schema}.${table} (name, ${columns}, ${Object.keys(derived)})
      SELECT name, ${columns}, ${Object.values(derived)}
      FROM (VALUES ${tuples}) AS given (name, partition, ${columns})`,
      values,
    );
  }

  async remove(table: Table, scope: Scope): Promise<void> {
    const [from, values] = this.#select(table, scope);
    await this.#query(`DELETE ${from}`, values);
  }

  async commit(): Promise<void> {
    await this.#query("COMMIT");
  }

  [Symbol.asyncDispose](): Promise<void> {
    return Promise.resolve(this.#connection.close());
  }

  /** Unlike a program, this needs no right to write, and so can read a replica. */
  async #checkVersion(): Promise<void> {
    const table = `${this.#schema}.troupe_store`;
    const [{ found }] = await this.#query<{ found: unknown }>("SELECT to_regclass($1) AS found", [
      table,
    ]);
    if (found === null) {
      throw new Error(
        `its database has no store in the schema ${quote(this.#address.schema)}. See --schema`,
      );
    }
    const [row] = await this.#query<{ version: number }>(`SELECT version FROM ${table}`);
    if (row?.version === VERSION) return;
    throw new Error(
      `its format is version ${row?.version}, and this release reads version ${VERSION}`,
    );
  }

  async #begin(mode: string): Promise<void> {
    // Times leave as text, with all their digits.
    await this.#query(`BEGIN ${mode}; SET LOCAL extra_float_digits = 1`);
  }

  #select(table: Table, scope: Scope): [from: string, values: unknown[]] {
    const { name, key, collection, setAside } = scope;
    const ofKey = KEY_TABLES.includes(table)
      ? `key_id = ${keyId("$2::bytea")}`
      : `inbox = ${idWithin("$1", "$2::bytea")}`;
    const tests = [
      "name = $1",
      key && ofKey,
      collection && "collection = $3",
      setAside && "due IS NULL",
    ];
    return [
      `FROM ${this.#schema}.${table} WHERE ${tests.filter(Boolean).join(" AND ")}`,
      [name, key, collection].flatMap((text) => text === undefined ? [] : [encodeKey(text)]),
    ];
  }

  /** Gives a function that fetches so many rows. The cursor ends with the transaction. */
  async #cursor<Found>(
    sql: string,
    values: unknown[],
  ): Promise<(count: number) => Promise<Found[]>> {
    const cursor = `rows_${++this.#cursors}`;
    await this.#query(`DECLARE ${cursor} NO SCROLL CURSOR FOR ${sql}`, values);
    return (count) => this.#query(`FETCH ${count} FROM ${cursor}`);
  }

  #query<Found>(sql: string, values?: unknown[]): Promise<Found[]> {
    return this.#connection.query<Found>(sql, values, QUERY_TIMEOUT)
      .catch((error) => Promise.reject(explain(error)));
  }
}
