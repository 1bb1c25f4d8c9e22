import { Buffer } from "node:buffer";
import { partitionOf } from "../../keys.ts";
import type { ReceiptChange, TableChange } from "../changes.ts";
import type { Write } from "../port/protocol.ts";
import { hexOf, hexOfPosition, timeOf } from "./values.ts";

/** A commit of one key. */
export type KeyWrite = Exclude<Write, { 0: "expire" }>;

export function changesOf(write: KeyWrite): readonly TableChange[] {
  return (write[0] === "write" ? write[4] : write[2]) ?? [];
}

/** Commits of many keys, in the form that the function in sql/writes.ts takes. */
export class Batch {
  readonly #partitions = new Set<number>();
  readonly #entries: object[] = [];
  readonly #changes: object[] = [];
  readonly #bytes: Uint8Array[] = [];
  #length = 0;

  constructor(writes: KeyWrite[]) {
    writes.forEach((write, index) => {
      const key = hexOf(write[1]);
      const partition = partitionOf(write[1]);
      this.#partitions.add(partition);
      if (write[0] === "write") {
        const [, , state, alarm] = write;
        if ((state ?? alarm) === undefined) this.#changes.push({ kind: "remove entry", key });
        else {this.#entries.push({
            key,
            partition,
            alarm,
            at: this.#add(state),
            size: state?.length,
          });}
      }
      for (const change of changesOf(write)) this.#changes.push(this.#record(index, key, change));
    });
  }

  /** The partitions that the host must own, the entries, the other changes, and their bytes. */
  get values(): unknown[] {
    const json = (records: object[]): string | null =>
      records.length === 0 ? null : JSON.stringify(records);
    const needed = `{${[...this.#partitions]}}`;
    return [needed, json(this.#entries), json(this.#changes), Buffer.concat(this.#bytes)];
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
