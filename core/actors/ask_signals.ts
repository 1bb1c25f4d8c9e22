import type { AbandonedAsks, Abandonment } from "../records/abandoned.ts";
import { type Asker, threadOf } from "../records/address.ts";
import type { Peers } from "../records/services.ts";
import { requestId } from "../records/ticket.ts";
import { captureContext, currentMark, type Mark, runIn } from "../util/async_context.ts";
import { abortError } from "../util/interruption.ts";
import type { Cell } from "./cell.ts";
import { turnOf, type Turns } from "./turns.ts";

const EXPLANATIONS: Record<Abandonment, string> = {
  aborted: "The asker has aborted the ask",
  timeout: "The ask has timed out",
  deadlock: "The ask was part of a deadlock",
  stopped: "The asker has stopped",
  left: "The asker has left the stream",
};

interface AskSignalParts {
  readonly peers: Peers;
  readonly turns: Turns;
  readonly abandoned: AbandonedAsks;
}

/**
 * Lets handlers hear that their askers have given up. The handler's thread asks to be told, so an
 * ask whose handler does not care costs nothing, and one that was forwarded needs no tracking.
 */
export class AskSignals {
  readonly #parts: AskSignalParts;
  readonly #signals = new WeakMap<Mark, AbortSignal>();
  /** By request id. A handler and the one that it forwarded to may both be here. */
  readonly #listeners = new Map<number, Set<(why: Abandonment) => void>>();

  constructor(parts: AskSignalParts) {
    this.#parts = parts;
  }

  /** `ctx.askSignal`, for the running code of `cell`. */
  signalFor(cell: Cell): AbortSignal {
    const mark = currentMark();
    if (mark === undefined) return new AbortController().signal;
    let signal = this.#signals.get(mark);
    if (signal === undefined) this.#signals.set(mark, signal = this.#create(cell, mark));
    return signal;
  }

  /** Calls `listener` if the asker gives up, or has. Gives the function that takes it back. */
  listen(asker: Asker, listener: (why: Abandonment) => void): () => void {
    const { peers } = this.#parts;
    const id = requestId(asker.sender, asker.ticket);
    const listeners = this.#listeners.get(id) ?? new Set();
    this.#listeners.set(id, listeners.add(listener));
    peers.notify(threadOf(asker.sender)).watchAsk(asker.ticket, peers.self);
    return () => {
      if (listeners.delete(listener) && listeners.size === 0) this.#listeners.delete(id);
    };
  }

  abandoned(request: number, why: Abandonment): void {
    for (const listener of this.#listeners.get(request) ?? []) listener(why);
  }

  #create(cell: Cell, mark: Mark): AbortSignal {
    const { abandoned, turns } = this.#parts;
    const controller = new AbortController();
    const { sender = 0, ticket = 0 } = turns.askerOf(cell) ?? turnOf(mark) ?? {};
    if (ticket === 0) return controller.signal;
    const asker = { sender, ticket: Math.abs(ticket) };
    const context = captureContext();
    let over = false;
    const abort = (why: Abandonment | undefined): void => {
      // Aborting reads the signal, which polls again.
      if (why === undefined || over) return;
      over = true;
      runIn(context, () => controller.abort(abortError(EXPLANATIONS[why])));
    };
    // Only a handler that goes on after this can be told.
    queueMicrotask(() => {
      const turn = turnOf(mark);
      if (turn === undefined || turn.over) return;
      // After a forward, an asker that no longer waits may simply have had its answer.
      const hear = (why: Abandonment): void =>
        abort(turn.ticket < 0 ? abandoned.whyAbandoned(asker) : why);
      void turn.ended.then(this.listen(asker, hear));
    });
    return polling(controller.signal, () => abort(abandoned.whyAbandoned(asker)));
  }
}

/** Makes a signal `poll` whenever it is read, which is all that a loop that never yields can do. */
function polling(signal: AbortSignal, poll: () => void): AbortSignal {
  const read = (key: "aborted" | "reason") => (): unknown => {
    poll();
    return Reflect.get(AbortSignal.prototype, key, signal);
  };
  const throwIfAborted = (): void => {
    if (signal.aborted) throw signal.reason;
  };
  poll();
  return Object.defineProperties(signal, {
    aborted: { get: read("aborted") },
    reason: { get: read("reason") },
    throwIfAborted: { value: throwIfAborted },
  });
}
