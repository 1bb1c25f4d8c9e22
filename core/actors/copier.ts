import type { Cell } from "./cell.ts";
import { inspect } from "../util/checks.ts";
import type { Encoder } from "../codec/encoder.ts";
import { blankError, defineField, errorClassOf, errorFields } from "../codec/errors.ts";
import { ChannelReader } from "../channel/reader.ts";
import { ChannelWriter } from "../channel/writer.ts";
import { createRing } from "../channel/ring.ts";
import { localChannel } from "../channel/side_channel.ts";
import type { Handles } from "./handles.ts";

const RING_BYTES = 16 * 1024;
/** How deep `sendable` looks for the parts that it can keep. */
const SALVAGE_DEPTH = 4;

/** Copies values within one thread, by the rules of a message. */
export class Copier {
  readonly #encoder: Encoder;
  readonly #handles: Handles;
  readonly #writer: ChannelWriter;
  readonly #reader: ChannelReader;

  constructor(encoder: Encoder, handles: Handles) {
    const wiring = { ring: createRing(RING_BYTES), side: localChannel(), doorbell: undefined };
    this.#encoder = encoder;
    this.#handles = handles;
    this.#writer = new ChannelWriter(wiring, { spilledBytes: 0, needsFlush() {} });
    this.#reader = new ChannelReader(wiring, handles);
  }

  copy<T>(value: T, holder: Cell): T {
    const encoder = this.#encoder;
    const writer = this.#writer;
    // A copy that ran out of stack may have left its record behind.
    writer.flush();
    while (this.#reader.next() >= 0);
    writer.at = writer.begin(1, false) + 1;
    try {
      encoder.open(writer, false);
      encoder.values([value]);
      writer.commitWith(encoder.attachments, encoder.flags, 0);
    } finally {
      encoder.busy = false;
      encoder.close(false);
      writer.abandon();
    }
    writer.flush();
    this.#handles.holder = holder;
    this.#reader.seek(this.#reader.next() + 1);
    const copy = this.#reader.value() as T;
    this.#reader.next();
    return copy;
  }

  /** For errors and log details, which must get through: describes the parts that cannot. */
  sendable(value: unknown, holder: Cell, depth = 0): unknown {
    try {
      return this.copy(value, holder);
    } catch {
      const salvage = (part: unknown): unknown => this.sendable(part, holder, depth + 1);
      return (depth < SALVAGE_DEPTH ? rebuild(value, salvage) : undefined) ??
        inspect(value, { depth: 1 });
    }
  }
}

function rebuild(value: unknown, salvage: (part: unknown) => unknown): object | undefined {
  try {
    if (Array.isArray(value)) return Array.from(value, salvage);
    if (value instanceof Error) {
      const error = blankError(errorClassOf(value), String(value.name), String(value.message));
      for (const field of errorFields(value)) {
        defineField(error, field.key, field.enumerable, salvage(field.value));
      }
      return error;
    }
    if (Object.getPrototypeOf(value) !== Object.prototype) return undefined;
    return Object.fromEntries(Object.entries(value!).map(([key, part]) => [key, salvage(part)]));
  } catch {
    // A getter or a proxy threw.
    return undefined;
  }
}
