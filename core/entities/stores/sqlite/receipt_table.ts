import type { DatabaseSync } from "node:sqlite";
import { encodeKey } from "../../keys.ts";
import { keyReused, type Receipt, type ReceiptChange } from "../changes.ts";
import { checksumOf, damaged, prepare, type Statements } from "./statements.ts";

/** Bounds how long other writes wait behind an `expire`. */
const EXPIRED_AT_ONCE = 1024;

const SQL = {
  add: `INSERT INTO receipts (name, key, id, digest, time, result, checksum)
    VALUES (?, ?, ?, ?, ?, ?, ?)
    ON CONFLICT DO UPDATE SET digest = excluded.digest, time = excluded.time,
      result = excluded.result, checksum = excluded.checksum WHERE time < ?`,
  get: "SELECT digest, time, result, checksum FROM receipts WHERE name = ? AND key = ? AND id = ?",
  expire: `DELETE FROM receipts WHERE rowid IN
    (SELECT rowid FROM receipts WHERE name = ? AND time < ? ORDER BY time LIMIT ${EXPIRED_AT_ONCE})`,
  oldest: "SELECT min(time) FROM receipts WHERE name = ? AND typeof(time) = 'real'",
};

/** What is remembered of calls with an idempotency key. */
export class ReceiptTable {
  readonly #sql: Statements<typeof SQL>;

  constructor(database: DatabaseSync) {
    this.#sql = prepare(database, SQL);
  }

  /** Tells whether it is new. */
  add(name: Uint8Array, key: Uint8Array, { receipt, since }: ReceiptChange): boolean {
    const { digest, time, result = null } = receipt;
    const id = encodeKey(receipt.id);
    const checksum = checksumOf(key, id, encodeKey(digest), time, result);
    const { changes } = this.#sql.add.run(name, key, id, digest, time, result, checksum, since);
    if (changes === 0 && this.get(name, key, receipt.id)!.digest !== digest) throw keyReused();
    return changes > 0;
  }

  get(name: Uint8Array, key: Uint8Array, id: string): Receipt | undefined {
    const idBytes = encodeKey(id);
    const row = this.#sql.get.get(name, key, idBytes);
    if (row === undefined) return undefined;
    const [digest, time, result, checksum] = row;
    if (checksum !== checksumOf(key, idBytes, encodeKey(String(digest)), time, result)) {
      throw damaged("the record of its idempotency key");
    }
    return { id, digest, time, result: result ?? undefined } as Receipt;
  }

  expire(name: Uint8Array, before: number): number | undefined {
    this.#sql.expire.get(name, before);
    return this.#sql.oldest.get(name)![0] as number | null ?? undefined;
  }
}
