import type { DatabaseSync } from "node:sqlite";
import { decodeKey } from "../../keys.ts";
import type { TableChange } from "../changes.ts";
import { CollectionTable } from "./collection_table.ts";
import { EntryTable } from "./entry_table.ts";
import { classifyOpening, concernsWholeStore } from "./errors.ts";
import { changesIndexes, IndexTable } from "./index_table.ts";
import { Lock } from "./lock.ts";
import { MessageTable } from "./message_table.ts";
import {
  faultOf,
  isWrite,
  type Outcome,
  type Read,
  type StoreRequest,
  type Write,
} from "../port/protocol.ts";
import { ReceiptTable } from "./receipt_table.ts";
import { openStore } from "./schema.ts";
import { keyBlob, prepare, type Statements } from "./statements.ts";

/**
 * Commits between checkpoints, unless the log fills first. Small commits thus keep to a short log, which
 * is faster to sync than one that grows. Large ones get a long log, in which many pages come twice.
 */
const CHECKPOINT_INTERVAL = 800;

const SQL = {
  begin: "BEGIN IMMEDIATE",
  beginReading: "BEGIN DEFERRED",
  commit: "COMMIT",
  savepoint: "SAVEPOINT write",
  undo: "ROLLBACK TO write",
  release: "RELEASE write",
  checkpoint: "PRAGMA wal_checkpoint(PASSIVE)",
  version: "PRAGMA data_version",
  names: `SELECT name FROM entities UNION SELECT name FROM collections
    UNION SELECT name FROM index_entries UNION SELECT name FROM messages`,
  usesTables: `SELECT 1 FROM collections WHERE name = ?1
    UNION ALL SELECT 1 FROM index_entries WHERE name = ?1
    UNION ALL SELECT 1 FROM messages WHERE name = ?1 LIMIT 1`,
};

/** What one host asks at a time. */
export interface Batch {
  readonly name: string;
  readonly requests: StoreRequest[];
}

/** A write, and where its outcome goes. */
interface Job {
  readonly name: Uint8Array;
  readonly write: Write;
  readonly outcomes: Outcome[];
  readonly at: number;
}

/** An open store. Every call blocks. */
export class Database {
  /** The messages that the last `perform` has stored. */
  enqueued: { readonly name: string; readonly key: string; readonly time: number }[] = [];
  readonly #held = new DisposableStack();
  readonly #database: DatabaseSync;
  readonly #sql: Statements<typeof SQL>;
  readonly #entries: EntryTable;
  readonly #collections: CollectionTable;
  readonly #indexes: IndexTable;
  readonly #receipts: ReceiptTable;
  readonly #messages: MessageTable;
  #commits = 0;

  constructor(path: string) {
    try {
      this.#held.adopt(new Lock(path), (lock) => lock.release());
      const database = this.#database = this.#held.adopt(openStore(path), (open) => open.close());
      this.#sql = prepare(database, SQL);
      this.#entries = new EntryTable(database);
      this.#collections = new CollectionTable(database);
      this.#indexes = new IndexTable(database);
      this.#receipts = new ReceiptTable(database);
      this.#messages = new MessageTable(database);
    } catch (error) {
      this.close();
      throw classifyOpening(error);
    }
  }

  /** Commits any writes at once, and then reads. Gives an outcome for each request. */
  perform(batches: Batch[]): Outcome[][] {
    const names = batches.map(({ name }) => keyBlob(name));
    const all = batches.map(({ requests }) => requests.map((): Outcome => undefined));
    const jobs: Job[] = [];
    batches.forEach(({ requests }, index) =>
      requests.forEach((write, at) => {
        if (isWrite(write)) jobs.push({ name: names[index], write, outcomes: all[index], at });
      })
    );
    this.#commit(jobs);
    // One transaction for all the reads saves each its own locking of the file.
    const reads = batches.reduce((sum, { requests }) => sum + requests.length, -jobs.length);
    if (reads > 1) this.#sql.beginReading.get();
    batches.forEach(({ requests }, index) =>
      requests.forEach((request, at) => {
        try {
          if (!isWrite(request)) all[index][at] = this.#read(names[index], request);
        } catch (error) {
          all[index][at] = faultOf(error);
        }
      })
    );
    if (reads > 1) this.#rollBack();
    return all;
  }

  /** Does what nobody should have to wait for. */
  tidy(): void {
    if (this.#commits < CHECKPOINT_INTERVAL) return;
    this.#commits = 0;
    try {
      this.#sql.checkpoint.get();
    } catch {
      // The log keeps it all, and a commit reports a disk that is full.
    }
  }

  /** Changes when another program commits. It is read from shared memory. */
  get version(): number {
    return this.#sql.version.get()![0] as number;
  }

  /** The names that have any key or message. */
  names(): string[] {
    return this.#sql.names.all().flatMap(([name]) =>
      name instanceof Uint8Array ? decodeKey(name) : []
    );
  }

  /** Whether a name has any row, index entry or message. */
  usesTables(name: string): boolean {
    return this.#sql.usesTables.get(keyBlob(name)) !== undefined;
  }

  close(): void {
    this.#held.dispose();
  }

  /**
   * A write that fails for a reason of its own is left out. A failure of the disk fails them all.
   * Savepoints cost time, so the writes get them only once one has failed.
   */
  #commit(jobs: Job[], apart = false): void {
    this.enqueued = [];
    if (jobs.length === 0) return;
    try {
      this.#sql.begin.get();
      for (const { name, write, outcomes, at } of jobs) {
        outcomes[at] = apart ? this.#writeApart(name, write) : this.#write(name, write);
      }
      this.#sql.commit.get();
      this.#commits++;
    } catch (error) {
      this.#rollBack();
      if (!apart && !concernsWholeStore(error)) return this.#commit(jobs, true);
      this.enqueued = [];
      for (const { outcomes, at } of jobs) outcomes[at] = faultOf(error);
    }
  }

  #writeApart(name: Uint8Array, write: Write): Outcome {
    const { length } = this.enqueued;
    let outcome;
    this.#sql.savepoint.get();
    try {
      outcome = this.#write(name, write);
    } catch (error) {
      if (concernsWholeStore(error)) throw error;
      this.#sql.undo.get();
      this.enqueued.length = length;
      outcome = faultOf(error);
    }
    this.#sql.release.get();
    return outcome;
  }

  #rollBack(): void {
    try {
      this.#database.exec("ROLLBACK");
    } catch {
      // After some errors SQLite has done so itself.
    }
  }

  #write(name: Uint8Array, write: Write): Outcome {
    if (write[0] === "expire") return this.#receipts.expire(name, write[1]);
    const key = keyBlob(write[1]);
    const changes = write[0] === "write" ? write[4] : write[2];
    const indexed = changes?.some(changesIndexes)
      ? this.#indexes.change(name, key, this.#entries.indexed(name, key), changes)
      : undefined;
    if (write[0] === "write") this.#entries.put(name, key, write[2], write[3], indexed);
    else if (indexed !== undefined) this.#entries.putIndexed(name, key, indexed);
    if (changes !== undefined) { for (const change of changes) this.#change(name, key, change); }
  }

  #change(name: Uint8Array, key: Uint8Array, change: TableChange): void {
    switch (change.kind) {
      case "row":
        return this.#collections.put(name, key, change.collection, change.position, change.bytes);
      case "clear":
        return this.#collections.clear(name, key, change.collection);
      case "purge":
        return this.#collections.purge(name, key);
      case "receipt":
        return void this.#receipts.add(name, key, change);
      case "enqueue": {
        const to = [keyBlob(change.name), keyBlob(change.key)] as const;
        if (change.once !== undefined && !this.#receipts.add(...to, change.once)) return;
        if (change.keepsEarlier && this.#messages.hasEarlier(...to, change.message)) return;
        const time = this.#messages.add(...to, change.message);
        return void this.enqueued.push({ name: change.name, key: change.key, time });
      }
      case "dequeue":
        return this.#messages.dequeue(keyBlob(change.name), keyBlob(change.key), change.id);
      case "handled":
        return this.#messages.remove(change.serial);
      case "progress":
        return this.#messages.update(name, key, change.serial, change.progress);
    }
  }

  #read(name: Uint8Array, request: Read): Outcome {
    switch (request[0]) {
      case "load":
        return this.#entries.load(name, keyBlob(request[1]));
      case "keys":
        return this.#entries.keys(name, request[1]);
      case "alarms":
        return this.#entries.alarms(name, request[1], request[2], request[3]);
      case "rows":
        return this.#collections.read(name, keyBlob(request[1]), request[2], request[3]);
      case "find":
        return this.#indexes.find(name, request[1], request[2]);
      case "tally":
        return this.#indexes.tally(name, request[1], request[2]);
      case "count":
        return this.#messages.count(name, request[1]);
      case "aside":
        return this.#messages.setAside(name, request[1]);
      case "receipt":
        return this.#receipts.get(name, keyBlob(request[1]), request[2]);
      case "inbox":
        return this.#messages.inbox(name, keyBlob(request[1]), request[2], request[3]);
      case "messages":
        return this.#messages.due(name, request[1], request[2], request[3]);
    }
  }
}
