import type { Protocol } from "../../protocols/mod.ts";
import { isWebSocket } from "../address.ts";
import { asError, explain, timedOut } from "../errors.ts";
import { type ConnectionConfig, startTimer, type TimerId } from "../options.ts";
import { weightOf } from "../transport/websocket/envelope.ts";
import { shakeHands } from "../transport/handshake.ts";
import {
  type ByteStream,
  type CloseFrame,
  type DatagramStream,
  isDatagramStream,
  isMessageStream,
  type Secure,
} from "../transport/stream.ts";
import type { CloseReason } from "../types.ts";
import { type Cause, causeOf, closedError, cutOffBy } from "./causes.ts";
import { closeFrameFor } from "./close_frames.ts";
import { IdleTimer } from "../idle_timer.ts";
import { Linger } from "./linger.ts";
import {
  DatagramReader,
  type MessageReader,
  type ReleasableReader,
  StreamReader,
} from "./reader.ts";
import { ReleasedStream } from "./release.ts";
import { envelopesOf, WebSocketReader } from "./websocket_messages.ts";
import { MessageWriter, type WriterEvents } from "./writer.ts";

const LOW_WATER = 256 * 1024;

export interface SessionEvents {
  /** More input, or its end, has come. */
  onInput(): void;
  /** `hasRoom` or `canSend` may have changed. */
  onOutput(): void;
  /** `idleTimeout` has passed, and `onIdle` is to deal with that. */
  onIdle(): void;
  onClosed(reason: CloseReason): void;
  /** Whether a silence is this end's own doing, because it is busy with an earlier message. */
  isBehind(): boolean;
}

/** The life of one stream: framing, limits, timeouts and closing. It knows no callbacks or owner. */
export class Session<In, Out> implements WriterEvents {
  stream: ByteStream | DatagramStream;
  /** Whether `send` takes messages. */
  canSend: boolean;
  /** Why it is closing or has closed. */
  cause: Cause | undefined;
  /** Set when a write failed. Input that came before is still delivered. */
  writeFailure: Cause | undefined;
  /** What a WebSocket's peer is told at an orderly close. */
  farewell: CloseFrame | undefined;
  readonly #config: ConnectionConfig<In, Out>;
  readonly #events: SessionEvents;
  readonly #writer: MessageWriter;
  #idle: IdleTimer | undefined;
  #reader: MessageReader<In>;
  #protocol: Protocol<In, Out>;
  /** What writes a message for this stream: the protocol, unless that needs adapting. */
  #encoding: Protocol<unknown, Out>;
  #phase: "open" | "closing" | "closed" = "open";
  #delivering = true;
  #unsent = 0;
  #hasBacklog = false;
  #closeTimer: TimerId;
  #linger: Linger | undefined;
  /** Set once the sending side is to close. */
  #ending: PromiseWithResolvers<void> | undefined;
  #writeClosed: Promise<void> | undefined;
  /** Set while `startTls` runs. */
  #upgrade: AbortController | undefined;
  /** Set while `release` flushes. */
  #release: PromiseWithResolvers<void> | undefined;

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
    this.#encoding = this.#encodingOf(config.protocol);
    this.#reader = this.#readerOf(stream);
    this.#writer = new MessageWriter(stream, this);
    this.setIdleTimeout(config.idleTimeout);
  }

  get isUpgrading(): boolean {
    return this.#upgrade !== undefined;
  }

  get hasRoom(): boolean {
    return this.canSend && this.#writer.length <= Math.min(LOW_WATER, this.#config.maxUnsent / 2);
  }

  get unsent(): number {
    return this.#writer.length;
  }

  get unread(): number {
    return this.#reader.length;
  }

  /** How the input ended, if it has. Messages may still be waiting. */
  get inputEnd(): Cause | undefined {
    const end = this.#reader.end;
    if (end === undefined) return undefined;
    const cause: Cause = end.error ? causeOf(end.error) : this.writeFailure ?? { kind: "peer" };
    return { ...cause, ...end.frame };
  }

  /** Whether the peer has closed its sending side in order, and all that it sent has been taken. */
  get isHalfClosed(): boolean {
    const end = this.inputEnd;
    return end !== undefined && end.error === undefined && this.unread === 0 && this.canSend;
  }

  /**
   * Returns the next message. If there is none, it reads more, or closes if the input has ended.
   * With `isOwed` it stays open for a half-closed peer, which still expects a reply.
   */
  next(isOwed = false): In | undefined {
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
      this.close({ kind: "protocol", error: cutOffBy(this.unread, end.error) });
    } else if (!(isOwed && this.isHalfClosed)) {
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
    writer.add(this.#encoding, message);
    const { maxUnsent } = this.#config;
    // A single message may exceed `maxUnsent`: its size does not show that the peer is slow.
    if (writer.length <= maxUnsent || before === 0) return true;
    const error = new Error(
      `Cannot send to ${this.stream.remoteAddress.uri}: ${writer.length} bytes are unsent, and ` +
        `maxUnsent is ${maxUnsent}; await ready() between sends, or raise maxUnsent`,
    );
    this.#stop({ kind: "overflow", error });
    // Deferred, so that no onClose runs in the middle of the sender's loop.
    queueMicrotask(() => this.#finish());
    this.#unsent += writer.stop();
    return false;
  }

  use(protocol: Protocol<In, Out>): void {
    this.#protocol = protocol;
    this.#encoding = this.#encodingOf(protocol);
    this.#reader.use(protocol);
  }

  setIdleTimeout(ms: number): void {
    this.#idle?.stop();
    const isWanted = ms !== Infinity && this.#phase === "open";
    this.#idle = isWanted ? new IdleTimer(ms, () => this.#onIdle(ms)) : undefined;
  }

  /** Only for an open stream of bytes. Flushes, and closes all but the stream, which it gives. */
  async release(withLastMessage: boolean): Promise<ByteStream> {
    const unread = (this.#reader as ReleasableReader<In>).release(withLastMessage);
    const { promise } = this.#release = Promise.withResolvers();
    this.close({ kind: "local" });
    await promise;
    return new ReleasedStream(this.stream as ByteStream, unread);
  }

  /** Only for an open, plain stream of bytes. From this call on, nothing passes unencrypted. */
  async startTls(prepare: () => Promise<Secure>): Promise<void> {
    const plain = this.stream as ByteStream;
    const early = (this.#reader as StreamReader<In>).handOver();
    const flushed = this.#writer.suspend();
    const { signal } = this.#upgrade = new AbortController();
    try {
      const [secure] = await Promise.all([prepare(), flushed]);
      const shaking = shakeHands(secure(plain, early), this.#config.handshakeTimeout, signal);
      this.stream = await shaking.catch((error) => {
        throw signal.aborted
          ? signal.reason
          : explain("start TLS with", plain.remoteAddress, error);
      });
      if (signal.aborted) this.stream.close();
      signal.throwIfAborted();
    } catch (thrown) {
      const error = asError(thrown);
      if (!signal.aborted) {
        this.#fail(error.name === "TimedOut" ? { kind: "timeout", error } : causeOf(error));
      }
      throw error;
    } finally {
      this.#upgrade = undefined;
    }
    this.#reader = this.#readerOf(this.stream);
    this.#writer.resume(this.stream);
    this.#idle?.touch();
    this.#closeWriteIfFlushed();
    this.#onInput();
  }

  /** Flushes, then closes the sending side. */
  end(): Promise<void> {
    if (this.#phase === "closed") return Promise.resolve();
    const { promise } = this.#ending ??= Promise.withResolvers();
    this.#stopSending();
    this.#closeWriteIfFlushed();
    return promise;
  }

  /** Flushes, then closes. What a peer sent before it closed can still be taken afterwards. */
  close(cause: Cause): void {
    this.#stop(cause);
    if (this.#phase !== "open") return;
    this.#phase = "closing";
    this.#idle?.stop();
    this.#setCloseDeadline();
    if (!this.#writer.isFlushed) this.#drain();
    this.end();
  }

  abort(cause: Cause): void {
    this.#stop(cause);
    this.#linger?.close();
    this.#linger = undefined;
    this.#finish();
  }

  /** Ends a close that takes too long. */
  giveUp(error: Error): void {
    const mayLose = this.#linger === undefined || this.#linger.heardPeer;
    if (mayLose && this.#phase !== "closed") this.#overrule({ kind: "timeout", error });
    this.#finish();
  }

  onWritten(): void {
    if (this.#phase === "closing") {
      this.#setCloseDeadline();
    } else if (this.#idle !== undefined) {
      // A peer that works through a backlog is alive. A small write only reaches the system's
      // buffer, so it counts only for a file.
      const hadBacklog = this.#hasBacklog;
      this.#hasBacklog = this.#writer.length > 0;
      const isFile = this.stream.localAddress.transport === "file";
      if (hadBacklog || this.#hasBacklog || isFile) this.#idle.touch();
    }
    if (this.#ending === undefined) this.#events.onOutput();
    else this.#closeWriteIfFlushed();
  }

  onWriteFailed(error: Error): void {
    const cause = this.writeFailure = causeOf(error);
    this.#unsent += this.#writer.stop();
    this.canSend = false;
    this.#ending?.resolve();
    if (this.#phase !== "open" || cause.kind !== "peer") return this.#fail(cause);
    if (
      error.name === "ConnectionReset" && !this.stream.tls && this.#reader instanceof StreamReader
    ) {
      this.#reader.wasReset(error);
    }
    this.#events.onOutput();
  }

  #readerOf(stream: ByteStream | DatagramStream): MessageReader<In> {
    const onInput = () => this.#onInput();
    if (isWebSocket(stream.localAddress)) {
      return new WebSocketReader(stream as ByteStream, this.#protocol, onInput);
    }
    return isDatagramStream(stream)
      ? new DatagramReader(stream, this.#protocol, onInput, this.#config.warn)
      : new StreamReader(stream, this.#protocol, onInput);
  }

  #encodingOf(protocol: Protocol<In, Out>): Protocol<unknown, Out> {
    const { stream } = this;
    if (!isWebSocket(stream.localAddress)) return protocol;
    if (!isMessageStream(stream)) return envelopesOf(protocol);
    return envelopesOf(protocol, (text) => {
      if (!this.#writer.isFlushed || !stream.trySend(text)) return false;
      this.#writer.written += weightOf(text);
      return true;
    });
  }

  #closeFrame(flushed: boolean): CloseFrame | undefined {
    if (!isWebSocket(this.stream.localAddress)) return undefined;
    return closeFrameFor(this.cause, flushed, this.farewell);
  }

  #fail(cause: Cause): void {
    this.#overrule(cause);
    this.abort(cause);
  }

  #stop(cause: Cause): void {
    if (cause.kind === "protocol" && this.#delivering) this.#overrule(cause);
    this.cause ??= cause;
    if (cause.kind !== "peer") this.#delivering = false;
    this.#stopSending();
  }

  #stopSending(): void {
    if (!this.canSend) return;
    this.canSend = false;
    this.#events.onOutput();
  }

  /** An orderly close that went wrong must not be reported as orderly. */
  #overrule(cause: Cause): void {
    if (this.cause?.error === undefined) this.cause = { ...this.cause, ...cause };
  }

  #fill(): void {
    if (this.#reader.waiting) return;
    this.#idle?.touch();
    this.#reader.fill();
  }

  #onInput(): void {
    if (this.#phase === "open") this.#events.onInput();
    else if (this.#linger !== undefined) this.#linger.onInput();
    else if (this.#phase === "closing") this.#drain();
  }

  /** Reads and drops input while closing, so that a peer stuck in a write gets to its reads. */
  #drain(): void {
    if (!this.#delivering) this.#reader.discard();
    if (!this.stream.readOnly) this.#reader.fill();
  }

  async #closeWriteIfFlushed(): Promise<void> {
    if (this.#ending === undefined || !this.#writer.isFlushed || this.isUpgrading) return;
    if (this.#release !== undefined) {
      // Later, so that no onClose runs inside the call.
      await null;
      return this.#finish(this.cause!.error === undefined);
    }
    // Output that was dropped must not be followed by an orderly end. A failure means that the peer
    // has gone, which is where this is heading anyway.
    if (this.#unsent === 0) {
      this.#writeClosed ??= this.stream.closeWrite(this.#closeFrame(true)).catch(() => {});
    }
    await this.#writeClosed;
    this.#ending.resolve();
    if (this.#phase !== "closing" || this.#linger !== undefined) return;
    const { written } = this.#writer;
    if (written === 0 || isDatagramStream(this.stream)) return this.#finish();
    const limits = { written, closeTimeout: this.#config.closeTimeout };
    this.#linger = new Linger(this.stream, this.#reader, limits, () => this.#finish());
    this.#linger.start();
  }

  #setCloseDeadline(): void {
    const { closeTimeout } = this.#config;
    clearTimeout(this.#closeTimer);
    this.#closeTimer = startTimer(closeTimeout, () => {
      const { uri } = this.stream.remoteAddress;
      const what = this.#linger ? `Waiting for ${uri} to close` : `Flushing to ${uri}`;
      this.giveUp(timedOut(what, "closeTimeout", closeTimeout));
      this.#linger?.close();
    });
  }

  #onIdle(idleTimeout: number): void {
    if (!this.#reader.waiting && this.#events.isBehind()) return;
    if (this.#config.onIdle !== undefined) return this.#events.onIdle();
    const what = `Waiting for input from ${this.stream.remoteAddress.uri}`;
    this.abort({ kind: "timeout", error: timedOut(what, "idleTimeout", idleTimeout) });
  }

  #finish(keepsStream = false): void {
    if (this.#phase === "closed") return;
    this.#phase = "closed";
    this.#idle?.stop();
    clearTimeout(this.#closeTimer);
    this.#unsent += this.#writer.stop() + (isMessageStream(this.stream) ? this.stream.dropped : 0);
    this.#ending?.resolve();
    this.#upgrade?.abort(closedError("start TLS with", this.stream, this.cause));
    if (keepsStream) {
      this.#release!.resolve();
    } else {
      this.#release?.reject(closedError("release", this.stream, this.cause));
      if (this.#linger === undefined) this.stream.close(this.#closeFrame(false));
      else this.#linger.detach();
    }
    this.#events.onClosed({ ...this.cause!, unsent: this.#unsent });
  }
}
