// How an optional entry point has context follow messages, and sees their turns begin and end.

import type { Asker } from "../records/address.ts";
import type { Method } from "../records/method.ts";
import type { Metadata } from "../send/metadata.ts";
import type { AsyncContext } from "../util/async_context.ts";
import type { Cell } from "./cell.ts";

/** Set as a static field of the runtime's own actors that only pass mail on. */
export const RELAY: unique symbol = Symbol.for("troupe.relay");

/** Context as it leaves the process: pairs of a name and a value, the most important first. */
export type HeaderList = readonly (readonly [name: string, value: string])[];

export type Details = Readonly<Record<string, string | number>>;

/** A thread has one at most. No method may throw. */
export interface Interceptor {
  /** The metadata of a message that the running code sends. */
  outgoing(): Metadata | undefined;
  /** Takes the value of such metadata, on the receiver's thread. */
  incoming(value: unknown): Interception;
  /** The running code's context, for another process. It is the same list while that is the same. */
  inject(): HeaderList | undefined;
  /** The context in which to pass on mail that came with such a list, from a node or `queue`. */
  extract(headers: HeaderList, queue: string | undefined): AsyncContext;
  /** Follows work of `cell` that is no message, if the running code is in a trace. */
  observe(cell: Cell, name: string, attributes: Details): TurnObserver | undefined;
}

/** What becomes of the messages that carry some metadata. */
export interface Interception {
  /** What their turns start from. It must not have a mark. */
  readonly context: AsyncContext;
  /** Called as each is about to be handled. Without it they can take the fast path. */
  readonly observe:
    | ((cell: Cell, method: Method, asker: Asker) => TurnObserver | undefined)
    | undefined;
}

/** Follows one turn. */
export interface TurnObserver {
  /** What the turn starts from, in place of the interception's. */
  readonly context: AsyncContext;
  /** Called once, before the answer is sent, or after the last item of a stream. */
  end(failure?: { readonly error: unknown }): void;
}
