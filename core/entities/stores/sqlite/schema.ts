// The store's file; docs/formats.md describes it. Every later release must open each version.

import type { Buffer } from "node:buffer";
import { DatabaseSync } from "node:sqlite";
import { checkFiles } from "./files.ts";

/** "Trpe" */
const APPLICATION_ID = 0x54727065;
/** Milliseconds to wait for a lock that a tool of the operator's holds. */
const BUSY_TIMEOUT = 5000;
/** The log grows during a backup or under large states, and is then cut back to this. */
const KEPT_LOG_BYTES = 64 * 1024 * 1024;
/** A log of this many pages is copied to the file. A page that it has many times is copied once. */
const LOG_PAGES = 16_000;
const CACHE_KIB = 8192;

/** What each version adds to the one before. None may take longer for a larger store. */
const MIGRATIONS = [
  `
  CREATE TABLE entities (
    name BLOB NOT NULL,
    key BLOB NOT NULL,
    state BLOB,
    alarm REAL,
    checksum INTEGER NOT NULL,
    UNIQUE (name, key)
  );
  CREATE INDEX alarms ON entities (name, alarm, key) WHERE alarm IS NOT NULL;
  PRAGMA application_id = ${APPLICATION_ID}`,
  `
  ALTER TABLE entities ADD COLUMN indexed TEXT;
  ALTER TABLE entities ADD COLUMN indexed_checksum INTEGER;
  CREATE TABLE collections (
    name BLOB NOT NULL,
    key BLOB NOT NULL,
    collection BLOB NOT NULL,
    position BLOB NOT NULL,
    value BLOB NOT NULL,
    checksum INTEGER NOT NULL,
    UNIQUE (name, key, collection, position)
  );
  CREATE TABLE index_entries (
    name BLOB NOT NULL,
    index_name BLOB NOT NULL,
    position BLOB NOT NULL,
    key BLOB NOT NULL,
    checksum INTEGER NOT NULL,
    PRIMARY KEY (name, index_name, position)
  ) WITHOUT ROWID;
  CREATE TABLE receipts (
    name BLOB NOT NULL,
    key BLOB NOT NULL,
    id BLOB NOT NULL,
    digest TEXT NOT NULL,
    time REAL NOT NULL,
    result BLOB,
    checksum INTEGER NOT NULL,
    UNIQUE (name, id, key)
  );
  CREATE INDEX receipt_times ON receipts (name, time);
  CREATE TABLE messages (
    serial INTEGER PRIMARY KEY AUTOINCREMENT,
    name BLOB NOT NULL,
    key BLOB NOT NULL,
    sender BLOB,
    id BLOB,
    due REAL,
    behind INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    crashes INTEGER NOT NULL DEFAULT 0,
    error TEXT,
    method BLOB NOT NULL,
    checksum INTEGER NOT NULL,
    body BLOB NOT NULL
  );
  CREATE INDEX message_times ON messages (name, due);
  CREATE INDEX inboxes ON messages (name, key, due) WHERE behind = 0;
  CREATE INDEX message_order ON messages (name, key, sender, behind)
    WHERE sender IS NOT NULL AND due IS NOT NULL;
  CREATE UNIQUE INDEX message_ids ON messages (name, key, id) WHERE id IS NOT NULL`,
];

const VERSION = MIGRATIONS.length;

/** SQL that brings a store up from a version, in one transaction. */
function migrationFrom(version: number): string {
  const steps = MIGRATIONS.slice(version).join(";");
  return `BEGIN IMMEDIATE; ${steps}; PRAGMA user_version = ${VERSION}; COMMIT`;
}

/** Opens a store, or makes one of a file that is missing or empty. Leaves any other untouched. */
export function openStore(path: string): DatabaseSync {
  const header = checkFiles(path);
  if (header !== undefined) checkHeader(header);
  const database = new DatabaseSync(path);
  try {
    // The errors of `exec` lack SQLite's code.
    const run = (sql: string): void =>
      sql.split(";").forEach((each) => database.prepare(each).all());
    const pragma = (name: string): unknown => database.prepare(`PRAGMA ${name}`).get()![name];
    run(`PRAGMA busy_timeout = ${BUSY_TIMEOUT}; PRAGMA synchronous = FULL`);
    // A plain fsync leaves the data in the drive's cache on macOS.
    run("PRAGMA fullfsync = ON");
    run(`PRAGMA journal_size_limit = ${KEPT_LOG_BYTES}`);
    run(`PRAGMA wal_autocheckpoint = ${LOG_PAGES}; PRAGMA cache_size = -${CACHE_KIB}`);
    // Made before the log is, so that the header always says whose file it is.
    if (pragma("page_count") === 0) run(migrationFrom(0));
    // The log may have a later header than the file.
    const version = pragma("user_version") as number;
    checkVersion(version);
    // A store that has lost its table is to be refused as it is.
    database.prepare("SELECT name, key, state, alarm, checksum FROM entities");
    const { journal_mode } = database.prepare("PRAGMA journal_mode = WAL").get()!;
    if (journal_mode !== "wal") throw new Error("its file system cannot hold SQLite's log");
    // Reading has not shown that it can be written.
    run(version < VERSION ? migrationFrom(version) : "BEGIN IMMEDIATE; ROLLBACK");
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

export function checkHeader(header: Buffer): void {
  if (header.readInt32BE(68) !== APPLICATION_ID) {
    throw new Deno.errors.InvalidData("it is an SQLite database, but not a store of entities");
  }
  checkVersion(header.readInt32BE(60));
}

export function checkVersion(version: number): void {
  if (version >= 1 && version <= VERSION) return;
  const advice = version > VERSION ? ". Use the newer release that wrote it" : "";
  throw new Deno.errors.InvalidData(
    `its format is version ${version}, and this release reads versions 1 to ${VERSION}${advice}`,
  );
}
