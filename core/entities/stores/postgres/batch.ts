import { Buffer } from "node:buffer";
import { encodeKey, partitionOf } from "../../keys.ts";
import type { ReceiptChange, TableChange } from "../changes.ts";
import type { Write } from "../port/protocol.ts";
import { arrayOf, hexOf, hexOfPosition, timeOf } from "./values.ts";

/** A commit of one key. */
export type KeyWrite = Exclude<Write, { 0: "expire" }>;

export function changesOf(write: KeyWrite): readonly TableChange[] {
  return (write[0] === "write" ? write[4] : write[2]) ?? [];
}

/** Commits of many keys, in the form that the function in sql/writes.ts takes. */
export class Batch {
  readonly #partitions: number[] = [];
  /** The columns of the entries that are stored. */
  readonly #keys: Uint8Array[] = [];
  readonly #places: number[] = [];
  readonly #states: (Uint8Array | undefined)[] = [];
  readonly #alarms: (number | "NULL")[] = [];
  readonly #changes: object[] = [];
  readonly #bytes: Uint8Array[] = [];
  #length = 0;

  constructor(writes: KeyWrite[]) {
    writes.forEach((write, index) => {
      const [kind, key] = write;
      const partition = partitionOf(key);
      this.#partitions.push(partition);
      if (kind === "write") this.#put(key, partition, write[2], write[3]);
      const changes = changesOf(write);
      if (changes.length === 0) return;
      const hex = hexOf(key);
      for (const change of changes) this.#changes.push(this.#record(index, hex, change));
    });
  }

  /** The partitions that the host must own, the entries, the other changes, and their bytes. */
  get values(): unknown[] {
    return [
      `{${this.#partitions}}`,
      ...[arrayOf(this.#keys), `{${this.#places}}`, arrayOf(this.#states), `{${this.#alarms}}`],
      this.#changes.length === 0 ? null : JSON.stringify(this.#changes),
      Buffer.concat(this.#bytes),
    ];
  }

  #put(key: string, partition: number, state?: Uint8Array, alarm?: number): void {
    if ((state ?? alarm) === undefined) {
      return void this.#changes.push({ kind: "remove entry", key: hexOf(key) });
    }
    this.#keys.push(encodeKey(key));
    this.#places.push(partition);
    this.#states.push(state);
    this.#alarms.push(alarm ?? "NULL");
  }

  /** Gives their place, which counts from 1. */
  #add(bytes: Uint8Array | undefined): number | undefined {
    if (bytes === undefined) return undefined;
    this.#bytes.push(bytes);
    this.#length += bytes.length;
    return this.#length - bytes.length + 1;
  }

  #record(write: number, key: string, change: TableChange): object {
    const { kind } = change;
    switch (kind) {
      case "row": {
        const { bytes } = change;
        const [id, position] = [hexOf(change.collection), hexOfPosition(change.position)];
        if (bytes === undefined) return { kind: "remove row", key, id, position };
        return { kind, key, id, position, at: this.#add(bytes), size: bytes.length };
      }
      case "clear":
        return { kind, key, id: hexOf(change.collection) };
      case "index": {
        const id = hexOf(change.index);
        if (change.position === undefined) return { kind: "remove index", key, id };
        return { kind, key, id, position: hexOfPosition(change.position) };
      }
      case "purge":
        return { kind, key };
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
        return change;
      case "progress": {
        const { serial, progress: { due, attempts, crashes, error } } = change;
        return { kind, serial, time: timeOf(due), attempts, crashes, text: hexOf(error) };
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
