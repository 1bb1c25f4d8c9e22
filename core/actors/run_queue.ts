import type { Owner } from "../../io/owned.ts";
import { type ActorKey, addressOf, generationOf } from "../records/address.ts";
import { HANDLED, QUEUED } from "../records/counters.ts";
import { type Method, methodNamed } from "../records/method.ts";
import { windowFor } from "../send/flow.ts";
import type { Post } from "../send/outbox.ts";
import type { Replies } from "../send/replies.ts";
import type { DeadLetter } from "../records/reports.ts";
import { handlerOf } from "./actor_type.ts";
import { type Asker, type Cell, DEFAULT_MAILBOX_LIMIT } from "./cell.ts";
import { Letter, LetterQueue, type Task } from "./mailbox.ts";
import type { Reporter } from "./reporter.ts";
import type { Turns } from "./turns.ts";

/** How many letters one actor handles before the next in line gets a turn. */
const LETTERS_IN_A_ROW = 32;
const NO_ARGS: never[] = [];
const READY = methodNamed("(ready)");

export interface MailroomOptions {
  readonly row: Float64Array;
  readonly post: Post;
  readonly turns: Turns;
  readonly replies: Replies;
  readonly reporter: Reporter;
  readonly ownerOf: (cell: Cell) => Owner;
  readonly wake: () => void;
}

/** Keeps what cannot run at once in the actors' mailboxes, and runs it when they are free. */
export class Mailroom {
  /** The method of the latest letter run. */
  lastMethod: Method = READY;
  /** Letters queued less letters run, since this was last cleared. */
  growth = 0;
  readonly #options: MailroomOptions;
  /** The actors that are free and have letters; `#line[#next]` goes first. */
  #line: Cell[] = [];
  #next = 0;

  constructor(options: MailroomOptions) {
    this.#options = options;
  }

  hasWork(): boolean {
    return this.#next < this.#line.length;
  }

  /** Handles, queues or refuses a message. `permitted` ones are exempt from the limit. */
  deliver(cell: Cell, letter: Letter, permitted: boolean): void {
    const limit = cell.extras?.mailboxLimit ?? DEFAULT_MAILBOX_LIMIT;
    if (cell.ending) this.bounce(cell.key, letter, "stopped");
    else if (cell.available && !cell.hasLetters) this.#handle(cell, letter);
    else if (permitted || (cell.letters?.messages ?? 0) < limit) this.#queue(cell, letter);
    else this.bounce(cell.key, letter, "mailbox-full");
  }

  /** Has a task run after the letters that are waiting. `asker` is whoever waits for that. */
  schedule(cell: Cell, method: Method, task: Task, asker?: Asker): void {
    if (cell.ending) return task.drop?.();
    const { sender, ticket } = asker ?? { sender: 0, ticket: 0 };
    this.#queue(cell, new Letter(method, NO_ARGS, sender, ticket, 0, undefined, task));
  }

  /** Answers a `ready()` once the mailbox is low. */
  grantRoom(cell: Cell, asker: Asker, most?: number): void {
    const { replies } = this.#options;
    const extras = cell.ensureExtras();
    if (extras.relayReady !== undefined && !cell.ending) {
      extras.grantedRoom = true;
      return extras.relayReady(asker);
    }
    const window = windowFor(extras.mailboxLimit, most);
    const task: Task = {
      run(): void {
        extras.grantedRoom = true;
        replies.result(asker.sender, asker.ticket, READY, window);
      },
      drop: () => replies.refuse(asker.sender, asker.ticket, "stopped", REFUSALS.stopped),
    };
    if (cell.ending || (cell.letters?.weight ?? 0) >= window) {
      this.schedule(cell, READY, task, asker);
    } else task.run();
  }

  /** To be called whenever an actor may have become free. */
  release(cell: Cell): void {
    cell.refresh();
    const letters = cell.letters;
    if (letters?.first === undefined || letters.inLine || !cell.available) return;
    letters.inLine = true;
    this.#line.push(cell);
    this.#options.wake();
  }

  /** Runs waiting letters, and gives what is left of the budget. */
  run(budget: number): number {
    while (budget > 0 && this.hasWork()) {
      const cell = this.#line[this.#next++];
      const letters = cell.letters!;
      for (let count = 0; count < LETTERS_IN_A_ROW && budget > 0 && cell.available; count++) {
        const letter = this.#take(letters);
        if (letter === undefined) break;
        const { cost } = this.lastMethod = letter.method;
        // What has been sent so far must not wait behind a method that has not proved fast.
        if (cost > 1) this.#options.post.flush();
        budget -= cost;
        if (letter.task === undefined) this.#handle(cell, letter);
        else letter.task.run();
      }
      letters.inLine = false;
      this.release(cell);
    }
    if (this.#next * 2 >= this.#line.length && this.#next > 0) {
      this.#line = this.#line.slice(this.#next);
      this.#next = 0;
    }
    return budget;
  }

  /** Empties the mailbox of an actor that is stopping. */
  discard(cell: Cell): void {
    for (let letter; (letter = cell.letters && this.#take(cell.letters)) !== undefined;) {
      if (letter.task === undefined) this.bounce(cell.key, letter, "stopped");
      else letter.task.drop?.();
    }
  }

  /** Makes a message a dead letter, and tells its asker. */
  bounce(target: ActorKey, letter: Letter, reason: DeadLetter["reason"]): void {
    const { reporter, replies } = this.#options;
    const { sender, ticket, method } = letter;
    letter.arrivals?.forEach((arrival) => arrival.discard());
    reporter.deadLetter(target, letter, reason);
    if (ticket === 0) return;
    if (reason !== "no-such-method") {
      return replies.refuse(sender, ticket, reason, REFUSALS[reason]);
    }
    const message = `Cannot ask ${JSON.stringify(method.name)}: the actor has no such method`;
    replies.thrown(sender, ticket, new TypeError(message));
  }

  #queue(cell: Cell, letter: Letter): void {
    (cell.letters ??= new LetterQueue()).push(letter);
    if (letter.task === undefined) this.#options.row[QUEUED]++;
    this.growth++;
    this.release(cell);
  }

  #take(letters: LetterQueue): Letter | undefined {
    const letter = letters.shift();
    if (letter === undefined) return undefined;
    if (letter.task === undefined) this.#options.row[QUEUED]--;
    this.growth--;
    return letter;
  }

  #handle(cell: Cell, letter: Letter): void {
    const { ownerOf, row, turns } = this.#options;
    const { method, sender } = letter;
    const instance = cell.instance!;
    const handler = handlerOf(instance, method);
    if (handler === undefined) return this.bounce(cell.key, letter, "no-such-method");
    letter.arrivals?.forEach((arrival) => arrival.handTo(ownerOf(cell)));
    row[HANDLED]++;
    turns.enter(cell, method, addressOf(sender), generationOf(sender), letter.ticket);
    try {
      turns.returned(cell, method, handler.apply(instance, letter.args));
    } catch (error) {
      turns.threw(cell, method, error);
    }
  }
}

const REFUSALS = {
  "stopped": "it has stopped",
  "mailbox-full": "its mailbox is full. Await ref.ready() first, or raise its mailboxLimit",
  "unreachable": "its core or node is lost",
};
