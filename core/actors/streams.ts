import { threadOf } from "../records/address.ts";
import { ITEM, STREAM } from "../records/record.ts";
import { notOwed, requestId } from "../records/ticket.ts";
import { itemWeight, STREAM_WINDOW } from "../send/flow.ts";
import type { Replies } from "../send/replies.ts";
import { DONE } from "../send/reply_stream.ts";
import type { Requests } from "../send/requests.ts";
import { captureContext, runIn } from "../util/async_context.ts";
import type { Clock } from "../util/clock.ts";
import { interruptAtNextWait } from "../util/interruption.ts";
import type { Cell } from "./cell.ts";
import type { Turn } from "./turn.ts";
import type { Turns } from "./turns.ts";

/** Milliseconds for which the clean-up of a stream that was left still counts as its actor's work. */
const CLEAN_UP_TIME = 1000;

interface StreamParts {
  readonly turns: Turns;
  readonly replies: Replies;
  readonly requests: Requests;
  readonly clock: Clock;
}

/** The producing ends of one thread's streamed replies. */
export class Streams {
  readonly #parts: StreamParts;
  readonly #open = new Map<number, Producer>();

  constructor(parts: StreamParts) {
    this.#parts = parts;
  }

  /** Sends the items as they come, and then ends the turn. If nobody asked, they are dropped. */
  produce(cell: Cell, turn: Turn, items: AsyncIterable<unknown>): void {
    const { replies, turns } = this.#parts;
    const { sender, ticket, method } = turn;
    const producer = new Producer(this.#parts, cell, turn);
    turn.ensureExtras().cancel = () => producer.cancel();
    void producer.run(items);
    // A generator has now run up to its first await, and may have forwarded the message.
    if (turns.isRunning(cell)) turn.ticket = turns.askerOf(cell)!.ticket;
    if (turn.ticket <= 0 || turn.over) return;
    const id = requestId(sender, ticket);
    this.#open.set(id, producer);
    void turn.ended.then(() => this.#open.delete(id));
    replies.send(STREAM, sender, ticket, method, undefined);
  }

  credit(request: number, weight: number): void {
    this.#open.get(request)?.credit(weight);
  }

  cancel(request: number): void {
    this.#open.get(request)?.cancel();
  }

  /** Ends the streams whose consumers are on a thread that is lost. */
  threadLost(thread: number): void {
    for (const producer of this.#open.values()) {
      if (threadOf(producer.turn.sender) === thread) producer.cancel();
    }
  }
}

/** Takes items from one iterable, as far as its consumer's credit goes. */
class Producer {
  readonly turn: Turn;
  readonly #parts: StreamParts;
  readonly #cell: Cell;
  /** The handler's, for the iterator's `return`, which others set off. */
  readonly #context = captureContext();
  #iterator: AsyncIterator<unknown> | undefined = undefined;
  #credit = STREAM_WINDOW;
  /** Set while it waits for credit, and so not for an item. */
  #resume: (() => void) | undefined = undefined;
  #cancelled: boolean;
  #closedUnderNext = false;
  #closing: Promise<unknown> | undefined = undefined;

  constructor(parts: StreamParts, cell: Cell, turn: Turn) {
    this.#parts = parts;
    this.#cell = cell;
    this.turn = turn;
    // A handler that was given up on may still come up with a stream, which is only closed.
    this.#cancelled = turn.over;
  }

  async run(items: AsyncIterable<unknown>): Promise<void> {
    const { turns } = this.#parts;
    try {
      const iterator = this.#iterator = iteratorOf(items);
      for (let step; !this.#cancelled && !(step = await iterator.next()).done;) {
        if (!this.#cancelled) this.#send(step.value);
        while (this.#credit <= 0 && !this.#cancelled) await this.#moreCredit();
      }
      if (this.#cancelled) await this.#close();
      turns.settle(this.#cell, this.turn, undefined);
    } catch (error) {
      // Closing may fail a `next` that is under way. Only the closing has an outcome then.
      if (this.#closedUnderNext) return;
      turns.reject(this.#cell, this.turn, error);
    }
  }

  credit(weight: number): void {
    this.#credit += weight;
    this.#resume?.();
  }

  cancel(): void {
    const { clock, turns } = this.#parts;
    const { turn } = this;
    if (this.#cancelled) return;
    this.#cancelled = true;
    turn.ticket = notOwed(turn.ticket);
    if (this.#resume !== undefined) this.#resume();
    // The `return` of a generator waits behind its `next`, so that has to be ended from within.
    else if (isGenerator(this.#iterator)) this.#interruptWaits();
    else {
      this.#closedUnderNext = true;
      this.#close().then(() => turns.settle(this.#cell, turn, undefined), this.#fail);
    }
    if (turn.over) return;
    void clock.within(CLEAN_UP_TIME, turn.ended).then(() =>
      turns.settle(this.#cell, turn, undefined)
    );
  }

  #send(item: unknown): void {
    const { sender, ticket, method } = this.turn;
    try {
      const words = ticket > 0 ? this.#parts.replies.send(ITEM, sender, ticket, method, item) : 0;
      this.#credit -= itemWeight(words);
    } catch (error) {
      this.#close().catch(this.#fail);
      throw error;
    }
  }

  async #moreCredit(): Promise<void> {
    await new Promise<void>((resolve) => {
      this.#resume = resolve;
      // Without a pause, a generator that never waits would keep the core in microtasks.
      if (this.turn.ticket <= 0) this.#parts.clock.after(0, () => this.credit(STREAM_WINDOW));
    });
    this.#resume = undefined;
  }

  #interruptWaits(): void {
    const { mark } = this.turn;
    const sleeps = [...this.#cell.scope?.sleeps ?? []].filter(({ turn }) => turn === mark);
    for (const sleep of sleeps) sleep.interrupt();
    const hadRequests = this.#parts.requests.interruptTurn(this.#cell, mark);
    if (sleeps.length === 0 && !hadRequests) interruptAtNextWait.add(mark);
  }

  #close(): Promise<unknown> {
    interruptAtNextWait.delete(this.turn.mark);
    return this.#closing ??= runIn(
      this.#context,
      () => Promise.try(() => this.#iterator!.return?.()),
    );
  }

  readonly #fail = (error: unknown): void => this.#parts.turns.reject(this.#cell, this.turn, error);
}

export function isGenerator(iterator: unknown): boolean {
  return Object.prototype.toString.call(iterator) === "[object AsyncGenerator]";
}

/** The iterators of web and Node streams also make `return` wait behind a `next`. */
export function iteratorOf(items: AsyncIterable<unknown>): AsyncIterator<unknown> {
  if (items instanceof ReadableStream) {
    const reader = items.getReader();
    return {
      next: () => reader.read() as Promise<IteratorResult<unknown>>,
      return: () => reader.cancel().then(() => DONE),
    };
  }
  const iterator = items[Symbol.asyncIterator]();
  if (!isNodeStream(items)) return iterator;
  return {
    next: () => iterator.next(),
    return() {
      items.destroy();
      return iterator.return!();
    },
  };
}

/** By its looks, since importing `node:stream` would slow the start of every core. */
function isNodeStream(items: object): items is { destroy(): void } {
  return "destroy" in items && "pipe" in items && "readableFlowing" in items;
}
