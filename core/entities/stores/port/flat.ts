// A batch of requests as one list of scalars and one buffer. Structured clone takes several times as
// long for the same in objects, and allocates a buffer for each state.

import type { ReceiptChange, TableChange } from "../changes.ts";
import { isWrite, type StoreRequest } from "./protocol.ts";

/** The common kinds of changes. Other changes and requests have no bytes, and go as they are. */
const [ROW, INDEX, HANDLED, RECEIPT, ENQUEUE] = [0, 1, 2, 3, 4];

export type FlatBatch = [values: unknown[], bytes: Uint8Array<ArrayBuffer>];

export function flatten(requests: readonly StoreRequest[]): FlatBatch {
  const writer = new FlatWriter();
  for (const request of requests) writer.request(request);
  return writer.finish();
}

/** The bytes of its requests are views of the batch's. */
export function unflatten(batch: FlatBatch): StoreRequest[] {
  const reader = new FlatReader(batch);
  const requests = [];
  while (!reader.done) requests.push(reader.request());
  return requests;
}

class FlatWriter {
  readonly #values: unknown[] = [];
  readonly #parts: Uint8Array[] = [];
  #length = 0;

  request(request: StoreRequest): void {
    if (!isWrite(request) || request[0] === "expire") this.#values.push(request);
    else if (request[0] === "post") {
      this.#values.push(request[1], false);
      this.#changes(request[2]);
    } else {
      this.#values.push(request[1], true, this.#bytes(request[2]), request[3]);
      this.#changes(request[4]);
    }
  }

  finish(): FlatBatch {
    const bytes = new Uint8Array(this.#length);
    let at = 0;
    for (const part of this.#parts) {
      bytes.set(part, at);
      at += part.length;
    }
    return [this.#values, bytes];
  }

  /** Gives the value that stands for them. */
  #bytes(bytes: Uint8Array | undefined): number | undefined {
    if (bytes === undefined) return undefined;
    this.#parts.push(bytes);
    this.#length += bytes.length;
    return bytes.length;
  }

  #changes(changes: readonly TableChange[] | undefined): void {
    this.#values.push(changes?.length);
    if (changes !== undefined) { for (const change of changes) this.#change(change); }
  }

  #change(change: TableChange | undefined): unknown {
    const values = this.#values;
    switch (change?.kind) {
      case "row":
        return values.push(ROW, change.collection, change.position, this.#bytes(change.bytes));
      case "index":
        return values.push(INDEX, change.index, change.position);
      case "handled":
        return values.push(HANDLED, change.serial);
      case "receipt": {
        const { id, digest, time, result } = change.receipt;
        return values.push(RECEIPT, id, digest, time, this.#bytes(result), change.since);
      }
      case "enqueue": {
        const { sender, id, due, method, body } = change.message;
        values.push(ENQUEUE, change.name, change.key, change.keepsEarlier);
        values.push(sender, id, due, method, this.#bytes(body));
        return this.#change(change.once);
      }
      default:
        return values.push(change);
    }
  }
}

class FlatReader {
  readonly #values: unknown[];
  readonly #buffer: Uint8Array;
  #at = 0;
  #offset = 0;

  constructor([values, bytes]: FlatBatch) {
    this.#values = values;
    this.#buffer = bytes;
  }

  get done(): boolean {
    return this.#at === this.#values.length;
  }

  request(): StoreRequest {
    const key = this.#next<string | StoreRequest>();
    if (typeof key !== "string") return key;
    return this.#next()
      ? ["write", key, this.#bytes(), this.#next<number>(), this.#changes()]
      : ["post", key, this.#changes()!];
  }

  #next<T>(): T {
    return this.#values[this.#at++] as T;
  }

  #bytes(): Uint8Array | undefined {
    const length = this.#next<number | undefined>();
    if (length === undefined) return undefined;
    return this.#buffer.subarray(this.#offset, this.#offset += length);
  }

  #changes(): TableChange[] | undefined {
    const count = this.#next<number | undefined>();
    if (count === undefined) return undefined;
    const changes = [];
    while (changes.length < count) changes.push(this.#change());
    return changes;
  }

  #change(): TableChange {
    const first = this.#next();
    switch (first) {
      case ROW:
        return {
          kind: "row",
          collection: this.#next(),
          position: this.#next(),
          bytes: this.#bytes(),
        };
      case INDEX:
        return { kind: "index", index: this.#next(), position: this.#next() };
      case HANDLED:
        return { kind: "handled", serial: this.#next() };
      case RECEIPT:
        return {
          kind: "receipt",
          receipt: {
            id: this.#next(),
            digest: this.#next(),
            time: this.#next(),
            result: this.#bytes(),
          },
          since: this.#next(),
        };
      case ENQUEUE:
        return {
          kind: "enqueue",
          name: this.#next(),
          key: this.#next(),
          keepsEarlier: this.#next(),
          message: {
            sender: this.#next(),
            id: this.#next(),
            due: this.#next(),
            method: this.#next(),
            body: this.#bytes()!,
          },
          once: this.#change() as ReceiptChange | undefined,
        };
      default:
        return first as TableChange;
    }
  }
}
