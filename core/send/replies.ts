import type { AskFailure } from "./ask_error.ts";
import { type ActorKey, SLOT_MASK } from "../records/address.ts";
import { isInterruption } from "../util/interruption.ts";
import { type Method, NAMELESS } from "../records/method.ts";
import { REFUSED, RESULT, THROWN } from "../records/record.ts";
import type { Outbox } from "./outbox.ts";

/** Keeps the part of a key that is the address of its thread. */
const THREAD_BITS = 0x7fffffff & ~SLOT_MASK;

/** Answers requests. An answer goes to the asker's thread, which knows it by its ticket. */
export class Replies {
  readonly #outbox: Outbox;
  readonly #self: number;
  readonly #sendable: (value: unknown) => unknown;

  constructor(outbox: Outbox, self: ActorKey, sendable: (value: unknown) => unknown) {
    this.#outbox = outbox;
    this.#self = self;
    this.#sendable = sendable;
  }

  /** A result that cannot be sent fails its own request, and nothing else. */
  result(asker: ActorKey, ticket: number, method: Method, value: unknown): void {
    const thread = asker & THREAD_BITS;
    const self = this.#self;
    if (this.#outbox.sendQuick(RESULT, method, thread, 0, self, 0, ticket, 1, value, 0, 0)) return;
    try {
      this.send(RESULT, asker, ticket, method, [value]);
    } catch (error) {
      this.thrown(asker, ticket, error);
    }
  }

  thrown(asker: ActorKey, ticket: number, error: unknown): void {
    if (isInterruption(error)) return this.stopped(asker, ticket);
    this.send(THROWN, asker, ticket, NAMELESS, [this.#sendable(error)]);
  }

  /** `explanation` follows a colon, with "it" for the actor. */
  refuse(asker: ActorKey, ticket: number, reason: AskFailure, explanation: string): void {
    this.send(REFUSED, asker, ticket, NAMELESS, [reason, explanation]);
  }

  stopped(asker: ActorKey, ticket: number): void {
    this.refuse(asker, ticket, "stopped", "it stopped before it answered");
  }

  /** Gives the record's length in words. */
  send(kind: number, asker: ActorKey, ticket: number, method: Method, values: unknown[]): number {
    const thread = asker & THREAD_BITS;
    return this.#outbox.send(kind, method, thread, 0, this.#self, 0, ticket, values, true);
  }
}
