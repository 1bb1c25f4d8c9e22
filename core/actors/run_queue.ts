import type { Owner } from "../../io/owned.ts";
import type { AbandonedAsks } from "../records/abandoned.ts";
import type { ActorKey, Asker } from "../records/address.ts";
import { HANDLED, QUEUED, WITHDRAWN } from "../records/counters.ts";
import { type Method, methodNamed } from "../records/method.ts";
import type { DeadLetter } from "../records/reports.ts";
import { windowFor } from "../send/flow.ts";
import type { Outbox } from "../send/outbox.ts";
import type { Replies } from "../send/replies.ts";
import { handlerOf } from "./actor_type.ts";
import type { Cell } from "./cell.ts";
import type { Interception } from "./interceptor.ts";
import { handOver, Mailbox, Message, type Task } from "./mailbox.ts";
import type { Reporter } from "./reporter.ts";
import type { Turns } from "./turns.ts";

/** How many messages one actor handles before the next in line gets a turn. */
const MESSAGES_IN_A_ROW = 32;
const NO_ARGS: never[] = [];
const READY = methodNamed("(ready)");

interface RunQueueOptions {
  readonly row: Float64Array;
  readonly abandoned: AbandonedAsks;
  readonly outbox: Outbox;
  readonly turns: Turns;
  readonly replies: Replies;
  readonly reporter: Reporter;
  readonly ownerOf: (cell: Cell) => Owner;
  readonly wake: () => void;
}

/** Keeps what cannot run at once in the actors' mailboxes, and runs it when they are free. */
export class RunQueue {
  /** The method of the latest message run. */
  lastMethod: Method = READY;
  /** Messages queued less those run, since this was last cleared. */
  growth = 0;
  readonly #options: RunQueueOptions;
  /** The actors that are free and have messages; `#line[#next]` goes first. */
  #line: Cell[] = [];
  #next = 0;

  constructor(options: RunQueueOptions) {
    this.#options = options;
  }

  hasWork(): boolean {
    return this.#next < this.#line.length;
  }

  /** Handles, queues or refuses a message. `permitted` ones are exempt from the limit. */
  deliver(cell: Cell, message: Message, permitted: boolean): void {
    cell.extras?.activator?.mailArrived();
    if (cell.ending) this.bounce(cell.key, message, "stopped");
    else if (cell.idle) this.#handle(cell, message);
    else if (permitted || cell.hasRoom) this.#queue(cell, message);
    else this.bounce(cell.key, message, "mailbox-full");
  }

  /** Has a task run after the messages that are waiting. `asker` is whoever waits for that. */
  schedule(cell: Cell, method: Method, task: Task, asker?: Asker): void {
    if (cell.ending) return task.drop?.();
    const { sender, ticket } = asker ?? { sender: 0, ticket: 0 };
    this.#queue(cell, new Message(method, NO_ARGS, sender, ticket, 0, undefined, task));
  }

  /** Answers a `ready()` once the mailbox is low; or with `most` 0, once it has been worked off. */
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
    if (cell.ending || most === 0 || (cell.mailbox?.weight ?? 0) >= window) {
      this.schedule(cell, READY, task, asker);
    } else task.run();
  }

  /** To be called whenever an actor may have become free. */
  release(cell: Cell): void {
    cell.refresh();
    const mailbox = cell.mailbox;
    if (mailbox?.first === undefined || mailbox.inLine || !cell.available) return;
    mailbox.inLine = true;
    this.#line.push(cell);
    this.#options.wake();
  }

  /** Runs waiting messages, and gives what is left of the budget. */
  run(budget: number): number {
    while (budget > 0 && this.hasWork()) {
      const cell = this.#line[this.#next++];
      const mailbox = cell.mailbox!;
      for (let count = 0; count < MESSAGES_IN_A_ROW && budget > 0 && cell.available; count++) {
        const message = this.#take(mailbox);
        if (message === undefined) break;
        const { cost } = this.lastMethod = message.method;
        // What has been sent so far must not wait behind a method that has not proved fast.
        if (cost > 1) this.#options.outbox.flush();
        budget -= cost;
        if (message.task === undefined) this.#handle(cell, message);
        else message.task.run();
      }
      mailbox.inLine = false;
      this.release(cell);
    }
    if (this.#next * 2 >= this.#line.length && this.#next > 0) {
      this.#line = this.#line.slice(this.#next);
      this.#next = 0;
    }
    return budget;
  }

  /** Takes the oldest message out of an actor's mailbox. */
  takeFrom(cell: Cell): Message | undefined {
    return cell.mailbox && this.#take(cell.mailbox);
  }

  /** Empties the mailbox of an actor that is stopping. */
  discard(cell: Cell): void {
    for (let message; (message = this.takeFrom(cell)) !== undefined;) {
      if (message.task === undefined) this.bounce(cell.key, message, "stopped");
      else message.task.drop?.();
    }
  }

  /** Makes a message a dead letter, and tells its asker. `problem` says why no method can take it. */
  bounce(
    target: ActorKey,
    message: Message,
    reason: DeadLetter["reason"],
    problem?: string,
    whom?: string,
  ): void {
    if (this.#withdraws(message)) return;
    const { reporter, replies } = this.#options;
    const { sender, ticket, method } = message;
    message.arrivals?.forEach((arrival) => arrival.discard());
    reporter.deadLetter(target, message, reason, problem, whom);
    if (ticket === 0) return;
    if (reason !== "no-such-method") {
      return replies.refuse(sender, ticket, reason, REFUSALS[reason]);
    }
    const text = `Cannot ask ${JSON.stringify(method.name)}: ${
      problem ?? "the actor has no such method"
    }`;
    replies.thrown(sender, ticket, new TypeError(text));
  }

  /** Drops a message if it is an ask that has been aborted, and tells whether it did. */
  #withdraws(message: Message): boolean {
    const { abandoned, row } = this.#options;
    if (!abandoned.isWithdrawn(message)) return false;
    message.arrivals?.forEach((arrival) => arrival.discard());
    row[WITHDRAWN]++;
    return true;
  }

  #queue(cell: Cell, message: Message): void {
    (cell.mailbox ??= new Mailbox()).push(message);
    if (message.task === undefined) this.#options.row[QUEUED]++;
    this.growth++;
    this.release(cell);
  }

  #take(mailbox: Mailbox): Message | undefined {
    const message = mailbox.shift();
    if (message === undefined) return undefined;
    if (message.task === undefined) this.#options.row[QUEUED]--;
    this.growth--;
    return message;
  }

  #handle(cell: Cell, message: Message): void {
    if (this.#withdraws(message)) return;
    const { ownerOf, row, turns } = this.#options;
    const { method } = message;
    const handler = handlerOf(cell.instance!, method);
    if (handler === undefined) return this.bounce(cell.key, message, "no-such-method");
    if (message.arrivals !== undefined) handOver(message.arrivals, ownerOf(cell), message);
    row[HANDLED]++;
    if (message.interception === undefined) turns.run(cell, method, message, handler);
    else turns.runIntercepted(cell, method, message, handler, message.interception as Interception);
  }
}

const REFUSALS = {
  "stopped": "it has stopped",
  "mailbox-full": "its mailbox is full. Await ref.ready() first, or raise its mailboxLimit",
  "unreachable": "its core or node is lost",
};
