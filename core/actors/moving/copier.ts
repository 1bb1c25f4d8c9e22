import { ChannelReader } from "../../channel/reader.ts";
import { createRing } from "../../channel/ring.ts";
import { localChannel } from "../../channel/side_channel.ts";
import { ChannelWriter } from "../../channel/writer.ts";
import { isError } from "../../codec/built_ins.ts";
import type { Encoder } from "../../codec/encoder.ts";
import { blankError, defineField, partsOf, reviveError } from "../../codec/errors.ts";
import { salvage, SALVAGE_DEPTH } from "../../codec/salvage.ts";
import { unmarkWithin } from "../../codec/transfer.ts";
import type { Cell } from "../cell.ts";
import type { Handles } from "./handles.ts";

const RING_BYTES = 16 * 1024;

/** Copies values within one thread, by the rules of a message. */
export class Copier {
  readonly #encoder: Encoder;
  readonly #handles: Handles;
  readonly #writer: ChannelWriter;
  readonly #reader: ChannelReader;
  #problem: string | undefined = undefined;
  #reading = false;

  constructor(encoder: Encoder, handles: Handles) {
    const wiring = { ring: createRing(RING_BYTES), side: localChannel(), doorbell: undefined };
    this.#encoder = encoder;
    this.#handles = handles;
    this.#writer = new ChannelWriter(wiring, { spilledBytes: 0, needsFlush() {} });
    this.#reader = new ChannelReader(wiring, handles);
  }

  /** Copies the `args` of a spawn, whose classes this thread must know by now. */
  copyArguments(args: unknown[], holder: Cell, mayMove: boolean): unknown[] {
    const copy = this.copy(args, holder, mayMove);
    if (this.#problem === undefined) return copy;
    throw new TypeError(`Cannot spawn "${holder.type!.name}": ${this.#problem}`);
  }

  copy<T>(value: T, holder: Cell, mayMove = false): T {
    const encoder = this.#encoder;
    const writer = this.#writer;
    if (this.#reading) throw new TypeError("Cannot copy a value from the decode of another");
    // A copy that ran out of stack may have left its record behind.
    writer.flush();
    while (this.#reader.next() >= 0);
    writer.at = writer.begin(1, false) + 1;
    try {
      encoder.open(writer, mayMove);
      encoder.values([value]);
      writer.commitWith(encoder.attachments, encoder.flags, 0);
      encoder.close(true);
    } finally {
      encoder.busy = false;
      encoder.close(false);
      writer.abandon();
    }
    writer.flush();
    return this.#read(holder) as T;
  }

  /** For errors and log details, which must get through: describes the parts that cannot. */
  sendable(value: unknown, holder: Cell, depth = 0): unknown {
    if (Object(value) !== value && typeof value !== "symbol") return value;
    try {
      return this.copy(value, holder);
    } catch {
      const keep = (part: unknown): unknown => this.sendable(part, holder, depth + 1);
      // What was marked to move is copied.
      if (depth === 0 && unmarkWithin([value])) return keep(value);
      return rebuildError(value, depth, keep) ?? salvage(value, depth, keep);
    }
  }

  /** A user's `decode` runs inside this, and may itself be the caller, from a message being read. */
  #read(holder: Cell): unknown {
    const outer = this.#handles.holder;
    this.#handles.holder = holder;
    this.#reading = true;
    try {
      this.#reader.seek(this.#reader.next() + 1);
      const copy = this.#reader.value();
      this.#problem = this.#reader.problem;
      this.#reader.next();
      return copy;
    } finally {
      this.#reading = false;
      this.#handles.holder = outer;
    }
  }
}

/** For an error that holds a socket, or a chain of causes past the depth limit. */
function rebuildError(
  value: unknown,
  depth: number,
  keep: (part: unknown) => unknown,
): Error | undefined {
  try {
    if (depth >= SALVAGE_DEPTH || !isError(value)) return undefined;
    const { head, fields } = partsOf(value, keep);
    const error = blankError(...head);
    for (const field of fields) defineField(error, ...field);
    return reviveError(error);
  } catch {
    // A proxy threw.
    return undefined;
  }
}
