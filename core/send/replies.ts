import { type ActorKey, keyOfThread, threadOf } from "../records/address.ts";
import { type Method, NAMELESS } from "../records/method.ts";
import * as record from "../records/record.ts";
import type { Peers } from "../records/services.ts";
import { isInterruption } from "../util/interruption.ts";
import type { AskFailure } from "./ask_error.ts";
import { answerWriter } from "./method_writer.ts";
import type { Outbox } from "./outbox.ts";
import { Route } from "./route.ts";

const { REFUSED, RESULT, THROWN } = record;

/** `explanation` follows a colon, with "it" for the actor. */
export type Refusal = [reason: AskFailure, explanation: string, mayHaveRun: boolean];

/** Answers requests. An answer goes to the asker's thread, which knows it by its ticket. */
export class Replies {
  /** To each thread. */
  readonly #routes: Route[];
  readonly #sendable: (value: unknown) => unknown;
  readonly #onThrown: (asker: ActorKey, ticket: number) => void;

  constructor(
    outbox: Outbox,
    { all, self }: Peers,
    sendable: (value: unknown) => unknown,
    onThrown: (asker: ActorKey, ticket: number) => void,
  ) {
    this.#routes = all.map((thread) => new Route(outbox, keyOfThread(thread), keyOfThread(self)));
    this.#sendable = sendable;
    this.#onThrown = onThrown;
  }

  /** A result that cannot be sent fails its own request, and nothing else. */
  result(asker: ActorKey, ticket: number, method: Method, value: unknown): void {
    try {
      this.send(RESULT, asker, ticket, method, value);
    } catch (error) {
      this.thrown(asker, ticket, error);
    }
  }

  thrown(asker: ActorKey, ticket: number, error: unknown): void {
    if (isInterruption(error)) this.stopped(asker, ticket);
    else this.send(THROWN, asker, ticket, NAMELESS, this.#sendable(error));
    this.#onThrown(asker, ticket);
  }

  /** For a request whose handler never began. */
  refuse(asker: ActorKey, ticket: number, reason: AskFailure, explanation: string): void {
    this.send(REFUSED, asker, ticket, NAMELESS, [reason, explanation, false] satisfies Refusal);
  }

  stopped(asker: ActorKey, ticket: number): void {
    const refusal: Refusal = ["stopped", "it stopped before it answered", true];
    this.send(REFUSED, asker, ticket, NAMELESS, refusal);
  }

  /** Gives the record's length in words. */
  send(kind: number, asker: ActorKey, ticket: number, method: Method, value: unknown): number {
    const route = this.#routes[threadOf(asker)];
    answerWriter(method).write.call(route, kind, ticket, value);
    return route.out.lastLength;
  }
}
