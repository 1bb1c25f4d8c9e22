import type { Cause } from "./causes.ts";
import { startTimer, type TimerId, type Warn } from "../options.ts";
import type { CloseReason } from "../types.ts";

const STALLED_AFTER = 50;
const READ_AHEAD = 16 * 1024 * 1024;
const READ_AHEAD_OF_A_READER = 64 * 1024;

interface Watched {
  readonly inputEnd: Cause | undefined;
  readonly unread: number;
  readonly stream: { readonly remoteAddress: { readonly uri: string } };
  readAhead(limit: number): void;
  close(cause: Cause): void;
}

/** Who is expected to take the waiting input, and perhaps to answer it. */
type Taker = "callback" | "reader" | "nobody";

/**
 * Keeps `await connection.closed` from waiting on itself.
 *
 * A peer's close counts only once its messages are handled, so that their replies still go out.
 * But whoever awaits `closed` may be just what keeps them from being handled: a handler that holds
 * its actor's mailbox, or code that does not iterate. So once `closed` has been asked for and
 * input has gone untaken for a while, this reads ahead, and settles `closed` on finding the end.
 * The messages are still delivered, and can still be answered.
 */
export class StallWatch {
  readonly #session: Watched;
  readonly #config: { readonly closeTimeout: number; readonly warn: Warn };
  readonly #settle: (reason: CloseReason) => void;
  #taker: Taker | undefined;
  #moved = false;
  #stuck = false;
  #stopped = false;
  #timer: TimerId;

  constructor(
    session: Watched,
    config: { readonly closeTimeout: number; readonly warn: Warn },
    settle: (reason: CloseReason) => void,
  ) {
    this.#session = session;
    this.#config = config;
    this.#settle = settle;
  }

  /** Nobody is taking input just now. */
  stalled(taker: Taker): void {
    if (this.#stopped) return;
    this.#taker = taker;
    if (this.#stuck) this.#lookForEnd();
    else if (this.#timer === undefined) this.#wait();
  }

  progressed(): void {
    this.#taker = undefined;
    this.#moved = true;
    if (!this.#stuck) return;
    this.#stuck = false;
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #wait(): void {
    this.#moved = false;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      if (this.#taker === undefined) return;
      if (this.#moved) return this.#wait();
      this.#stuck = true;
      this.#lookForEnd();
    }, STALLED_AFTER);
  }

  #lookForEnd(): void {
    const session = this.#session;
    const end = session.inputEnd;
    if (end === undefined) {
      session.readAhead(this.#taker === "reader" ? READ_AHEAD_OF_A_READER : READ_AHEAD);
      if (session.unread < READ_AHEAD || this.#taker === "reader") return;
      this.#config.warn(
        `Paused reading from ${session.stream.remoteAddress.uri} with ${session.unread} bytes ` +
          `unhandled; if a handler awaits its closed, let that return ctx.later(connection.closed)`,
      );
    } else if (this.#taker === "nobody") {
      session.close(end);
    } else {
      this.#settle({ ...end, unsent: 0 });
      if (this.#taker !== "reader" || this.#timer !== undefined) return;
      // An iterator may have been abandoned without a word.
      this.#timer = startTimer(this.#config.closeTimeout, () => session.close(end));
      if (this.#timer !== undefined) Deno.unrefTimer(this.#timer);
    }
  }
}
