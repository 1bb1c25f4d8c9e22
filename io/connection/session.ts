import { cutOff } from "../../protocols/frame_reader.ts";
import type { Protocol } from "../../protocols/mod.ts";
import { asError, timedOut } from "../errors.ts";
import { DatagramReader, type MessageReader, StreamReader } from "./reader.ts";
import {
  type ByteStream,
  type DatagramStream,
  isDatagramStream,
  isHangUp,
} from "../transport/stream.ts";
import { MessageWriter, type WriterEvents } from "./writer.ts";
import { type ConnectionConfig, startTimer, type Timer } from "../options.ts";
import type { CloseReason } from "../types.ts";

const LOW_WATER = 256 * 1024;

// Closing a socket with input still arriving resets it, and that destroys output which the peer
// has not received yet. So a close waits for the peer's own, or for this long a silence. Little
// output is across almost at once.
const LITTLE_OUTPUT = 64 * 1024;
const SHORT_LINGER = 50;
const LONG_LINGER = 1000;

export type Cause = Omit<CloseReason, "unsent">;

export interface SessionEvents {
  /** More input, or its end, has come. */
  onInput(): void;
  /** `hasRoom` or `canSend` may have changed. */
  onOutput(): void;
  onClosed(reason: CloseReason): void;
  /** Whether a silence is this end's own doing, because it is busy with an earlier message. */
  isBehind(): boolean;
}

/** The life of one stream: framing, limits, timeouts and closing. It knows no callbacks or owner. */
export class Session<In, Out> implements WriterEvents {
  readonly stream: ByteStream | DatagramStream;
  /** Whether `send` takes messages. */
  canSend: boolean;
  /** Why it is closing or has closed. */
  cause: Cause | undefined;
  /** Set when a write failed. Input that came before is still delivered. */
  writeFailure: Cause | undefined;
  readonly #config: ConnectionConfig<In, Out>;
  readonly #events: SessionEvents;
  readonly #reader: MessageReader<In>;
  readonly #writer: MessageWriter;
  #protocol: Protocol<In, Out>;
  #phase: "open" | "flushing" | "lingering" | "closed" = "open";
  #delivering = true;
  #unsent = 0;
  #activeAt = 0;
  #timer: Timer;
  #lingerTimer: Timer;

  constructor(
    stream: ByteStream | DatagramStream,
    config: ConnectionConfig<In, Out>,
    events: SessionEvents,
  ) {
    this.stream = stream;
    this.canSend = !stream.readOnly;
    this.#config = config;
    this.#events = events;
    this.#protocol = config.protocol;
    const onInput = () => this.#onInput();
    this.#reader = isDatagramStream(stream)
      ? new DatagramReader(stream, config.protocol, onInput, config.warn)
      : new StreamReader(stream, config.protocol, onInput);
    this.#writer = new MessageWriter(stream, this);
    this.#touch();
    this.#timer = startTimer(config.idleTimeout, () => this.#checkIdle());
  }

  get hasRoom(): boolean {
    return this.canSend && this.#writer.length <= Math.min(LOW_WATER, this.#config.maxUnsent / 2);
  }

  get unread(): number {
    return this.#reader.length;
  }

  /** How the input ended, if it has. Messages may still be waiting. */
  get inputEnd(): Cause | undefined {
    const end = this.#reader.end;
    if (end === undefined) return undefined;
    return end.error ? causeOf(end.error) : this.writeFailure ?? { kind: "peer" };
  }

  /** The next message. If there is none, it reads on, or closes if there never will be one. */
  next(): In | undefined {
    if (!this.#delivering) return undefined;
    try {
      const message = this.#reader.next();
      if (message !== undefined) return message;
    } catch (error) {
      this.close({ kind: "protocol", error: asError(error) });
      return undefined;
    }
    const end = this.inputEnd;
    if (end === undefined) {
      this.#fill();
    } else if (end.kind === "peer" && this.unread > 0) {
      this.close({ kind: "protocol", error: cutOff(this.unread) });
    } else {
      this.close(end);
    }
    return undefined;
  }

  /** Reads without decoding, if fewer than `limit` bytes are waiting. */
  readAhead(limit: number): void {
    if (this.#phase === "open" && this.unread < limit) this.#fill();
  }

  send(message: Out): boolean {
    if (!this.canSend) return false;
    const writer = this.#writer;
    const before = writer.length;
    writer.add(this.#protocol, message);
    const { maxUnsent } = this.#config;
    // A message by itself says nothing about the peer, whatever its size.
    if (writer.length <= maxUnsent || before === 0) return true;
    const error = new Error(
      `Cannot send to ${this.stream.remoteAddress.uri}: ${writer.length} bytes are unsent, and ` +
        `maxUnsent is ${maxUnsent}; await ready() between sends, or raise maxUnsent`,
    );
    this.#stop({ kind: "overflow", error });
    // Not now, so that no onClose runs in the middle of the sender's loop.
    queueMicrotask(() => this.#finish());
    this.#unsent += writer.stop();
    return false;
  }

  use(protocol: Protocol<In, Out>): void {
    this.#protocol = protocol;
    this.#reader.use(protocol);
  }

  /** Flushes, then closes. What a peer sent before it closed can still be taken afterwards. */
  close(cause: Cause): void {
    this.#stop(cause);
    if (this.#phase !== "open") return;
    this.#phase = "flushing";
    this.#setCloseDeadline();
    if (this.#writer.length === 0) this.#endOutput();
  }

  abort(cause: Cause): void {
    this.#stop(cause);
    this.#finish();
  }

  /** Ends a close that takes too long. */
  giveUp(error: Error): void {
    if (this.#writer.length > 0) this.#overrule({ kind: "timeout", error });
    this.#finish();
  }

  onWritten(): void {
    if (this.#phase === "flushing") {
      this.#setCloseDeadline();
      if (this.#writer.length === 0) this.#endOutput();
      return;
    }
    // A peer that works through a backlog is alive. A small write proves nothing, but to a file.
    if (this.#writer.length > 0 || this.stream.localAddress.transport === "file") this.#touch();
    this.#events.onOutput();
  }

  onWriteFailed(error: Error): void {
    const cause = this.writeFailure = causeOf(error);
    this.#unsent += this.#writer.stop();
    this.canSend = false;
    if (this.#phase === "open" && cause.kind === "peer") return this.#events.onOutput();
    this.#overrule(cause);
    this.abort(cause);
  }

  #stop(cause: Cause): void {
    if (cause.kind === "protocol" && this.#delivering) this.#overrule(cause);
    this.cause ??= cause;
    if (cause.kind !== "peer") this.#delivering = false;
    if (!this.canSend) return;
    this.canSend = false;
    this.#events.onOutput();
  }

  /** An orderly close that went wrong must not be reported as orderly. */
  #overrule(cause: Cause): void {
    if (this.cause?.error === undefined) this.cause = cause;
  }

  #fill(): void {
    if (this.#reader.waiting) return;
    this.#touch();
    this.#reader.fill();
  }

  #onInput(): void {
    if (this.#phase === "open") this.#events.onInput();
    else if (this.#phase !== "closed") this.#drain();
  }

  /** Reads and drops input while closing, so that a peer stuck in a write gets to its reads. */
  #drain(): void {
    if (!this.#delivering) this.#reader.discard();
    if (this.#phase === "lingering") {
      if (this.#reader.end !== undefined) return this.#finish();
      clearTimeout(this.#lingerTimer);
      const silence = this.#writer.written > LITTLE_OUTPUT ? LONG_LINGER : SHORT_LINGER;
      this.#lingerTimer = setTimeout(() => this.#finish(), silence);
    }
    if (!this.stream.readOnly) this.#reader.fill();
  }

  async #endOutput(): Promise<void> {
    // It fails only if the peer has gone, which is where this is heading anyway.
    await this.stream.closeWrite().catch(() => {});
    if (this.#phase === "closed") return;
    if (this.#writer.written === 0 || isDatagramStream(this.stream)) return this.#finish();
    this.#phase = "lingering";
    this.#drain();
  }

  #setCloseDeadline(): void {
    const { closeTimeout } = this.#config;
    clearTimeout(this.#timer);
    this.#timer = startTimer(closeTimeout, () => {
      const what = `Flushing to ${this.stream.remoteAddress.uri}`;
      this.giveUp(timedOut(what, "closeTimeout", closeTimeout));
    });
    if (this.#writer.length > 0) this.#drain();
  }

  #touch(): void {
    if (this.#config.idleTimeout !== Infinity) this.#activeAt = performance.now();
  }

  /** One timer per period rather than per read: it looks at the last activity when it fires. */
  #checkIdle(): void {
    const { idleTimeout } = this.#config;
    if (!this.#reader.waiting && this.#events.isBehind()) this.#touch();
    const left = this.#activeAt + idleTimeout - performance.now();
    if (left > 0) {
      this.#timer = setTimeout(() => this.#checkIdle(), Math.ceil(left));
    } else {
      const what = `Waiting for input from ${this.stream.remoteAddress.uri}`;
      this.abort({ kind: "timeout", error: timedOut(what, "idleTimeout", idleTimeout) });
    }
  }

  #finish(): void {
    if (this.#phase === "closed") return;
    this.#phase = "closed";
    clearTimeout(this.#timer);
    clearTimeout(this.#lingerTimer);
    this.#unsent += this.#writer.stop();
    this.stream.close();
    this.#events.onClosed({ ...this.cause!, unsent: this.#unsent });
  }
}

function causeOf(error: Error): Cause {
  return { kind: isHangUp(error) ? "peer" : "error", error };
}
