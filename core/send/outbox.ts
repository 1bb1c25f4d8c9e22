import { ChannelWriter, type SpillAccount, type WriterWiring } from "../channel/writer.ts";
import type { Encoder } from "../codec/encoder.ts";
import { SENT } from "../records/counters.ts";
import type { Method } from "../records/method.ts";

/** Milliseconds for which `pace` lets mail wait, and the most messages. */
const PACED_LATENCY = 0.1;
const LONGEST_STRIDE = 128;

export interface OutboxOptions {
  readonly self: number;
  readonly channels: readonly WriterWiring[];
  readonly encoder: Encoder;
  readonly spillLimit: number;
  readonly row: Float64Array;
  readonly wake: () => void;
  readonly now: () => number;
  /** A sentence to follow the refusal of a value, or nothing. */
  readonly adviceFor: (value: unknown) => string;
}

/** One thread's channels to all the threads: when they are published, and how much they spill. */
export class Outbox implements SpillAccount {
  spilledBytes = 0;
  /** Whether anything has gone to another thread since this was last cleared. */
  conversing = false;
  /** See `Route.beforeMail`. */
  beforeMail: ((thread: number) => void) | undefined = undefined;
  /** See `turnMailBack`. */
  turnsMailBack = false;
  /** The writer to this thread itself. */
  readonly loopback: ChannelWriter;
  readonly encoder: Encoder;
  readonly adviceFor: OutboxOptions["adviceFor"];
  readonly #writers: ChannelWriter[];
  readonly #spillLimit: number;
  readonly #row: Float64Array;
  readonly #wake: () => void;
  readonly #now: () => number;
  readonly #unflushed: ChannelWriter[] = [];
  readonly #spilling = new Set<ChannelWriter>();
  readonly #threads = new Map<ChannelWriter, number>();
  /** Calls of `pace` from one publishing to the next, and until the next. */
  #stride = 1;
  #untilPublish = 1;
  #lastPaced = 0;

  constructor(options: OutboxOptions) {
    this.#writers = options.channels.map((wiring) => new ChannelWriter(wiring, this));
    this.#writers.forEach((writer, thread) => this.#threads.set(writer, thread));
    this.loopback = this.#writers[options.self];
    this.encoder = options.encoder;
    this.adviceFor = options.adviceFor;
    this.#spillLimit = options.spillLimit;
    this.#row = options.row;
    this.#wake = options.wake;
    this.#now = options.now;
  }

  get withinLimit(): boolean {
    return this.spilledBytes <= this.#spillLimit;
  }

  get hasUnflushed(): boolean {
    return this.#unflushed.length > 0;
  }

  writerTo(thread: number): ChannelWriter {
    return this.#writers[thread];
  }

  /** False if this thread is past its spill limit, and the way to `thread` is among the causes. */
  hasRoom(thread: number): boolean {
    return this.withinLimit || this.#makeRoom(thread);
  }

  /** The runtime's own mail, whose names are in brackets, is never refused. */
  checkRoom(thread: number, method: Method): void {
    if (!this.hasRoom(thread) && !method.name.startsWith("(")) throw this.#spillError(method);
  }

  needsFlush(writer: ChannelWriter): void {
    this.#wake();
    this.#unflushed.push(writer);
  }

  /** Ends the batch on every channel, and moves spilled records to where there is room now. */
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

  /**
   * For a producer that only awaits promises which have resolved, and so lets no pass run: publishes
   * for a slow one at each call, and for a fast one now and then.
   */
  pace(): void {
    if (--this.#untilPublish > 0 || this.encoder.busy) return;
    const now = this.#now();
    const fast = now - this.#lastPaced < PACED_LATENCY;
    this.#untilPublish = this.#stride = fast ? Math.min(2 * this.#stride, LONGEST_STRIDE) : 1;
    this.#lastPaced = now;
    for (const writer of this.#unflushed) writer.publish();
  }

  /** Lets a thread see what has been sent to it, from code that goes on running. */
  publishTo(thread: number): void {
    // Publishing would pull the memory from under a record that is being written.
    if (!this.encoder.busy) this.#writers[thread].publish();
  }

  hasWork(): boolean {
    if (this.hasUnflushed) return true;
    if (this.#spilling.size === 0) return false;
    for (const writer of this.#spilling) if (writer.canDrain()) return true;
    return false;
  }

  /** Turns all later records for a thread back to this one, which refuses them. */
  cutOff(thread: number): void {
    if (this.#writers[thread] !== this.loopback) this.#writers[thread].writeOff();
    this.#writers[thread] = this.loopback;
  }

  /** Does that for all later mail, while the runtime's own records still reach their threads. */
  turnMailBack(): void {
    this.turnsMailBack = true;
    for (const writer of this.#writers) writer.openUntil = -1;
  }

  /** Drops the record that was being written when code was cut off, and sends those before it. */
  recover(): void {
    this.encoder.close(false);
    for (const writer of this.#threads.keys()) {
      writer.discard();
      // Before the next record: it may have been cut off just as it had drained its last chunk.
      writer.publish();
    }
  }

  /** Frees spill memory that is no longer in use. */
  trim(): void {
    for (const writer of this.#threads.keys()) writer.trim();
  }

  #makeRoom(thread: number): boolean {
    // Publishing would pull the memory from under a record that is being written.
    if (this.encoder.busy) return true;
    for (const writer of this.#writers) writer.collectReceipts();
    const writer = this.#writers[thread];
    this.needsFlush(writer);
    if (!this.withinLimit) writer.publish();
    return this.withinLimit || !writer.backlogged;
  }

  #spillError(method: Method): RangeError {
    return new RangeError(
      `Cannot send "${method.name}": this thread holds ${this.spilledBytes} bytes of mail that ` +
        `has not been read, past its spillLimit of ${this.#spillLimit}. Await ref.ready() before ` +
        "sending, or raise the limit in Engine.start",
    );
  }
}
