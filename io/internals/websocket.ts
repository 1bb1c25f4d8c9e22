// What a WebSocket's public interface lacks: it cannot stop reading, let go of a peer that does not
// answer, ping as a client, or close with a code of the protocol's own. Deno can, through fields
// that are not public. Each control does less, and no harm, where it does not find them.

import type { Payload } from "../../protocols/message_form.ts";
import { core, slotOf } from "./core.ts";

type Slots = Record<symbol, unknown>;

const SERVER_ROLE = 0;
/** Seconds, and near the most that a timer takes. */
const VERY_LONG = 2_000_000;

let slots: ReturnType<typeof findSlots> | undefined;

function findSlots(socket: WebSocket) {
  return {
    state: slotOf(socket, "[[readyState]]"),
    role: slotOf(socket, "[[role]]"),
    resource: slotOf(socket, "[[rid]]"),
    pingTimeout: slotOf(socket, "[[idleTimeout]]"),
    pingTimer: slotOf(socket, "[[idleTimeoutTimeout]]"),
    readLoop: slotOf(WebSocket.prototype, "[[eventLoop]]"),
    restartPings: slotOf(WebSocket.prototype, "[[serverHandleIdleTimeout]]"),
  };
}

export class WebSocketControls {
  readonly #socket: WebSocket & Slots;
  readonly #slots: ReturnType<typeof findSlots>;
  /** Set from a pause until the next microtask that uses the socket. */
  #feignsClosed = false;

  constructor(socket: WebSocket) {
    this.#socket = socket as WebSocket & Slots;
    this.#slots = slots ??= findSlots(socket);
  }

  get isOpen(): boolean {
    return this.#feignsClosed || this.#socket.readyState === WebSocket.OPEN;
  }

  /**
   * Deno's reading throws at a text that is too long for a string, where nobody could catch it, and
   * that ends the process. Only from a listener for "open".
   */
  catchReadErrors(onError: (error: unknown) => void): void {
    const socket = this.#socket;
    const { readLoop } = this.#slots;
    const read = socket[readLoop];
    if (typeof read !== "function") return;
    socket[readLoop] = () => Promise.resolve(read.call(socket)).catch(onError);
  }

  /** Stops reading and pinging. Only from a listener for "message". Tells whether it could. */
  pause(): boolean {
    const socket = this.#socket;
    const { state, readLoop } = this.#slots;
    if (socket[state] !== WebSocket.OPEN || typeof socket[readLoop] !== "function") return false;
    // Not 0, since a ping that is still being written would then have no time for its answer.
    if (!this.#resetPings(VERY_LONG)) return false;
    // Deno's read loop checks this state when the listener returns, and ends if it is CLOSED.
    socket[state] = WebSocket.CLOSED;
    this.#feignsClosed = true;
    queueMicrotask(() => this.#stopFeigning());
    return true;
  }

  send(payload: Payload): void {
    this.#stopFeigning();
    this.#socket.send(payload);
  }

  resume(): void {
    queueMicrotask(() => this.#call(this.#slots.readLoop));
  }

  /** From now, pings after half of `seconds` without input, and gives up after all. 0 for never. */
  pingWithin(seconds: number): void {
    if (this.#resetPings(seconds)) this.#call(this.#slots.restartPings);
  }

  /** Sends the frame, and goes on reading until the peer's comes. */
  sendClose({ code, reason }: { code: number; reason: string }): void {
    const socket = this.#socket;
    const { role, state } = this.#slots;
    this.#stopFeigning();
    if (!(role in socket && state in socket)) {
      try {
        return socket.close(code, reason);
      } catch {
        // A client may use only 1000, and 3000 to 4999.
        return socket.close(code + 3000, reason);
      }
    }
    const before = { [role]: socket[role], [state]: socket[state] };
    socket[role] = SERVER_ROLE;
    socket.close(code, reason);
    // A server that is closing hangs up at the next message, and that reset destroys our output.
    Object.assign(socket, before);
  }

  /** Closes the connection, as soon as Deno has written what it was given. */
  release(): void {
    const resource = this.#socket[this.#slots.resource];
    if (resource === undefined || core.tryClose === undefined) return;
    // Deno would panic at the next use of a socket that seems open.
    this.#feignsClosed = false;
    this.#socket[this.#slots.state] = WebSocket.CLOSED;
    core.tryClose(resource);
  }

  #resetPings(seconds: number): boolean {
    if (core.cancelTimer === undefined) return false;
    const socket = this.#socket;
    const { pingTimeout, pingTimer } = this.#slots;
    if (socket[pingTimer]) core.cancelTimer(socket[pingTimer]);
    socket[pingTimer] = undefined;
    socket[pingTimeout] = seconds;
    return true;
  }

  /** A socket that seems closed would drop what it is given, and say nothing. */
  #stopFeigning(): void {
    if (!this.#feignsClosed) return;
    this.#feignsClosed = false;
    this.#socket[this.#slots.state] = WebSocket.OPEN;
  }

  #call(method: symbol): void {
    (this.#socket[method] as (() => void) | undefined)?.call(this.#socket);
  }
}
