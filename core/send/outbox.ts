import { ChannelWriter, type SpillAccount, type WriterWiring } from "../channel/writer.ts";
import type { Encoder } from "../codec/encoder.ts";
import { SMALL_WORDS } from "../codec/primitives.ts";
import { flatWriterOf } from "../codec/shapes.ts";
import { Unsendable } from "../codec/unsendable.ts";
import { SLOT_BITS } from "../records/address.ts";
import { classNameOf, nameSpawnedBy } from "../records/class_name.ts";
import { SENT } from "../records/counters.ts";
import type { Method } from "../records/method.ts";
import * as record from "../records/record.ts";
import { mayBeQuick, writeQuick } from "./quick_values.ts";
import { type End, Route } from "./route.ts";

const { COUNT_SHIFT, HEADER_WORDS, MAIL, MANY, METHOD_SHIFT } = record;
const { HEAD, SENDER, SENDER_GENERATION, TARGET, TARGET_GENERATION, TICKET } = record;
const THREAD_SHIFT = SLOT_BITS;
/** Room for the header and three quick values. */
const FIRST_WORDS = HEADER_WORDS + 3 * SMALL_WORDS;

export interface OutboxOptions {
  readonly self: number;
  readonly engineId: string;
  readonly links: readonly WriterWiring[];
  readonly encoder: Encoder;
  readonly spillLimit: number;
  readonly row: Float64Array;
  readonly wake: () => void;
  /** A sentence to follow the refusal of a value, or nothing. */
  readonly adviceFor: (value: unknown) => string;
}

/** Writes one thread's records into its writers, and publishes them. */
export class Outbox implements SpillAccount {
  spilledBytes = 0;
  /** Whether anything has gone to another thread since this was last cleared. */
  conversing = false;
  /** The writer to this thread itself. */
  readonly loopback: ChannelWriter;
  readonly #writers: ChannelWriter[];
  readonly #encoder: Encoder;
  readonly #engineId: string;
  readonly #spillLimit: number;
  readonly #row: Float64Array;
  readonly #wake: () => void;
  readonly #adviceFor: OutboxOptions["adviceFor"];
  readonly #unflushed: ChannelWriter[] = [];
  readonly #spilling = new Set<ChannelWriter>();
  readonly #threads = new Map<ChannelWriter, number>();

  constructor(options: OutboxOptions) {
    this.#writers = options.links.map((link) => new ChannelWriter(link, this));
    this.#writers.forEach((writer, thread) => this.#threads.set(writer, thread));
    this.loopback = this.#writers[options.self];
    this.#encoder = options.encoder;
    this.#engineId = options.engineId;
    this.#spillLimit = options.spillLimit;
    this.#row = options.row;
    this.#wake = options.wake;
    this.#adviceFor = options.adviceFor;
  }

  /**
   * Writes a record of up to three simple values, with no array for them. Gives false, having sent
   * nothing, if it takes `send`.
   */
  sendQuick(
    kind: number,
    method: Method,
    target: number,
    targetGeneration: number,
    sender: number,
    senderGeneration: number,
    ticket: number,
    count: number,
    a: unknown,
    b: unknown,
    c: unknown,
  ): boolean {
    if (!mayBeQuick(a) || this.#encoder.busy === true || method.listed === false) return false;
    if (this.spilledBytes > this.#spillLimit) return false;
    const out = this.#writers[target >> THREAD_SHIFT];
    const head = method.id << METHOD_SHIFT | count << COUNT_SHIFT | kind;
    let at = beginRecord(out, head, target, targetGeneration, sender, senderGeneration, ticket);
    if (count > 0 && (at = writeQuick(out, at, a, this.#engineId)) < 0) return false;
    if (count > 1 && (at = writeQuick(out, at, b, this.#engineId)) < 0) return false;
    if (count > 2 && (at = writeQuick(out, at, c, this.#engineId)) < 0) return false;
    out.at = at;
    out.commit(0);
    return true;
  }

  /** Writes one record, and gives its length in words. If it throws, nothing is sent. */
  send(
    kind: number,
    method: Method,
    target: number,
    targetGeneration: number,
    sender: number,
    senderGeneration: number,
    ticket: number,
    values: unknown[],
    mayMove: boolean,
  ): number {
    if (this.#encoder.busy) throw sentFromGetter(method);
    const count = values.length < MANY ? values.length : MANY;
    const out = this.#writers[target >> THREAD_SHIFT];
    const head = method.id << METHOD_SHIFT | count << COUNT_SHIFT | kind;
    out.at = beginRecord(out, head, target, targetGeneration, sender, senderGeneration, ticket);
    let all = count < MANY ? values : [values];
    if (!method.listed) all = [method.name, ...all];
    try {
      this.#encoder.finish(out, all, mayMove);
    } catch (error) {
      throw explain(error, kind, method, values, this.#adviceFor);
    }
    return out.lastLength;
  }

  /** Tells a listed method a few values. Gives false, having sent nothing, if it takes `send`. */
  sendBy(route: Route, method: Method, values: unknown[]): boolean {
    if (this.spilledBytes > this.#spillLimit) return false;
    const at = route.begin(method.id << METHOD_SHIFT | values.length << COUNT_SHIFT | MAIL);
    if (at < 0) return false;
    const out = route.writer;
    out.leaveShortcut(at);
    try {
      this.#encoder.finish(out, values, true);
    } catch (error) {
      throw explain(error, MAIL, method, values, this.#adviceFor);
    }
    out.stamp = route.id;
    const shape = values.length === 1 ? this.#encoder.flatShape : undefined;
    method.flatWriter = shape && flatWriterOf(shape);
    return true;
  }

  route<To extends End>(to: To, sender: End): Route<To> {
    return new Route(this.#writers[to.address >> THREAD_SHIFT], this.#encoder, to, sender);
  }

  /** False if this thread is past its spill limit, and the way to `thread` is among the causes. */
  hasRoom(thread: number): boolean {
    return this.spilledBytes <= this.#spillLimit || this.#makeRoom(thread);
  }

  checkRoom(target: number, method: Method): void {
    if (!this.hasRoom(target >> SLOT_BITS)) throw this.#spillError(method);
  }

  needsFlush(writer: ChannelWriter): void {
    this.#unflushed.push(writer);
    this.#wake();
  }

  /** Ends the batch on every link, and moves spilled records to where there is room now. */
  flush(): void {
    for (let writer; (writer = this.#unflushed.pop()) !== undefined;) {
      this.#row[SENT + this.#threads.get(writer)!] += writer.flush();
      if (writer !== this.loopback) this.conversing = true;
      if (writer.spilling) this.#spilling.add(writer);
    }
    if (this.#spilling.size === 0) return;
    for (const writer of this.#spilling) {
      writer.publish();
      if (!writer.spilling) this.#spilling.delete(writer);
    }
  }

  hasWork(): boolean {
    if (this.#unflushed.length > 0) return true;
    if (this.#spilling.size === 0) return false;
    for (const writer of this.#spilling) if (writer.canDrain()) return true;
    return false;
  }

  /** Turns all later records for a thread back to this one, which refuses them. */
  cutOff(thread: number): void {
    if (this.#writers[thread] !== this.loopback) this.#writers[thread].writeOff();
    this.#writers[thread] = this.loopback;
  }

  /** Frees spill memory that is no longer in use. */
  trim(): void {
    for (const writer of this.#threads.keys()) writer.trim();
  }

  #makeRoom(thread: number): boolean {
    // Publishing would pull the memory from under a record that is being written.
    if (this.#encoder.busy) return true;
    for (const writer of this.#writers) writer.collectReceipts();
    const writer = this.#writers[thread];
    if (this.spilledBytes > this.#spillLimit) writer.publish();
    writer.closeShortcut();
    return this.spilledBytes <= this.#spillLimit || !writer.backlogged;
  }

  #spillError(method: Method): RangeError {
    return new RangeError(
      `Cannot send "${method.name}": this thread holds ${this.spilledBytes} bytes of mail that ` +
        `has not been read, past its spillLimit of ${this.#spillLimit}. Await ref.ready() before ` +
        "sending, or raise the limit in Engine.start",
    );
  }
}

/** Writes a header, and gives where the values go. */
function beginRecord(
  out: ChannelWriter,
  head: number,
  target: number,
  targetGeneration: number,
  sender: number,
  senderGeneration: number,
  ticket: number,
): number {
  const at = out.begin(FIRST_WORDS);
  const { words } = out;
  words[at + HEAD] = head;
  words[at + TARGET] = target;
  words[at + TARGET_GENERATION] = targetGeneration;
  words[at + SENDER] = sender;
  words[at + SENDER_GENERATION] = senderGeneration;
  words[at + TICKET] = ticket;
  return at + HEADER_WORDS;
}

function explain(
  error: unknown,
  kind: number,
  method: Method,
  values: unknown[],
  adviceFor: OutboxOptions["adviceFor"],
): unknown {
  if (!(error instanceof Unsendable)) return error;
  const [action, nameRoot] = ((): [string, (index: number) => string] => {
    switch (kind & record.KIND_MASK) {
      case record.SPAWN:
        return [`spawn "${classNameOf(nameSpawnedBy(method).key)}"`, () => "args"];
      case record.BROADCAST:
        return [`broadcast "${method.name}"`, () => "args"];
      case record.RESULT:
        return [`answer "${method.name}"`, () => "result"];
      case record.ITEM:
        return [`answer "${method.name}"`, () => "item"];
      default:
        return [`send "${method.name}"`, (index) => `args[${index}]`];
    }
  })();
  return new TypeError(
    `Cannot ${action}: ${error.describe(values, nameRoot)}${adviceFor(error.value)}`,
  );
}

function sentFromGetter(method: Method): TypeError {
  return new TypeError(
    `Cannot send "${method.name}" from a getter of another message that is being copied`,
  );
}
