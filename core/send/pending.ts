import { defineField } from "../codec/errors.ts";
import { type ActorKey, keyOf, type Place } from "../records/address.ts";
import { classNameOf, nameSpawnedBy } from "../records/class_name.ts";
import type { Method } from "../records/method.ts";
import * as record from "../records/record.ts";
import { currentMark, type Mark } from "../util/async_context.ts";
import type { Alarm } from "../util/heap.ts";
import type { Addressee, Holder } from "./actor_ref.ts";
import { AskError, type AskFailure } from "./ask_error.ts";
import type { ReplyStream } from "./reply_stream.ts";

const { KIND_MASK, MAIL, READY, SPAWN, STOP } = record;

/** Some code awaits its promise, or one that is chained to it. */
const AWAITED = 0x10;
/** A sweep has seen it. */
export const SWEPT = 0x20;
/** It has waited a while, or its answer is a stream. */
export const SLOW = 0x40;
/** It is listed under its holder. */
export const INDEXED = 0x80;
/** It is a stopping parent's wait for its child. */
export const DISMISSAL = 0x100;
/** Its answer is only passed on to another process. */
export const RELAYED = 0x200;
/** Above the flags are the low bits of its holder's incarnation. */
const INCARNATION_SHIFT = 10;

/** Whom a request is from and for. A ref is one. */
export interface Addressing extends Place {
  readonly holder: Holder;
}

/** What only some requests have. */
export class Extras {
  addressee: Addressee | undefined = undefined;
  /** The time-out that the asker gave. */
  timeout: number | undefined = undefined;
  signal: AbortSignal | undefined = undefined;
  /** When it times out, once that has been worked out. */
  due: number | undefined = undefined;
  alarm: Alarm | undefined = undefined;
  /** The latest error callback that was given to `then`. */
  onError: object | undefined = undefined;
  stream: ReplyStream | undefined = undefined;
  /** The thread that produces the stream, which after a `forward` is not the target's. */
  producer: number | undefined = undefined;
  /** The threads of handlers that want to hear if it is given up on. */
  watchers: number[] | undefined = undefined;
  /** Turns its result into what the asker gets. */
  onResult: ((value: unknown) => unknown) | undefined = undefined;
  /** Runs when it settles, however it does. */
  onSettled: (() => void) | undefined = undefined;
  /** Set on a shared one that may not be put off, since a later ask would then time out before it. */
  declare closed?: true;

  /** Asks that are due together, and have nothing but their time-out, share one of these. */
  constructor(readonly shared = false) {}
}

/**
 * A request of this thread that has not had its last answer. In a fan-out the collector copies
 * each of these twice, so it is kept small.
 */
export class Pending {
  /** These settle its promise. They are undefined once the asker has had the outcome. */
  resolve: ((value: unknown) => void) | undefined = undefined;
  reject: ((error: unknown) => void) | undefined = undefined;
  /** Change them only by way of `ensureExtras`. */
  extras: Extras | undefined = undefined;
  /** The kind of record that it was sent as, and the flags above. */
  state = 0;
  /** The turn that made it. */
  readonly turn: Mark | undefined = currentMark();

  constructor(
    readonly ticket: number,
    kind: number,
    readonly method: Method,
    readonly to: Addressing,
  ) {
    this.state = to.holder.incarnation << INCARNATION_SHIFT | kind;
  }

  get holder(): Holder {
    return this.to.holder;
  }

  get target(): ActorKey {
    return keyOf(this.to.address, this.to.generation);
  }

  get kind(): number {
    return this.state & KIND_MASK;
  }

  get settled(): boolean {
    return this.resolve === undefined;
  }

  get stream(): ReplyStream | undefined {
    return this.extras?.stream;
  }

  is(flag: number): boolean {
    return (this.state & flag) !== 0;
  }

  ensureExtras(): Extras {
    const { extras } = this;
    if (extras?.shared === false) return extras;
    const own = new Extras();
    if (extras !== undefined) {
      own.timeout = extras.timeout;
      own.due = extras.due;
      extras.closed = true;
    }
    return this.extras = own;
  }

  /** Whether the instance that made it is gone. */
  get isOrphan(): boolean {
    const { gone, incarnation } = this.holder;
    return gone || (this.state ^ incarnation << INCARNATION_SHIFT) >> INCARNATION_SHIFT !== 0;
  }

  /** Whether any code waits for its promise, or for one that is chained to it. */
  get hasWaiter(): boolean {
    return this.is(AWAITED) || isBuiltIn(this.extras?.onError);
  }

  noteAwaited(): void {
    this.state |= AWAITED;
  }

  /** Notes a call of `then`, and tells whether the promise that it gives must be watched too. */
  noteChained(onError: unknown): boolean {
    if (this.settled || this.is(AWAITED)) return false;
    if (typeof onError !== "function") return true;
    if (this.hasWaiter) this.noteAwaited();
    this.ensureExtras().onError = onError;
    return true;
  }

  leave(): void {
    this.holder.caller.leave(this.ticket);
  }

  /** Whether it was made by the handler that holds its asker's mailbox now. */
  get holdsMailbox(): boolean {
    return this.turn !== undefined && this.turn === this.holder.turn?.mark;
  }

  get whom(): string {
    return this.extras?.addressee?.toString() ?? this.holder.caller.describe(this.target);
  }

  /** Continues "Cannot". */
  get purpose(): string {
    const actor = this.whom;
    if (this.kind === MAIL) {
      return `get an answer to ${JSON.stringify(this.method.name)} from ${actor}`;
    }
    if (this.kind === SPAWN) return `spawn "${classNameOf(nameSpawnedBy(this.method).key)}"`;
    if (this.kind === READY) return `get room in the mailbox of ${actor}`;
    return this.kind === STOP ? `see ${actor} stop` : "reach another thread";
  }

  /** Stands in a stack between the code that answered and the code that asked. */
  get hop(): string {
    return this.kind === MAIL
      ? `asked ${JSON.stringify(this.method.name)} of ${this.whom}`
      : `waited to ${this.purpose}`;
  }

  error(reason: AskFailure, explanation: string, mayHaveRun = true): AskError {
    // Another node explains in whole sentences.
    const opening = explanation.startsWith("Cannot ") ? "" : `Cannot ${this.purpose}: `;
    const error = new AskError(reason, opening + explanation, { mayHaveRun });
    // Its own frames are all the runtime's, and `deno test` would show those if they were ever read.
    defineField(error, "stack", false, String(error));
    return error;
  }
}

/** An async function that returns a promise calls `then` with the engine's own functions. */
function isBuiltIn(callback: unknown): boolean {
  return typeof callback === "function" && callback.name === "" &&
    Function.prototype.toString.call(callback).includes("[native code]");
}
