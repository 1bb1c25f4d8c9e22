import type { DatabaseSync, StatementSync } from "node:sqlite";
import { decodeKey, encodeKey } from "../../keys.ts";
import { KEYS_PER_PAGE } from "../store.ts";
import { classifyOpening, concernsWholeStore } from "./errors.ts";
import { Lock } from "./lock.ts";
import {
  type Fault,
  faultOf,
  type Outcome,
  type Request,
  type Results,
  type Write,
} from "./protocol.ts";
import { checksumOf, openStore } from "./schema.ts";

/** Text sorts before every blob, so this comes before every key. */
const BEFORE_KEYS = "";

const STATEMENTS = {
  load: "SELECT state, alarm, checksum FROM entities WHERE name = ? AND key = ?",
  put: `INSERT INTO entities (name, key, state, alarm, checksum) VALUES (?, ?, ?, ?, ?)
    ON CONFLICT (name, key) DO UPDATE
    SET state = excluded.state, alarm = excluded.alarm, checksum = excluded.checksum`,
  remove: "DELETE FROM entities WHERE name = ? AND key = ?",
  // A row whose key or alarm is damaged must not hide the others.
  keys: `SELECT key FROM entities WHERE name = ? AND key > ? AND typeof(key) = 'blob'
    ORDER BY key LIMIT ${KEYS_PER_PAGE}`,
  alarms: `SELECT key, alarm FROM entities
    WHERE name = ? AND alarm IS NOT NULL AND (alarm, key) > (?, ?)
    AND typeof(alarm) = 'real' AND typeof(key) = 'blob' ORDER BY alarm, key LIMIT ?`,
  begin: "BEGIN IMMEDIATE",
  beginReading: "BEGIN DEFERRED",
  commit: "COMMIT",
};

/** What one host asks at a time. */
interface Batch {
  readonly name: string;
  readonly requests: Request[];
}

type NamedWrite = readonly [name: Uint8Array, write: Write];

/** An open store. Every call blocks. */
export class Database {
  readonly #held = new DisposableStack();
  readonly #database: DatabaseSync;
  readonly #sql = {} as Record<keyof typeof STATEMENTS, StatementSync>;

  constructor(path: string) {
    try {
      this.#held.adopt(new Lock(path), (lock) => lock.release());
      this.#database = this.#held.adopt(openStore(path), (database) => database.close());
      for (const [name, text] of Object.entries(STATEMENTS)) {
        this.#sql[name as keyof typeof STATEMENTS] = this.#database.prepare(text);
      }
    } catch (error) {
      this.close();
      throw classifyOpening(error);
    }
  }

  /** Commits all the writes at once, and then reads. Gives an outcome for each request. */
  perform(batches: Batch[]): Outcome[][] {
    const names = batches.map(({ name }) => encodeKey(name));
    const writes: NamedWrite[] = [];
    batches.forEach(({ requests }, index) => {
      for (const request of requests) {
        if (request[0] === "write") writes.push([names[index], request]);
      }
    });
    const faults = new Map<Request, Fault>();
    this.#commit(writes, faults);
    // One transaction for all the reads saves each its own locking of the file.
    const reads = batches.reduce((sum, { requests }) => sum + requests.length, -writes.length);
    if (reads > 1) this.#sql.beginReading.run();
    const outcomes = batches.map(({ requests }, index) =>
      requests.map((request) => {
        try {
          return request[0] === "write" ? faults.get(request) : this.#read(names[index], request);
        } catch (error) {
          return faultOf(error);
        }
      })
    );
    if (reads > 1) this.#rollBack();
    return outcomes;
  }

  /** The names that have any key. */
  names(): string[] {
    return this.#database.prepare("SELECT DISTINCT name FROM entities WHERE typeof(name) = 'blob'")
      .all().map(({ name }) => decodeKey(name as Uint8Array));
  }

  close(): void {
    this.#held.dispose();
  }

  /** A write that fails for a reason of its own is left out. A failure of the disk fails them all. */
  #commit(writes: NamedWrite[], faults: Map<Request, Fault>): void {
    while (writes.length > 0) {
      let current: NamedWrite | undefined;
      try {
        this.#sql.begin.run();
        for (current of writes) this.#write(current);
        current = undefined;
        return void this.#sql.commit.run();
      } catch (error) {
        this.#rollBack();
        const failed = current === undefined || concernsWholeStore(error) ? writes : [current];
        for (const [, write] of failed) faults.set(write, faultOf(error));
        writes = writes.filter(([, write]) => !faults.has(write));
      }
    }
  }

  #rollBack(): void {
    try {
      this.#database.exec("ROLLBACK");
    } catch {
      // After some errors SQLite has done so itself.
    }
  }

  #write([name, write]: NamedWrite): void {
    const key = encodeKey(write[1]);
    const state = write[2] ?? null;
    const alarm = write[3] ?? null;
    if (state === null && alarm === null) this.#sql.remove.run(name, key);
    else this.#sql.put.run(name, key, state, alarm, checksumOf(key, state, alarm));
  }

  #read(name: Uint8Array, request: Exclude<Request, Write>): Outcome {
    const startOf = (after?: string): Uint8Array | string => after ? encodeKey(after) : BEFORE_KEYS;
    switch (request[0]) {
      case "load":
        return this.#load(name, encodeKey(request[1]));
      case "keys":
        return this.#sql.keys.all(name, startOf(request[1]))
          .map(({ key }) => decodeKey(key as Uint8Array));
      case "alarms":
        return this.#sql.alarms.all(name, request[1], startOf(request[2]), request[3])
          .map(({ key, alarm }) => ({ key: decodeKey(key as Uint8Array), time: alarm as number }));
    }
  }

  #load(name: Uint8Array, key: Uint8Array): Results["load"] {
    const row = this.#sql.load.get(name, key);
    if (row === undefined) return [undefined, undefined];
    const { state, alarm, checksum } = row;
    const isSound = (state === null || state instanceof Uint8Array) &&
      (alarm === null || typeof alarm === "number") && checksum === checksumOf(key, state, alarm);
    if (!isSound) throw new Error("its row is damaged: the checksum does not match");
    return [state ?? undefined, alarm ?? undefined];
  }
}
