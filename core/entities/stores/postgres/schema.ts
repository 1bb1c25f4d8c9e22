// The store's tables; docs/formats.md describes them. Every later release must open each version.

import pg from "pg";
import { READ_ONLY, stateOf } from "./errors.ts";
import type { Pool } from "./pool.ts";
import { Routines } from "./routines.ts";

const { InvalidData, NotSupported, PermissionDenied } = Deno.errors;

const OLDEST_SERVER = 13;
const TABLES = [
  "names",
  "hosts",
  "entities",
  "collections",
  "index_entries",
  "receipts",
  "messages",
];

/**
 * What each version adds to the one before, in the schema `s`. None may take longer for a larger store.
 *
 * No two indexes of a table start with the same column, unless one is partial. So a plan that is made
 * while a table is empty has only the right index to choose.
 */
const MIGRATIONS = [
  (s: string) => `
  CREATE TABLE ${s}.troupe_store (
    version integer NOT NULL,
    id uuid PRIMARY KEY DEFAULT gen_random_uuid()
  );
  INSERT INTO ${s}.troupe_store (version) VALUES (0);
  CREATE TABLE ${s}.names (
    name bytea PRIMARY KEY,
    cluster text,
    revision bigint NOT NULL DEFAULT 0,
    map bytea
  );
  CREATE TABLE ${s}.hosts (
    id text PRIMARY KEY,
    name bytea NOT NULL,
    partitions bytea,
    batch bigint NOT NULL DEFAULT 0,
    backend integer,
    retired timestamptz
  ) WITH (fillfactor = 10);
  CREATE INDEX hosts_of_names ON ${s}.hosts (name);
  CREATE TABLE ${s}.entities (
    name bytea NOT NULL,
    key_id bytea NOT NULL,
    key bytea NOT NULL,
    partition smallint NOT NULL,
    alarm float8,
    state bytea,
    PRIMARY KEY (name, key_id)
  ) WITH (fillfactor = 80);
  CREATE INDEX alarms ON ${s}.entities (name, alarm, key_id) INCLUDE (partition)
    WHERE alarm IS NOT NULL;
  CREATE TABLE ${s}.collections (
    name bytea NOT NULL,
    key_id bytea NOT NULL,
    key bytea NOT NULL,
    collection bytea NOT NULL,
    position bytea NOT NULL,
    value bytea NOT NULL,
    PRIMARY KEY (name, key_id, collection, position)
  );
  CREATE TABLE ${s}.index_entries (
    name bytea NOT NULL,
    key_id bytea NOT NULL,
    key bytea NOT NULL,
    index_name bytea NOT NULL,
    index_id bytea NOT NULL,
    position bytea NOT NULL,
    PRIMARY KEY (name, key_id, index_name)
  );
  CREATE INDEX index_order ON ${s}.index_entries (index_id, position);
  CREATE TABLE ${s}.receipts (
    name bytea NOT NULL,
    key bytea NOT NULL,
    inbox bytea NOT NULL,
    id bytea NOT NULL,
    digest bytea NOT NULL,
    time float8 NOT NULL,
    result bytea,
    PRIMARY KEY (inbox, id)
  );
  CREATE INDEX receipt_times ON ${s}.receipts (name, time);
  CREATE TABLE ${s}.messages (
    serial bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY,
    name bytea NOT NULL,
    key bytea NOT NULL,
    partition smallint NOT NULL,
    inbox bytea NOT NULL,
    sender bytea,
    lane bytea,
    id bytea,
    due float8,
    behind boolean NOT NULL DEFAULT false,
    attempts integer NOT NULL DEFAULT 0,
    crashes integer NOT NULL DEFAULT 0,
    error bytea,
    method bytea NOT NULL,
    body bytea NOT NULL
  ) WITH (autovacuum_vacuum_scale_factor = 0.02);
  CREATE INDEX message_times ON ${s}.messages (name, behind, due, serial) INCLUDE (partition);
  CREATE INDEX inboxes ON ${s}.messages (inbox, due, serial) WHERE due IS NOT NULL AND NOT behind;
  CREATE INDEX lanes ON ${s}.messages (lane, behind, serial) WHERE lane IS NOT NULL AND due IS NOT NULL;
  CREATE UNIQUE INDEX message_ids ON ${s}.messages (inbox, id) WHERE id IS NOT NULL`,
];

export const VERSION = MIGRATIONS.length;

/** A store that is fit for use. */
export interface Schema {
  /** The same by whatever address it is reached. */
  readonly storeId: string;
  /** Its name, quoted for SQL. */
  readonly quoted: string;
  readonly routines: Routines;
  /** Of settings under which an answered commit may be lost. */
  readonly warnings: string[];
}

interface Survey {
  readonly major: number;
  readonly read_only: boolean;
  readonly has_schema: boolean;
  readonly has_store: boolean;
  readonly has_routines: boolean;
  /** The settings that are off. */
  readonly unsafe: string[];
  /** The tables that are missing, and those that this user may not read and write. */
  readonly missing: string[];
  readonly forbidden: string[];
}

const SURVEY = `
  WITH space AS (SELECT oid FROM pg_namespace WHERE nspname = $1),
    tables AS (SELECT oid, relname::text FROM pg_class WHERE relnamespace = (TABLE space))
  SELECT current_setting('server_version_num')::int / 10000 AS major,
    current_setting('transaction_read_only')::bool AS read_only,
    EXISTS (TABLE space) AS has_schema,
    EXISTS (SELECT FROM tables WHERE relname = 'troupe_store') AS has_store,
    EXISTS (SELECT FROM pg_proc WHERE proname = $2 AND pronamespace = (TABLE space)) AS has_routines,
    ARRAY(SELECT setting FROM unnest('{fsync,synchronous_commit}'::text[]) setting
      WHERE current_setting(setting) = 'off') AS unsafe,
    ARRAY(SELECT unnest($3::text[]) EXCEPT SELECT relname FROM tables) AS missing,
    ARRAY(SELECT DISTINCT relname FROM tables, unnest('{SELECT,INSERT,UPDATE,DELETE}'::text[]) what
      WHERE relname = ANY ($3) AND NOT has_table_privilege(oid, what)) AS forbidden`;

/** Opens a store, and makes or migrates its tables if need be. Leaves one that it refuses untouched. */
export async function openSchema(pool: Pool, name: string): Promise<Schema> {
  const quoted = pg.escapeIdentifier(name);
  const routines = new Routines(quoted);
  for (let failure: unknown;;) {
    const [survey] = await pool.query<Survey>(SURVEY, [name, routines.nameOf("commit"), TABLES]);
    const [store] = !survey.has_store ? [{ id: "", version: 0 }] : await pool
      .query<{ id: string; version: number }>(`SELECT id, version FROM ${quoted}.troupe_store`);
    check(survey, store?.version);
    if (store.version === VERSION && survey.has_routines) {
      return { storeId: store.id, quoted, routines, warnings: survey.unsafe.map(warningOf) };
    }
    if (failure !== undefined) throw failure;
    const steps = MIGRATIONS.slice(store.version).map((step) => step(quoted));
    if (!survey.has_schema) steps.unshift(`CREATE SCHEMA IF NOT EXISTS ${quoted}`);
    steps.push(`UPDATE ${quoted}.troupe_store SET version = ${VERSION}`, routines.definitions);
    // They are one transaction. If something is there already, another process may have been quicker.
    await pool.query(steps.join(";")).catch((error) => {
      if (!["42P07", "42710", "42723"].includes(stateOf(error)!)) throw error;
      failure = new InvalidData(
        `its schema has other things in it (${error.message}). Choose another with the schema option`,
      );
    });
  }
}

function check(survey: Survey, version: number | undefined): void {
  const { major, read_only, has_store, missing, forbidden } = survey;
  if (major < OLDEST_SERVER) {
    throw new NotSupported(`the server is version ${major}, and must be ${OLDEST_SERVER} or later`);
  }
  if (read_only) throw new PermissionDenied(READ_ONLY);
  if (!has_store) return;
  if (version === undefined) throw new InvalidData("it is damaged (troupe_store is empty)");
  if (version < 1 || version > VERSION) {
    const advice = version > VERSION ? ". Use the newer release that wrote it" : "";
    throw new InvalidData(
      `its format is version ${version}, and this release reads up to version ${VERSION}${advice}`,
    );
  }
  if (version === VERSION && missing.length > 0) {
    throw new InvalidData(`it is damaged (it lacks the tables ${missing.join(", ")})`);
  }
  if (forbidden.length > 0) {
    throw new PermissionDenied(
      `permission denied: its user needs SELECT, INSERT, UPDATE and DELETE on ${
        forbidden.join(", ")
      }`,
    );
  }
}

function warningOf(setting: string): string {
  const risk = setting === "fsync" ? "damage the store" : "lose commits that have been answered";
  return `${setting} is off, so a crash of the server or its machine can ${risk}`;
}
