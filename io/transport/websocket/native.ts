import { setImmediate } from "node:timers";
import { messageOf, printable } from "../../../protocols/checks.ts";
import { InputBuffer } from "../../../protocols/input_buffer.ts";
import type { Payload } from "../../../protocols/message_form.ts";
import { OutputBuffer } from "../../../protocols/output_buffer.ts";
import type { Address } from "../../address.ts";
import { WebSocketControls } from "../../internals/websocket.ts";
import type { TimerId } from "../../options.ts";
import type { CloseFrame, MessageStream } from "../stream.ts";
import {
  badFrame,
  cannotWrite,
  closedByPeer,
  GOING_AWAY,
  PARTING,
  PING_TIMEOUT,
  type WebSocketEnds,
  wentAway,
  WINDOW,
} from "./common.ts";
import { EnvelopeDecoder, weightOf, writeEnvelope } from "./envelope.ts";

/** The input that may wait if reading cannot be paused. The connection closes then. */
const MOST_UNREAD = 128 * 1024 * 1024;
const LONGEST_POLL = 20;
/** Deno's errors about what the peer sent. It has hung up by then, without a close frame. */
const BAD_FRAME = /too large|utf-?8|invalid|reserved bits|fragmented/i;
const settled = Promise.resolve();

/** Deno's own WebSocket as a stream of envelopes: a client's, or one that `Deno.serve` upgraded. */
export class NativeWebSocket implements MessageStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly subprotocol: string | undefined;
  dropped = 0;
  readonly #socket: WebSocket;
  readonly #controls: WebSocketControls;
  readonly #pingTimeout: number;
  readonly #envelopes = new EnvelopeDecoder();
  #received: Payload[] = [];
  #receivedWeight = 0;
  /** What `read` has yet to give of the messages that it took. */
  #incoming: OutputBuffer | undefined;
  /** What has been written of a message that is not whole yet. */
  #outgoing: InputBuffer | undefined;
  /** Bytes given to Deno since it last had none left to write. */
  #handedOver = 0;
  /** What `trySend` has taken since the last look at whether the peer had closed. */
  #unconfirmed = 0;
  #onInput: (() => void) | undefined;
  #end: { error?: Error } | undefined;
  #paused = false;
  #closeSent = false;
  #closed = false;
  #partingTimer: TimerId;

  /** Only from a listener for "open". */
  constructor(socket: WebSocket, ends: WebSocketEnds) {
    this.localAddress = ends.localAddress;
    this.remoteAddress = ends.remoteAddress;
    this.subprotocol = ends.subprotocol;
    this.#socket = socket;
    this.#controls = new WebSocketControls(socket);
    this.#pingTimeout = ends.keepAlive ? PING_TIMEOUT : 0;
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => this.#onMessage(data);
    socket.onerror = (event) => this.#onError(printable((event as ErrorEvent).message ?? ""));
    socket.onclose = (frame) => this.#finish(this.#closeSent ? undefined : closedByPeer(frame));
    this.#controls.catchReadErrors((error) => {
      this.#sendClose({ code: 1009, reason: "message too big" });
      this.#controls.release();
      this.#finish(badFrame(messageOf(error)));
    });
    this.#controls.pingWithin(this.#pingTimeout);
  }

  readMessages(): Promise<Payload[] | null> {
    return new Promise((resolve, reject) => {
      const settle = () => {
        this.#onInput = undefined;
        if (this.#received.length > 0) resolve(this.#take());
        else if (this.#end!.error) reject(this.#end!.error);
        else resolve(null);
      };
      if (this.#received.length > 0 || this.#end !== undefined) settle();
      else this.#onInput = settle;
    });
  }

  async read(into: Uint8Array): Promise<number | null> {
    const incoming = this.#incoming ??= new OutputBuffer();
    if (incoming.length === 0) {
      const payloads = await this.readMessages();
      if (payloads === null) return null;
      for (const payload of payloads) writeEnvelope(payload, incoming);
    }
    return incoming.moveTo(into);
  }

  trySend(text: string): boolean {
    if (this.#end !== undefined || this.#closed || this.#handedOver >= WINDOW) return false;
    this.#controls.send(text);
    this.#handedOver += weightOf(text);
    if (this.#unconfirmed === 0) settled.then(this.#confirm);
    this.#unconfirmed += text.length || 1;
    return true;
  }

  async write(bytes: Uint8Array): Promise<number> {
    if (this.#handedOver >= WINDOW) await this.#drained();
    if (this.#end !== undefined || this.#closed) throw cannotWrite();
    const outgoing = this.#outgoing ??= new InputBuffer();
    outgoing.append(bytes);
    for (let payload; (payload = this.#envelopes.next(outgoing)) !== undefined;) {
      this.#controls.send(payload);
    }
    this.#handedOver += bytes.length;
    // An idle connection must not keep the room that a large message took.
    if (outgoing.length === 0 && this.#handedOver >= WINDOW) this.#outgoing = undefined;
    await settled;
    if (this.#peerHasClosed) throw cannotWrite();
    return bytes.length;
  }

  async closeWrite(frame = GOING_AWAY): Promise<void> {
    await this.#drained();
    this.#sendClose(frame);
    // Deno writes it in a later turn, and an exit or a server's shutdown before that would lose it.
    await new Promise((go) => setTimeout(go));
  }

  unref(): void {
    this.close();
  }

  close(frame = GOING_AWAY): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#received = [];
    this.#incoming = undefined;
    if (this.#end !== undefined) return;
    this.#sendClose(frame);
    this.#resume();
    this.#partingTimer = setTimeout(() => this.#controls.release(), PARTING);
  }

  /** Deno drops output once it has read a close frame, and shows that only a microtask later. */
  get #peerHasClosed(): boolean {
    return !this.#closeSent && !this.#controls.isOpen;
  }

  readonly #confirm = (): void => {
    if (this.#peerHasClosed) this.dropped += this.#unconfirmed;
    this.#unconfirmed = 0;
  };

  #sendClose(frame: CloseFrame): void {
    if (this.#closeSent || this.#end !== undefined) return;
    this.#closeSent = true;
    this.#controls.pingWithin(0);
    this.#controls.sendClose(frame);
  }

  /** A WebSocket has no event for this. */
  async #drained(): Promise<void> {
    let polls = 0;
    for (; this.#socket.bufferedAmount > 0 && !this.#closed; polls++) {
      const delay = Math.min(polls - 1, LONGEST_POLL);
      await new Promise((go) => delay > 0 ? setTimeout(go, delay) : setImmediate(go));
    }
    this.#handedOver = 0;
    // A peer that works through a backlog is alive, and a ping would wait behind that.
    if (polls > 2) this.#restartPings();
  }

  #take(): Payload[] {
    const payloads = this.#received;
    this.#received = [];
    this.#receivedWeight = 0;
    this.#resume();
    return payloads;
  }

  #resume(): void {
    if (!this.#paused || this.#end !== undefined) return;
    this.#paused = false;
    this.#controls.resume();
    this.#restartPings();
  }

  /** While reading is paused, a pong would not be seen. */
  #restartPings(): void {
    const isOver = this.#closeSent || this.#end !== undefined;
    if (isOver || !this.#paused) this.#controls.pingWithin(isOver ? 0 : this.#pingTimeout);
  }

  #onMessage(data: string | ArrayBuffer): void {
    if (this.#closed || this.#end !== undefined) return;
    const payload = typeof data === "string" ? data : new Uint8Array(data);
    this.#received.push(payload);
    this.#receivedWeight += weightOf(payload);
    this.#onInput?.();
    if (this.#receivedWeight < WINDOW) return;
    this.#paused = this.#controls.pause();
    if (this.#paused || this.#receivedWeight < MOST_UNREAD) return;
    this.#sendClose({ code: 1008, reason: "too much input" });
    this.#finish(new Error(`More than ${MOST_UNREAD} bytes of input were waiting`));
  }

  #onError(message: string): void {
    this.#finish(BAD_FRAME.test(message) ? badFrame(message) : wentAway(message));
  }

  #finish(error: Error | undefined): void {
    this.#end ??= { error };
    this.#restartPings();
    clearTimeout(this.#partingTimer);
    this.#onInput?.();
  }
}
