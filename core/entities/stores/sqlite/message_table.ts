import type { DatabaseSync, SQLOutputValue } from "node:sqlite";
import { decodeKey } from "../../keys.ts";
import type { NewMessage, Progress } from "../changes.ts";
import type { Results } from "../port/protocol.ts";
import {
  type Counts,
  MESSAGES_PER_PAGE,
  PAGE_BYTES,
  type QueuedMessage,
  type SetAside,
} from "../store.ts";
import { checksumOf, ifSmall, keyBlob, prepare, type Statements } from "./statements.ts";

/** The waiting messages with the same sender and receiver as the row `of`. */
const beside = (of: string): string =>
  `FROM messages AS other INDEXED BY message_order WHERE other.due IS NOT NULL
    AND other.name = ${of}.name AND other.key = ${of}.key AND other.sender = ${of}.sender`;
/** SQL for the time of a row that is `behind`: it also waits for those in front. */
export const DUE_BEHIND = `max(due, ifnull(
  (SELECT due ${beside("messages")} AND behind = 0 ORDER BY serial DESC LIMIT 1), due))`;
// A row whose key is damaged must not hide the others.
const TIMES = "SELECT key, due, serial FROM messages WHERE name = ?1 AND typeof(key) = 'blob'";
const COUNT = "SELECT count(*) FROM messages INDEXED BY message_times WHERE name = ?1 AND";

const SQL = {
  add: `INSERT INTO messages (name, key, sender, id, due, behind, method, checksum, body)
    VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)`,
  last: `SELECT due,
      iif(behind, 1, (SELECT count(*) ${beside("messages")} AND behind = 0) >= ${MESSAGES_PER_PAGE})
    FROM messages INDEXED BY message_order
    WHERE name = ? AND key = ? AND sender = ? AND due IS NOT NULL
    ORDER BY behind DESC, serial DESC LIMIT 1`,
  next: `SELECT (SELECT min(serial) ${beside("messages")} AND behind = 1)
    FROM messages WHERE serial = ? AND behind = 0 AND due IS NOT NULL`,
  moveUp: `UPDATE messages SET behind = 0, due = ${DUE_BEHIND} WHERE serial = ?`,
  earlier: `SELECT 1 FROM messages INDEXED BY message_ids
    WHERE name = ? AND key = ? AND id = ? AND method = ? AND body = ? AND due <= ?`,
  withId: "SELECT serial FROM messages WHERE name = ? AND key = ? AND id = ?",
  remove: "DELETE FROM messages WHERE serial = ?",
  update: `UPDATE messages SET due = ?, attempts = ?, crashes = ?, error = ? WHERE serial = ?`,
  get: "SELECT sender, due FROM messages WHERE serial = ?",
  putOff: `UPDATE messages INDEXED BY message_order SET due = max(due, ?)
    WHERE name = ? AND key = ? AND sender = ? AND due IS NOT NULL AND behind = 0 AND serial > ?`,
  inbox: `SELECT serial, sender, id, due, attempts, crashes, error, method, checksum, ${
    ifSmall("body")
  }
    FROM messages INDEXED BY inboxes WHERE name = ? AND key = ? AND behind = 0 AND due <= ?
    ORDER BY due, serial LIMIT +?`,
  body: "SELECT body FROM messages WHERE serial = ?",
  // In two parts, since SQLite would seek by the time alone, and a million may have the same.
  due: `${TIMES} AND due = ?2 AND serial > ?3
    UNION ALL ${TIMES} AND due > ?2 AND typeof(due) = 'real' ORDER BY due, serial LIMIT +?4`,
  count: `SELECT (${COUNT} due > ?2), (${COUNT} due <= ?2), (${COUNT} due IS NULL),
    (SELECT count(*) FROM entities WHERE name = ?1 AND alarm <= ?2)`,
  setAside: `SELECT key, method, attempts, error FROM messages INDEXED BY message_times
    WHERE name = ? AND due IS NULL ORDER BY serial LIMIT +?`,
};

/**
 * Queued messages. Along the messages of one sender to one key the time never falls, so reading by
 * time keeps their order, and never has to pass over those that are held up.
 *
 * That holds for the first page of them. The rest are marked as `behind`, and one moves up as one in
 * front leaves. So a failure rewrites one page of times, however many messages it holds up.
 */
export class MessageTable {
  readonly #sql: Statements<typeof SQL>;

  constructor(database: DatabaseSync) {
    this.#sql = prepare(database, SQL);
  }

  /** Gives the time at which it is due. */
  add(name: Uint8Array, key: Uint8Array, message: NewMessage): number {
    const { body } = message;
    const sender = message.sender === undefined ? null : keyBlob(message.sender);
    const id = message.id === undefined ? null : keyBlob(message.id);
    const method = keyBlob(message.method);
    if (message.id !== undefined) this.dequeue(name, key, message.id);
    const [last, behind = 0] = (sender && this.#sql.last.get(name, key, sender)) ?? [];
    const due = typeof last === "number" ? Math.max(last, message.due) : message.due;
    const checksum = checksumOf(key, method, body);
    this.#sql.add.get(name, key, sender, id, due, behind, method, checksum, body);
    return due;
  }

  hasEarlier(name: Uint8Array, key: Uint8Array, { id, method, body, due }: NewMessage): boolean {
    return !!this.#sql.earlier.get(name, key, keyBlob(id!), keyBlob(method), body, due);
  }

  dequeue(name: Uint8Array, key: Uint8Array, id: string): void {
    const found = this.#sql.withId.get(name, key, keyBlob(id));
    if (found !== undefined) this.remove(found[0] as number);
  }

  remove(serial: number): void {
    this.#giveUpPlace(serial);
    this.#sql.remove.get(serial);
  }

  update(name: Uint8Array, key: Uint8Array, serial: number, progress: Progress): void {
    const { due = null, attempts, crashes, error = null } = progress;
    const [sender = null, before] = this.#sql.get.get(serial) ?? [];
    if (due === null) this.#giveUpPlace(serial);
    this.#sql.update.get(due, attempts, crashes, error, serial);
    if (sender === null || due === null || due === before) return;
    this.#sql.putOff.get(due, name, key, sender, serial);
  }

  inbox(name: Uint8Array, key: Uint8Array, now: number, limit: number): QueuedMessage[] {
    const messages: QueuedMessage[] = [];
    let bytes = 0;
    for (const row of this.#sql.inbox.all(name, key, now, limit)) {
      const [serial, sender, id, due, attempts, crashes, error, method, checksum, small] = row;
      const body = small ?? this.#sql.body.get(serial)?.[0];
      const isSound = body instanceof Uint8Array && checksum === checksumOf(key, method, body);
      messages.push({
        serial: serial as number,
        sender: textOf(sender),
        id: textOf(id),
        due: due as number,
        attempts: Number(attempts) || 0,
        crashes: Number(crashes) || 0,
        error: error === null ? undefined : String(error),
        method: textOf(method)!,
        body: isSound ? body : undefined,
      });
      if (isSound) bytes += body.length;
      if (bytes > PAGE_BYTES) break;
    }
    return messages;
  }

  due(name: Uint8Array, time: number, after: number, limit: number): Results["messages"] {
    return this.#sql.due.all(name, time, after, limit).map(([key, time, serial]) => ({
      key: decodeKey(key as Uint8Array),
      time: time as number,
      serial: serial as number,
    }));
  }

  count(name: Uint8Array, now: number): Counts {
    const [later, due, setAside, alarms] = this.#sql.count.get(name, now) as number[];
    return { queued: later + due, overdue: due + alarms, setAside };
  }

  setAside(name: Uint8Array, limit: number): SetAside[] {
    return this.#sql.setAside.all(name, limit).map(([key, method, attempts, error]) => ({
      key: textOf(key)!,
      method: textOf(method)!,
      attempts: Number(attempts) || 0,
      error: textOf(error),
    }));
  }

  #giveUpPlace(serial: number): void {
    const next = this.#sql.next.get(serial)?.[0];
    if (next) this.#sql.moveUp.get(next);
  }
}

function textOf(value: SQLOutputValue): string | undefined {
  if (value === null) return undefined;
  return value instanceof Uint8Array ? decodeKey(value) : String(value);
}
