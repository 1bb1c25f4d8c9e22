import { type ActorKey, idOf } from "../records/address.ts";
import { classNameOf, nameSpawnedBy } from "../records/class_name.ts";
import type { Method } from "../records/method.ts";
import { MAIL, READY, SPAWN, STOP } from "../records/record.ts";
import type { Alarm } from "../util/heap.ts";
import type { Holder } from "./actor_ref.ts";
import { Answer } from "./answer.ts";
import { AskError, type AskFailure } from "./ask_error.ts";
import type { ReplyStream } from "./reply_stream.ts";

/** A request of this thread that has not had its last answer. */
export class Pending {
  readonly answer: Answer;
  resolve!: (value: unknown) => void;
  reject!: (error: unknown) => void;
  /** Its place among the thread's young requests, or later among its holder's old ones. */
  list: object | undefined = undefined;
  older: Pending | undefined = undefined;
  younger: Pending | undefined = undefined;
  /** The sweep that it was made before, or 0 once it is no longer young. */
  sweep = 0;
  /** Whether its asker has had the outcome. It stays in the table until the answer has come. */
  settled = false;
  /** Whether it is a stopping parent's wait for its child. */
  dismissal = false;
  /** The time-out that the asker gave, if any. */
  timeout: number | undefined = undefined;
  alarm: Alarm | undefined = undefined;
  stream: ReplyStream | undefined = undefined;
  /** The thread that produces the stream, which after a `forward` is not the target's. */
  producer = -1;
  /** Turns its result into what the asker gets. */
  onResult: ((value: unknown, holder: Holder) => unknown) | undefined = undefined;
  /** Runs when it settles, however it does. */
  onSettled: (() => void) | undefined = undefined;
  /** Which instance of its holder made it. */
  readonly incarnation: number;

  constructor(
    readonly ticket: number,
    /** The kind of record that it was sent as. */
    readonly kind: number,
    readonly method: Method,
    readonly target: ActorKey,
    readonly holder: Holder,
    /** The holder's turn that made it, or 0. */
    readonly turn: number,
  ) {
    this.answer = new Answer((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.incarnation = holder.incarnation;
  }

  /** Whether it was made by the handler that holds its asker's mailbox now. */
  get holdsMailbox(): boolean {
    return this.turn === this.holder.turn?.serial;
  }

  /** Continues "Cannot". */
  get purpose(): string {
    const actor = `actor ${idOf(this.holder.caller.engineId, this.target)}`;
    if (this.kind === MAIL) {
      return `get an answer to ${JSON.stringify(this.method.name)} from ${actor}`;
    }
    if (this.kind === SPAWN) return `spawn "${classNameOf(nameSpawnedBy(this.method).key)}"`;
    if (this.kind === READY) return `get room in the mailbox of ${actor}`;
    return this.kind === STOP ? `see ${actor} stop` : "reach another thread";
  }

  error(reason: AskFailure, explanation: string): AskError {
    return new AskError(reason, `Cannot ${this.purpose}: ${explanation}`);
  }
}

/** Pending requests by ticket. A ticket is not given out again until its answer has come. */
export class PendingTable {
  #slots: (Pending | undefined)[] = new Array(64).fill(undefined);
  #size = 0;
  #lastTicket = 0;

  /** A ticket that is free, and stays so until the next `add`. */
  nextTicket(): number {
    if (this.#size * 2 > this.#slots.length) this.#grow();
    const mask = this.#slots.length - 1;
    let ticket = this.#lastTicket;
    do ticket = ticket + 1 & 0x7fffffff; while (
      ticket === 0 || this.#slots[ticket & mask] !== undefined
    );
    return this.#lastTicket = ticket;
  }

  add(pending: Pending): void {
    this.#slots[pending.ticket & this.#slots.length - 1] = pending;
    this.#size++;
  }

  get(ticket: number): Pending | undefined {
    const pending = this.#slots[ticket & this.#slots.length - 1];
    return pending !== undefined && pending.ticket === ticket ? pending : undefined;
  }

  delete(pending: Pending): void {
    this.#slots[pending.ticket & this.#slots.length - 1] = undefined;
    this.#size--;
  }

  all(): Pending[] {
    return this.#slots.filter((pending) => pending !== undefined);
  }

  #grow(): void {
    const slots = new Array(this.#slots.length * 2).fill(undefined);
    for (const pending of this.all()) slots[pending.ticket & slots.length - 1] = pending;
    this.#slots = slots;
  }
}
