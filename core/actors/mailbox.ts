import type { Owner } from "../../io/owned.ts";
import type { ActorKey } from "../records/address.ts";
import type { Method } from "../records/method.ts";

/** Something other than a message that waits for an actor's turn. No limit applies to it. */
export interface Task {
  run(): void;
  /** Called instead if the actor stops first. */
  drop?(): void;
}

/** A socket inside a message, which has no owner until the message is handled. */
export interface Arrival {
  handTo(owner: Owner): void;
  discard(): void;
}

/** A message or task that could not run when it came. */
export class Letter {
  next: Letter | undefined = undefined;

  constructor(
    readonly method: Method,
    readonly args: unknown[],
    readonly sender: ActorKey,
    readonly ticket: number,
    readonly weight: number,
    readonly arrivals: Arrival[] | undefined,
    readonly task: Task | undefined,
  ) {}
}

/** One actor's waiting letters, oldest first. */
export class LetterQueue {
  first: Letter | undefined = undefined;
  /** How many of them are messages. */
  messages = 0;
  weight = 0;
  /** Whether the actor is in its thread's line of those that have letters to handle. */
  inLine = false;
  #last: Letter | undefined = undefined;

  push(letter: Letter): void {
    if (this.#last === undefined) this.first = letter;
    else this.#last.next = letter;
    this.#last = letter;
    if (letter.task === undefined) this.messages++;
    this.weight += letter.weight;
  }

  shift(): Letter | undefined {
    const letter = this.first;
    if (letter === undefined) return undefined;
    this.first = letter.next;
    // A promoted letter that still pointed on would keep every later one from dying young.
    letter.next = undefined;
    if (this.first === undefined) this.#last = undefined;
    if (letter.task === undefined) this.messages--;
    this.weight -= letter.weight;
    return letter;
  }
}
