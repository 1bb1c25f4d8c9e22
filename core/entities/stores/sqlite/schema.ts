// Version 1 of the store's file; docs/formats.md describes it. Every later release must open it.

import { Buffer } from "node:buffer";
import { DatabaseSync } from "node:sqlite";
import { crc32 } from "node:zlib";
import { checkFiles } from "./files.ts";

const VERSION = 1;
/** "Trpe" */
const APPLICATION_ID = 0x54727065;
/** Milliseconds to wait for a lock that a tool of the operator's holds. */
const BUSY_TIMEOUT = 5000;
/** The log grows during a backup or under large states, and is then cut back to this. */
const KEPT_LOG_BYTES = 64 * 1024 * 1024;

const SCHEMA = `
  BEGIN IMMEDIATE;
  CREATE TABLE entities (
    name BLOB NOT NULL,
    key BLOB NOT NULL,
    state BLOB,
    alarm REAL,
    checksum INTEGER NOT NULL,
    UNIQUE (name, key)
  );
  CREATE INDEX alarms ON entities (name, alarm, key) WHERE alarm IS NOT NULL;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${VERSION};
  COMMIT
`;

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
    // Made before the log is, so that the header always says whose file it is.
    if (pragma("page_count") === 0) run(SCHEMA);
    // The log may have a later header than the file.
    checkVersion(pragma("user_version") as number);
    const { journal_mode } = database.prepare("PRAGMA journal_mode = WAL").get()!;
    if (journal_mode !== "wal") throw new Error("its file system cannot hold SQLite's log");
    // Reading has not shown that it can be written.
    run("BEGIN IMMEDIATE; ROLLBACK");
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

const alarmBytes = Buffer.alloc(8);

/** SQLite has no checksums of its own, and a changed bit in a number would still decode. */
export function checksumOf(
  key: Uint8Array,
  state: Uint8Array | null,
  alarm: number | null,
): number {
  const sum = state === null ? crc32(key) : crc32(state, crc32(key));
  if (alarm === null) return sum;
  // SQLite drops the sign of a zero.
  alarmBytes.writeDoubleBE(alarm + 0);
  return crc32(alarmBytes, sum);
}

function checkHeader(header: Buffer): void {
  if (header.readInt32BE(68) !== APPLICATION_ID) {
    throw new Deno.errors.InvalidData("it is an SQLite database, but not a store of entities");
  }
  checkVersion(header.readInt32BE(60));
}

function checkVersion(version: number): void {
  if (version === VERSION) return;
  const advice = version > VERSION ? ". Use the newer release that wrote it" : "";
  throw new Deno.errors.InvalidData(
    `its format is version ${version}, and this release reads version ${VERSION}${advice}`,
  );
}
