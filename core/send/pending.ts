import { defineField } from "../codec/errors.ts";
import type { ActorKey } from "../records/address.ts";
import { classNameOf, nameSpawnedBy } from "../records/class_name.ts";
import type { Method } from "../records/method.ts";
import { MAIL, READY, SPAWN, STOP } from "../records/record.ts";
import { FORWARDED, LAST_COUNT, TICKET_STEP } from "../records/ticket.ts";
import { currentMark, type Mark } from "../util/async_context.ts";
import type { Alarm } from "../util/heap.ts";
import type { Addressee, Holder } from "./actor_ref.ts";
import { Answer } from "./answer.ts";
import { AskError, type AskFailure } from "./ask_error.ts";
import type { ReplyStream } from "./reply_stream.ts";

/** A request of this thread that has not had its last answer. */
export class Pending {
  readonly answer: Answer;
  // If the stack runs out in the promise's executor, the promise rejects and these stay as they are.
  resolve: (value: unknown) => void = ignore;
  reject: (error: unknown) => void = ignore;
  /** Its place among the thread's young requests, or later among its holder's old ones. */
  list: object | undefined = undefined;
  older: Pending | undefined = undefined;
  younger: Pending | undefined = undefined;
  /** The sweep that it was made before, or 0 once it is no longer young. */
  sweep = 0;
  /** Whether its asker has had the outcome. */
  settled = false;
  /** Whether it is a stopping parent's wait for its child. */
  dismissal = false;
  /** Whether its answer is only passed on to another process. */
  relayed = false;
  /** The time-out that the asker gave, if any. */
  timeout: number | undefined = undefined;
  /** When the default time-out began, while it has no alarm. A whole number, which takes no box. */
  since: number | undefined = undefined;
  alarm: Alarm | undefined = undefined;
  stream: ReplyStream | undefined = undefined;
  /** The thread that produces the stream, which after a `forward` is not the target's. */
  producer = -1;
  /** The threads of handlers that want to hear if it is given up on. */
  watchers: number[] | undefined = undefined;
  /** Turns its result into what the asker gets. */
  onResult: ((value: unknown, holder: Holder) => unknown) | undefined = undefined;
  /** Runs when it settles, however it does. */
  onSettled: (() => void) | undefined = undefined;
  /** Which instance of its holder made it. */
  readonly incarnation: number;
  /** The turn that made it. */
  readonly turn: Mark | undefined = currentMark();

  constructor(
    readonly ticket: number,
    /** The kind of record that it was sent as. */
    readonly kind: number,
    readonly method: Method,
    readonly target: ActorKey,
    readonly holder: Holder,
    public addressee?: Addressee,
  ) {
    this.answer = new Answer((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    Answer.attach(this.answer, this);
    this.incarnation = holder.incarnation;
  }

  leave(): void {
    this.holder.caller.leave(this.ticket);
  }

  /** Whether it was made by the handler that holds its asker's mailbox now. */
  get holdsMailbox(): boolean {
    return this.turn !== undefined && this.turn === this.holder.turn?.mark;
  }

  get whom(): string {
    return this.addressee?.toString() ?? this.holder.caller.describe(this.target);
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

function ignore(): void {}

/** A table that has grown past this shrinks again when it is empty. */
const KEPT_SLOTS = 16_384;

/** Pending requests by ticket. */
export class PendingTable {
  #slots: (Pending | undefined)[] = emptySlots(64);
  #size = 0;
  #lastCount = 0;

  constructor(lastCount: number) {
    this.#lastCount = lastCount;
  }

  /** A ticket with no flags that is free, and stays so until the next `add`. */
  nextTicket(): number {
    if (this.#size * 2 > this.#slots.length) this.#grow();
    const mask = this.#slots.length - 1;
    let count = this.#lastCount;
    do count = count === LAST_COUNT ? 1 : count + 1; while (
      this.#slots[count & mask] !== undefined
    );
    this.#lastCount = count;
    return count * TICKET_STEP;
  }

  add(pending: Pending): void {
    this.#slots[placeOf(pending.ticket, this.#slots)] = pending;
    this.#size++;
  }

  get(ticket: number): Pending | undefined {
    const pending = this.#slots[placeOf(ticket, this.#slots)];
    return pending?.ticket === ticket - (ticket & FORWARDED) ? pending : undefined;
  }

  delete(pending: Pending): void {
    this.#slots[placeOf(pending.ticket, this.#slots)] = undefined;
    if (--this.#size === 0 && this.#slots.length > KEPT_SLOTS) this.#slots = emptySlots(KEPT_SLOTS);
  }

  all(): Pending[] {
    return this.#slots.filter((pending) => pending !== undefined);
  }

  #grow(): void {
    const slots = emptySlots(this.#slots.length * 2);
    for (const pending of this.all()) slots[placeOf(pending.ticket, slots)] = pending;
    this.#slots = slots;
  }
}

function placeOf(ticket: number, slots: unknown[]): number {
  return ticket >> 2 & slots.length - 1;
}

function emptySlots(length: number): (Pending | undefined)[] {
  return new Array(length).fill(undefined);
}
