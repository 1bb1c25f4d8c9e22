import type { Payload } from "../../../protocols/message_form.ts";
import { OutputBuffer } from "../../../protocols/output_buffer.ts";
import type { Address } from "../../address.ts";
import type { TimerId } from "../../options.ts";
import type { CloseFrame, MessageStream } from "../stream.ts";
import { cannotWrite, GOING_AWAY, type WebSocketEnds, wentAway, WINDOW } from "./common.ts";
import { NativeWebSocket } from "./native.ts";

/** Milliseconds. Deno has no event for an upgrade whose client left before it was answered. */
const OPENING = 10_000;
/** The output that is kept until it opens. A further write waits for that. */
const MOST_HELD = 64 * 1024 * 1024;

/**
 * A WebSocket that opens once its HTTP handler has returned. That handler may be waiting for
 * whoever has the socket, so writing and closing do not wait for the opening.
 */
export class PendingWebSocket implements MessageStream {
  readonly localAddress: Address;
  readonly remoteAddress: Address;
  readonly subprotocol: string | undefined;
  readonly #ends: WebSocketEnds;
  readonly #held = new OutputBuffer();
  /** Resolves when it opens, or is closed before that. */
  readonly #outcome = Promise.withResolvers<void>();
  readonly #timer: TimerId;
  #open: NativeWebSocket | undefined;
  /** Set if it was closed before it opened. */
  #end: { frame: CloseFrame; error?: Error } | undefined;

  constructor(ends: WebSocketEnds) {
    this.localAddress = ends.localAddress;
    this.remoteAddress = ends.remoteAddress;
    this.subprotocol = ends.subprotocol;
    this.#ends = ends;
    this.#timer = setTimeout(() => this.fail(wentAway(`no upgrade within ${OPENING} ms`)), OPENING);
    Deno.unrefTimer(this.#timer);
  }

  get dropped(): number {
    return this.#open?.dropped ?? (this.#end?.error ? this.#held.length : 0);
  }

  /** Takes the socket that Deno is about to open. */
  attach(socket: WebSocket): void {
    socket.onerror = () => this.fail(wentAway("the upgrade failed"));
    socket.onopen = () => {
      const open = new NativeWebSocket(socket, this.#ends);
      const held = this.#held;
      // A first write accepts all bytes. If it fails, the next read reports the error.
      if (held.length > 0 && !this.#end?.error) open.write(held.peek(Infinity)).catch(() => {});
      held.clear();
      if (this.#end !== undefined) return open.close(this.#end.frame);
      this.#open = open;
      this.#settle();
    };
  }

  fail(error: Error): void {
    this.#end ??= { frame: { code: 1008, reason: "timed out" }, error };
    this.#settle();
  }

  readMessages(): Promise<Payload[] | null> {
    return this.#open?.readMessages() ?? this.#whenOpen((open) => open.readMessages());
  }

  read(into: Uint8Array): Promise<number | null> {
    return this.#open?.read(into) ?? this.#whenOpen((open) => open.read(into));
  }

  trySend(text: string): boolean {
    return this.#open !== undefined && this.#open.trySend(text);
  }

  write(bytes: Uint8Array): Promise<number> {
    return this.#open?.write(bytes) ?? this.#hold(bytes);
  }

  closeWrite(frame?: CloseFrame): Promise<void> {
    return this.#open?.closeWrite(frame) ?? Promise.resolve(this.close(frame));
  }

  unref(): void {
    this.close();
  }

  close(frame = GOING_AWAY): void {
    if (this.#open !== undefined) return this.#open.close(frame);
    this.#end ??= { frame };
    this.#settle();
  }

  async #hold(bytes: Uint8Array): Promise<number> {
    const { length } = this.#held;
    if (length >= MOST_HELD) await this.#outcome.promise;
    // Yields, so that an endless sender cannot keep the HTTP handler from returning.
    else if (length >= WINDOW) await new Promise((resolve) => setTimeout(resolve));
    if (this.#open !== undefined) return await this.#open.write(bytes);
    if (this.#end !== undefined) throw this.#end.error ?? cannotWrite();
    this.#held.bytes(bytes);
    return bytes.length;
  }

  async #whenOpen<T>(read: (open: NativeWebSocket) => Promise<T>): Promise<T | null> {
    await this.#outcome.promise;
    if (this.#end?.error) throw this.#end.error;
    return this.#open === undefined ? null : await read(this.#open);
  }

  #settle(): void {
    clearTimeout(this.#timer);
    this.#outcome.resolve();
  }
}
