import { checkProtocol } from "../../protocols/checks.ts";
import type { Protocol } from "../../protocols/mod.ts";
import type { Address } from "../address.ts";
import { type CallbackEvents, Callbacks } from "./callbacks.ts";
import { closedError } from "./causes.ts";
import { closeFrameOf } from "./close_frames.ts";
import { Session, type SessionEvents } from "./session.ts";
import { asError, ClosedError, failure } from "../errors.ts";
import type { Socket } from "../socket.ts";
import { socketFor } from "../transport/held_sockets.ts";
import type { ByteStream, CloseFrame, DatagramStream } from "../transport/stream.ts";
import { GOING_AWAY } from "../transport/websocket/common.ts";
import type { Resource } from "../owner.ts";
import {
  type ConnectionConfig,
  duration,
  SHUTDOWN_TIMEOUT,
  startTimer,
  type TimerId,
} from "../options.ts";
import { StallWatch } from "./stall_watch.ts";
import type { ClientTlsOptions, ServerTlsOptions, TlsDetails } from "../tls_types.ts";
import { prepareTls, whyNoRelease, whyNoTls } from "./handover.ts";
import type { CloseReason, Connection } from "../types.ts";
import { readableOf, writableOf } from "./web_streams.ts";

/** Gets the next stream of a connection that reconnects, or rejects if there will be none. */
type Redial = (signal: AbortSignal) => Promise<ByteStream | DatagramStream>;

interface ConnectionHooks<In, Out> {
  redial?: Redial;
  /** Set for a client: the address as it was given. */
  dialed?: Address;
  /** Called when it has ended for good, before `onClose`. */
  onEnded?(connection: LiveConnection<In, Out>): void;
}

/**
 * A connection over one session after another. It hands their messages to `onMessage` or to an
 * iterator. Nothing that a caller can await here waits for a callback's turn with the owner,
 * because the caller may be holding that turn.
 */
export class LiveConnection<In, Out> implements Connection<In, Out>, SessionEvents, CallbackEvents {
  readonly resource: Resource = {
    isConnection: true,
    close: () => this.#shutDown(),
    abort: () => this.abort(),
  };
  readonly #config: ConnectionConfig<In, Out>;
  readonly #hooks: ConnectionHooks<In, Out>;
  readonly #callbacks: Callbacks;
  readonly #closed = Promise.withResolvers<CloseReason>();
  readonly #ended = Promise.withResolvers<CloseReason>();
  readonly #readers: PromiseWithResolvers<IteratorResult<In>>[] = [];
  #session: Session<In, Out>;
  #reason: CloseReason | undefined;
  #closing = false;
  #dispatching = false;
  /** Whether a message that is waiting for the owner's turn should still be delivered. */
  #delivering = false;
  #idling = false;
  #iterating = false;
  #redialing: AbortController | undefined;
  #stallWatch: StallWatch | undefined;
  #room: PromiseWithResolvers<void> | undefined;
  #readable: ReadableStream<In> | undefined;
  #writable: WritableStream<Out> | undefined;
  #shutdownTimer: TimerId;
  #answerTimer: TimerId;

  /** Throws, with the stream closed, if the owner has stopped. Call `start` next. */
  constructor(
    stream: ByteStream | DatagramStream,
    config: ConnectionConfig<In, Out>,
    hooks: ConnectionHooks<In, Out> = {},
  ) {
    this.#config = config;
    this.#hooks = hooks;
    this.#callbacks = new Callbacks(config.owner, this);
    this.#session = new Session(stream, config, this);
    config.owner.keep(this.resource);
  }

  start(): void {
    const { onOpen } = this.#config;
    if (onOpen) this.#callbacks.notify(() => onOpen(this), this.#pushes);
    this.onInput();
  }

  get localAddress(): Address {
    return this.#session.stream.localAddress;
  }

  get remoteAddress(): Address {
    return this.#session.stream.remoteAddress;
  }

  get alpnProtocol(): string | undefined {
    return this.#session.stream.alpnProtocol;
  }

  get subprotocol(): string | undefined {
    return this.#session.stream.subprotocol;
  }

  get unsent(): number {
    return this.#session.unsent;
  }

  get tls(): TlsDetails | undefined {
    return this.#session.stream.tls;
  }

  get closed(): Promise<CloseReason> {
    if (this.#stallWatch === undefined && this.#reason === undefined && !this.#hooks.redial) {
      this.#stallWatch = new StallWatch(this.#session, this.#config, this.#closed.resolve);
      this.#watchForStall();
    }
    return this.#closed.promise;
  }

  get readable(): ReadableStream<In> {
    return this.#readable ??= readableOf(this);
  }

  get writable(): WritableStream<Out> {
    return this.#writable ??= writableOf(this);
  }

  get #pushes(): boolean {
    return this.#config.onMessage !== undefined;
  }

  send(message: Out): boolean {
    return this.#session.send(message);
  }

  ready(): Promise<void> {
    if (this.#session.hasRoom) return Promise.resolve();
    const { promise } = this.#room ??= Promise.withResolvers();
    this.#checkRoom();
    return promise;
  }

  switchProtocol<NewIn, NewOut>(protocol: Protocol<NewIn, NewOut>): Connection<NewIn, NewOut> {
    checkProtocol(protocol);
    this.#session.use(protocol as unknown as Protocol<In, Out>);
    // Bytes that were half a frame may be a whole one now.
    queueMicrotask(() => this.onInput());
    return this as unknown as Connection<NewIn, NewOut>;
  }

  setIdleTimeout(ms: number): void {
    this.#session.setIdleTimeout(duration("idleTimeout", ms));
  }

  async release(): Promise<Socket> {
    const refusal = whyNoRelease(this.#session);
    if (refusal !== undefined) throw refusal;
    this.#closing = true;
    return socketFor(this.#config.owner, await this.#session.release(this.#delivering));
  }

  startTls(tls?: ClientTlsOptions | ServerTlsOptions): Promise<void> {
    const refusal = whyNoTls(this.#session);
    if (refusal !== undefined) return Promise.reject(refusal);
    this.#delivering = false;
    const started = this.#session.startTls(() => prepareTls(this, this.#hooks.dialed, tls));
    // A peer can make this reject, and that must not end a process that relies on `onClose`.
    started.catch(() => {});
    return started;
  }

  end(): Promise<void> {
    const isFile = this.localAddress.transport === "file";
    if (!isFile) return this.#session.end();
    // A file has one direction only.
    return this.#session.stream.readOnly ? Promise.resolve() : this.close().then(() => {});
  }

  close(options?: Partial<CloseFrame>): Promise<CloseReason> {
    const farewell = options === undefined ? undefined : closeFrameOf(options);
    if (!this.#closing) this.#session.farewell = farewell;
    this.#closing = true;
    this.#session.close({ kind: "local" });
    this.#stopRedialing();
    return this.#ended.promise;
  }

  abort(): void {
    this.#closing = true;
    this.#session.abort({ kind: "local" });
    this.#stopRedialing();
  }

  /** Closes at once to make room for another peer. */
  evict(error: Error): void {
    this.#session.abort({ kind: "overflow", error });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  [Symbol.asyncIterator](): AsyncIterableIterator<In> {
    if (this.#pushes) {
      throw new TypeError(
        "Cannot read from the connection: its messages go to onMessage; leave that out to iterate",
      );
    }
    return {
      next: () => {
        const reader = Promise.withResolvers<IteratorResult<In>>();
        this.#readers.push(reader);
        this.#iterating = true;
        this.#stallWatch?.progressed();
        this.onInput();
        return reader.promise;
      },
      return: () => {
        this.#iterating = false;
        // A pending read would otherwise swallow the next message.
        for (const reader of this.#readers.splice(0)) {
          reader.resolve({ done: true, value: undefined });
        }
        this.onInput();
        return Promise.resolve({ done: true, value: undefined });
      },
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }

  onInput(): void {
    if (this.#dispatching) return;
    this.#dispatching = true;
    if (this.#pushes) this.#push();
    else this.#serveReaders();
    this.#dispatching = false;
    if (this.#stallWatch !== undefined) this.#watchForStall();
  }

  #push(): void {
    const callbacks = this.#callbacks;
    const session = this.#session;
    for (let message; callbacks.pending === 0 && (message = session.next()) !== undefined;) {
      this.#delivering = true;
      callbacks.run(LiveConnection.#deliver, message, this);
    }
  }

  // Static, so that a message costs no closure.
  static #deliver<In, Out>(message: In, connection: LiveConnection<In, Out>): unknown {
    connection.#callbacks.started();
    if (connection.#closing || !connection.#delivering) return undefined;
    connection.#delivering = false;
    return connection.#config.onMessage!(message, connection);
  }

  #serveReaders(): void {
    const session = this.#session;
    const readers = this.#readers;
    // A loop in `onOpen` may still reply after the input ends. With `reconnect`, the loop outlives
    // each stream.
    const isOwed = this.#callbacks.pending > 0 && !this.#hooks.redial;
    for (let value; readers.length > 0 && (value = session.next(isOwed)) !== undefined;) {
      readers.shift()!.resolve({ done: false, value });
    }
    if (readers.length > 0 && session.isHalfClosed) {
      for (const reader of readers.splice(0)) reader.resolve({ done: true, value: undefined });
      this.#iterating = false;
      this.#awaitAnswer();
    }
    if (this.#reason !== undefined) {
      // Bad input from a peer that has closed is found only when that input is decoded.
      const { kind, error } = session.cause?.kind === "protocol" ? session.cause : this.#reason;
      for (const reader of readers.splice(0)) {
        if (kind === "peer" || kind === "local") reader.resolve({ done: true, value: undefined });
        else reader.reject(error);
      }
    } else if (!this.#iterating) {
      // Nobody is reading, but the peer's close must still be noticed.
      session.readAhead(1);
      const end = session.inputEnd;
      if (end && session.unread === 0 && this.#callbacks.pending === 0) session.close(end);
    }
  }

  /**
   * Limits the wait for a reply to a half-closed peer, since the callback may be waiting for
   * `onClose`.
   */
  #awaitAnswer(): void {
    clearTimeout(this.#answerTimer);
    const close = () => this.#session.close({ kind: "peer" });
    this.#answerTimer = startTimer(this.#config.closeTimeout, close);
  }

  #watchForStall(): void {
    const { queued, pending } = this.#callbacks;
    const stalled = this.#pushes ? queued > 0 : this.#readers.length === 0;
    if (stalled) {
      this.#stallWatch!.stalled(this.#iterating ? "reader" : pending > 0 ? "callback" : "nobody");
    }
  }

  isBehind(): boolean {
    return this.#pushes || this.#iterating;
  }

  onIdle(): void {
    // Calls of `onIdle` must not pile up while one is slow, or waits for the owner's turn.
    if (this.#idling || (this.#pushes && this.#callbacks.pending > 0)) return;
    const session = this.#session;
    this.#idling = true;
    const onIdle = () => session.cause === undefined && this.#config.onIdle!(this);
    Promise.resolve(this.#callbacks.call(onIdle)).then(() => this.#idling = false);
  }

  onOutput(): void {
    const { writeFailure, cause } = this.#session;
    // A new stream must not wait until the old one's input has been handled.
    if (writeFailure && !cause && this.#hooks.redial) this.#session.abort(writeFailure);
    if (this.#room !== undefined) this.#checkRoom();
    if (this.#answerTimer !== undefined && this.#reason === undefined) this.#awaitAnswer();
  }

  #checkRoom(): void {
    const { hasRoom, canSend, cause, writeFailure, stream } = this.#session;
    if (hasRoom) {
      this.#room?.resolve();
    } else if (canSend || (this.#hooks.redial && !this.#closing && this.#reason === undefined)) {
      return;
    } else {
      this.#room?.reject(closedError("send to", stream, this.#reason ?? cause ?? writeFailure));
    }
    this.#room = undefined;
  }

  onCallbackStarted(): void {
    this.#stallWatch?.progressed();
  }

  onCallbackFailed(thrown: unknown): void {
    const error = asError(thrown);
    // An error that only says that the connection has closed is not reported again.
    const session = this.#session;
    if (error instanceof ClosedError && !session.canSend && !session.stream.readOnly) return;
    const what = `A callback of the connection with ${this.remoteAddress.uri} threw`;
    this.#config.warn(failure(what, error), error);
    session.close({ kind: "error", error });
  }

  onCallbacksDone(): void {
    this.onInput();
  }

  onClosed(reason: CloseReason): void {
    const { onClose, warn } = this.#config;
    const { redial } = this.#hooks;
    const observed = onClose || this.#stallWatch || this.#iterating || this.#closing;
    if (
      !observed && reason.kind !== "peer" && reason.kind !== "timeout" && reason.kind !== "error"
    ) {
      warn(failure(`Closed the connection with ${this.remoteAddress.uri}`, reason.error));
    }
    if (redial && !this.#closing) this.#reconnect(redial);
    else this.#end(reason);
    if (onClose) this.#callbacks.notify(() => onClose(reason, this), this.#pushes);
  }

  async #reconnect(redial: Redial): Promise<void> {
    const { signal } = this.#redialing = new AbortController();
    let stream;
    try {
      stream = await redial(signal);
    } catch (error) {
      if (!signal.aborted) this.#end({ kind: "error", error: asError(error), unsent: 0 });
      return;
    }
    if (signal.aborted) return stream.close();
    this.#redialing = undefined;
    this.#session = new Session(stream, this.#config, this);
    this.start();
    this.onOutput();
  }

  #stopRedialing(): void {
    if (this.#redialing === undefined || this.#reason !== undefined) return;
    this.#redialing.abort();
    this.#end({ kind: "local", unsent: 0 });
  }

  #shutDown(): Promise<CloseReason> {
    const ended = this.close(GOING_AWAY);
    if (this.#reason !== undefined) return ended;
    this.#shutdownTimer ??= setTimeout(() => {
      const message = `Cannot flush to ${this.remoteAddress.uri}: it did not take the rest of ` +
        `the output within ${SHUTDOWN_TIMEOUT} ms of the shutdown`;
      this.#session.giveUp(new Deno.errors.TimedOut(message));
    }, SHUTDOWN_TIMEOUT);
    return ended;
  }

  #end(reason: CloseReason): void {
    this.#reason = reason;
    clearTimeout(this.#shutdownTimer);
    clearTimeout(this.#answerTimer);
    this.#stallWatch?.stop();
    this.#config.owner.release(this.resource);
    this.#hooks.onEnded?.(this);
    this.#closed.resolve(reason);
    this.#ended.resolve(reason);
    this.#checkRoom();
    if (this.#readers.length > 0) queueMicrotask(() => this.onInput());
  }
}
