import type { Owner } from "../../io/owned.ts";
import type { ActorKey, Asker } from "../records/address.ts";
import type { Method } from "../records/method.ts";

/** Something other than a message that waits for an actor's turn. No limit applies to it. */
export interface Task {
  run(): void;
  /** Called instead if the actor stops first. */
  drop?(): void;
}

/** A socket or stream inside a message, which has no owner until the message is handled. */
export interface Arrival {
  /** `asker` sent the message that it came in. */
  handTo(owner: Owner, asker?: Asker): void;
  discard(): void;
}

export function handOver(arrivals: readonly Arrival[], owner: Owner, asker?: Asker): void {
  for (const arrival of arrivals) arrival.handTo(owner, asker);
}

/** A message or task that could not run when it came. */
export class Message {
  next: Message | undefined = undefined;
  /** Its `Interception`. Only a message that has metadata has this field. */
  declare interception?: object;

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

/** One actor's waiting messages, oldest first. */
export class Mailbox {
  first: Message | undefined = undefined;
  /** How many of them are messages. */
  messages = 0;
  weight = 0;
  /** Whether the actor is in its thread's line of those that have messages to handle. */
  inLine = false;
  #last: Message | undefined = undefined;

  push(message: Message): void {
    if (this.#last === undefined) this.first = message;
    else this.#last.next = message;
    this.#last = message;
    if (message.task === undefined) this.messages++;
    this.weight += message.weight;
  }

  shift(): Message | undefined {
    const message = this.first;
    if (message === undefined) return undefined;
    this.first = message.next;
    // A promoted message that still pointed on would keep every later one from dying young.
    message.next = undefined;
    if (this.first === undefined) this.#last = undefined;
    if (message.task === undefined) this.messages--;
    this.weight -= message.weight;
    return message;
  }
}
