import { setImmediate } from "node:timers";
import { printable } from "../../protocols/checks.ts";
import { InputBuffer } from "../../protocols/input_buffer.ts";
import type { Payload } from "../../protocols/message_form.ts";
import { ProtocolError } from "../../protocols/mod.ts";
import { OutputBuffer } from "../../protocols/output_buffer.ts";
import type { Address } from "../address.ts";
import type { TimerId } from "../options.ts";
import { readEnvelope, weightOf, writeEnvelope } from "./envelope.ts";
import type { CloseFrame, MessageStream } from "./stream.ts";
import { WebSocketControls } from "./websocket_controls.ts";

/** The bytes that may wait in each direction, beyond one message. */
const WINDOW = 256 * 1024;
/** The same for input, if reading cannot be paused. The connection closes then. */
const MOST_UNREAD = 128 * 1024 * 1024;
/** Seconds. A ping goes out halfway. */
export const PING_TIMEOUT = 30;
/** Milliseconds. Deno has no event for an upgrade whose client left before it was answered. */
const OPENING = 10_000;
/** Milliseconds in which a peer may answer the close frame, once nobody waits for that. */
const PARTING = 1000;
const LONGEST_POLL = 20;
const ORDERLY_CODES = [1000, 1001, 1005];
/** Deno's errors about what the peer sent. It has hung up by then, without a close frame. */
const BAD_FRAME = /too large|utf-?8|invalid|reserved bits|fragmented/i;
const GOING_AWAY: CloseFrame = { code: 1001, reason: "going away" };

export interface WebSocketEnds {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly keepAlive: boolean;
  /** Called once, when it is closed. */
  onRelease?(): void;
}

/** A WebSocket, open or about to be, as a stream of envelopes. */
export class WebSocketStream implements MessageStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly #socket: WebSocket;
  readonly #controls: WebSocketControls;
  readonly #pingTimeout: number;
  #received: Payload[] = [];
  #receivedWeight = 0;
  /** What `read` has yet to give of the messages that it took. */
  #incoming: OutputBuffer | undefined;
  /** What has been written of a message that is not whole yet. */
  #outgoing: InputBuffer | undefined;
  /** Bytes given to Deno since it last had none left to write. */
  #handedOver = 0;
  #opening: PromiseWithResolvers<void> | undefined;
  #onInput: (() => void) | undefined;
  #onRelease: (() => void) | undefined;
  #end: { error?: Error } | undefined;
  #paused = false;
  #closeSent = false;
  #closed = false;
  /** Limits the opening, and then the parting. */
  #timer: TimerId;

  constructor(socket: WebSocket, ends: WebSocketEnds) {
    this.localAddress = ends.localAddress;
    this.remoteAddress = ends.remoteAddress;
    this.#socket = socket;
    this.#controls = new WebSocketControls(socket);
    this.#pingTimeout = ends.keepAlive ? PING_TIMEOUT : 0;
    this.#onRelease = ends.onRelease;
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }) => this.#onMessage(data);
    socket.onerror = (event) => this.#onError((event as ErrorEvent).message ?? "");
    socket.onclose = (event) => this.#onClose(event);
    if (socket.readyState === WebSocket.OPEN) {
      this.#controls.pingWithin(this.#pingTimeout);
    } else {
      this.#opening = Promise.withResolvers();
      socket.onopen = () => this.#end === undefined ? this.#endOpening() : this.#turnAway();
      this.#timer = setTimeout(() => this.#onError(`no upgrade within ${OPENING} ms`), OPENING);
      Deno.unrefTimer(this.#timer);
    }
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
    const bytes = incoming.peek(into.length);
    into.set(bytes);
    incoming.consume(bytes.length);
    return bytes.length;
  }

  trySend(text: string): boolean {
    const isOpen = this.#opening === undefined && this.#end === undefined && !this.#closed;
    if (!isOpen || this.#handedOver >= WINDOW) return false;
    this.#controls.send(text);
    this.#handedOver += weightOf(text);
    return true;
  }

  async write(bytes: Uint8Array): Promise<number> {
    if (this.#opening !== undefined) await this.#opening.promise;
    if (this.#handedOver >= WINDOW) await this.#drained();
    if (this.#end !== undefined || this.#closed) {
      throw this.#end?.error ?? new Deno.errors.BrokenPipe("The WebSocket is closed");
    }
    const outgoing = this.#outgoing ??= new InputBuffer();
    outgoing.append(bytes);
    for (let payload; (payload = readEnvelope(outgoing)) !== undefined;) {
      this.#controls.send(payload);
    }
    this.#handedOver += bytes.length;
    // An idle connection must not keep the room that a large message took.
    if (outgoing.length === 0 && this.#handedOver >= WINDOW) this.#outgoing = undefined;
    return bytes.length;
  }

  async closeWrite(frame = GOING_AWAY): Promise<void> {
    await this.#opening?.promise;
    await this.#drained();
    this.#sendClose(frame);
  }

  unref(): void {
    this.close();
  }

  close(frame = GOING_AWAY): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#onRelease?.();
    this.#received = [];
    this.#incoming = undefined;
    if (this.#opening === undefined) this.#part(frame);
    else this.#opening.promise.then(() => this.#part(frame));
  }

  #part(frame: CloseFrame): void {
    if (this.#end !== undefined) return;
    this.#sendClose(frame);
    this.#resume();
    this.#timer = setTimeout(() => this.#controls.release(), PARTING);
  }

  /** For one that opens after it was given up. */
  #turnAway(): void {
    this.#controls.sendClose({ code: 1008, reason: "timed out" });
    this.#timer = setTimeout(() => this.#controls.release(), PARTING);
  }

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
    const detail = printable(message || "the upgrade failed");
    this.#finish(
      BAD_FRAME.test(message)
        ? new ProtocolError(`Cannot read from the WebSocket: ${detail}`)
        : new Deno.errors.ConnectionReset(`The peer went away: ${detail}`),
    );
  }

  #onClose({ code, reason }: CloseEvent): void {
    if (this.#closeSent || ORDERLY_CODES.includes(code)) return this.#finish(undefined);
    const why = reason === "" ? "" : ` (${printable(reason)})`;
    const error = new Deno.errors.ConnectionAborted(`The peer closed with code ${code}${why}`);
    this.#finish(Object.assign(error, { code }));
  }

  #finish(error: Error | undefined): void {
    this.#end ??= { error };
    this.#restartPings();
    this.#endOpening();
    this.#onInput?.();
  }

  #endOpening(): void {
    clearTimeout(this.#timer);
    this.#opening?.resolve();
    this.#opening = undefined;
  }
}
