import { Buffer } from "node:buffer";
import { ChangeSet } from "../../commit/change_set.ts";
import { encodeKey, partitionOf } from "../../keys.ts";
import type { ReceiptChange, TableChange } from "../changes.ts";
import type { Write } from "../port/protocol.ts";
import {
  byteaArray,
  bytesOfPosition,
  hexOf,
  hexOfPosition,
  numberArray,
  timeOf,
} from "./values.ts";

/** A commit of one key. */
export type KeyWrite = Exclude<Write, { 0: "expire" }>;

type RowChange = Extract<TableChange, { kind: "row" | "clear" | "index" | "purge" }>;

export function changesOf(write: KeyWrite): readonly TableChange[] {
  return (write[0] === "write" ? write[4] : write[2]) ?? [];
}

/** Commits of many keys, in the form that the function in sql/writes.ts takes. */
export class Batch {
  readonly #partitions: number[] = [];
  readonly #entries: [key: Uint8Array, partition: number, state?: Uint8Array, alarm?: number][] =
    [];
  readonly #rows: Uint8Array[][] = [];
  readonly #indexEntries: Uint8Array[][] = [];
  readonly #changes: object[] = [];
  readonly #bytes: Uint8Array[] = [];
  #length = 0;

  constructor(writes: KeyWrite[]) {
    // The server removes first, and can set a row only once. So each key's changes are netted out.
    const netted = new Map<string, ChangeSet>();
    writes.forEach((write, index) => {
      const [kind, key] = write;
      const partition = partitionOf(key);
      this.#partitions.push(partition);
      if (kind === "write") this.#put(key, partition, write[2], write[3]);
      for (const change of changesOf(write)) {
        if (!isOfRows(change)) this.#changes.push(this.#record(index, hexOf(key), change));
        else netted.getOrInsertComputed(key, () => new ChangeSet()).add(change);
      }
    });
    for (const [key, changes] of netted) this.#putRows(key, changes.list() as RowChange[]);
  }

  /** The partitions that the host must own, the changes and their bytes, and the tables' columns. */
  get values(): unknown[] {
    const [bytes, numbers] = [byteaArray, numberArray];
    return [
      numbers(this.#partitions),
      this.#changes.length === 0 ? null : JSON.stringify(this.#changes),
      this.#bytes.length === 0 ? null : Buffer.concat(this.#bytes),
      ...columnsOf(this.#entries, [bytes, numbers, bytes, numbers]),
      ...columnsOf(this.#rows, [bytes, bytes, bytes, bytes]),
      ...columnsOf(this.#indexEntries, [bytes, bytes, bytes]),
    ];
  }

  #put(key: string, partition: number, state?: Uint8Array, alarm?: number): void {
    if ((state ?? alarm) === undefined) {
      this.#changes.push({ kind: "remove entry", key: hexOf(key) });
    } else this.#entries.push([encodeKey(key), partition, state, alarm]);
  }

  #putRows(key: string, changes: RowChange[]): void {
    const owner = encodeKey(key);
    for (const change of changes) {
      if (change.kind === "row" && change.bytes !== undefined) {
        const { collection, position, bytes } = change;
        this.#rows.push([owner, encodeKey(collection), bytesOfPosition(position), bytes]);
      } else if (change.kind === "index" && change.position !== undefined) {
        this.#indexEntries.push([owner, encodeKey(change.index), bytesOfPosition(change.position)]);
      } else this.#changes.push({ key: hexOf(key), ...removalOf(change) });
    }
  }

  /** Gives their place, which counts from 1. */
  #add(bytes: Uint8Array | undefined): number | undefined {
    if (bytes === undefined) return undefined;
    this.#bytes.push(bytes);
    this.#length += bytes.length;
    return this.#length - bytes.length + 1;
  }

  #record(write: number, key: string, change: Exclude<TableChange, RowChange>): object {
    const { kind } = change;
    switch (kind) {
      case "receipt":
        return this.#receipt(write, { key }, change);
      case "enqueue": {
        const { message: { sender, id, due, method, body }, once } = change;
        const to = { target: hexOf(change.name), key: hexOf(change.key) };
        if (once !== undefined) this.#changes.push(this.#receipt(write, to, once));
        return {
          kind,
          ...to,
          partition: partitionOf(change.key),
          sender: hexOf(sender),
          id: hexOf(id),
          time: timeOf(due),
          text: hexOf(method),
          once: once !== undefined,
          keeps: change.keepsEarlier || undefined,
          at: this.#add(body),
          size: body.length,
        };
      }
      case "dequeue":
        return { kind, target: hexOf(change.name), key: hexOf(change.key), id: hexOf(change.id) };
      case "handled":
        return { ...change, key };
      case "progress": {
        const { serial, progress: { due, attempts, crashes, error } } = change;
        return { kind, key, serial, time: timeOf(due), attempts, crashes, text: hexOf(error) };
      }
    }
  }

  #receipt(write: number, owner: object, { kind, receipt, since }: ReceiptChange): object {
    const { id, digest, time, result } = receipt;
    return {
      kind,
      write,
      ...owner,
      id: hexOf(id),
      text: hexOf(digest),
      time,
      since: timeOf(since),
      at: this.#add(result),
      size: result?.length,
    };
  }
}

function isOfRows(change: TableChange): change is RowChange {
  const { kind } = change;
  return kind === "row" || kind === "clear" || kind === "index" || kind === "purge";
}

function removalOf(change: RowChange): object {
  switch (change.kind) {
    case "row":
      return {
        kind: "remove row",
        id: hexOf(change.collection),
        position: hexOfPosition(change.position),
      };
    case "clear":
      return { kind: "clear", id: hexOf(change.collection) };
    case "index":
      return { kind: "remove index", id: hexOf(change.index) };
    case "purge":
      return change;
  }
}

/** An array for each column, or `null` for each if there are no rows. */
function columnsOf(rows: unknown[][], types: ((column: never[]) => unknown)[]): unknown[] {
  return types.map((arrayOf, at) =>
    rows.length === 0 ? null : arrayOf(rows.map((row) => row[at] as never))
  );
}
