import { requestId } from "../records/address.ts";
import { ITEM, STREAM } from "../records/record.ts";
import { itemWeight, STREAM_WINDOW } from "../send/flow.ts";
import type { Replies } from "../send/replies.ts";
import type { Clock } from "../util/clock.ts";
import type { Cell } from "./cell.ts";
import type { Turn } from "./turn.ts";
import type { Turns } from "./turns.ts";

class Outflow {
  credit = STREAM_WINDOW;
  cancelled = false;
  resume: (() => void) | undefined = undefined;

  cancel(): void {
    this.cancelled = true;
    this.resume?.();
  }
}

/** The producing end of streamed replies. */
export class Streams {
  readonly #turns: Turns;
  readonly #replies: Replies;
  readonly #clock: Clock;
  readonly #open = new Map<number, Outflow>();

  constructor(turns: Turns, replies: Replies, clock: Clock) {
    this.#turns = turns;
    this.#replies = replies;
    this.#clock = clock;
  }

  /** Sends the items as they come, and then ends the turn. If nobody asked, they are dropped. */
  produce(cell: Cell, turn: Turn, items: AsyncIterable<unknown>): void {
    const { sender, ticket, method } = turn;
    const id = requestId(sender, ticket);
    const flow = new Outflow();
    turn.cancel = () => flow.cancel();
    void this.#pour(cell, turn, items, flow).finally(() => {
      if (this.#open.get(id) === flow) this.#open.delete(id);
    });
    // A generator has now run up to its first await, and may have forwarded the message.
    if (this.#turns.isRunning(cell)) turn.ticket = this.#turns.askerOf(cell)!.ticket;
    if (turn.ticket <= 0 || turn.over) return;
    this.#open.set(id, flow);
    this.#replies.send(STREAM, sender, ticket, method, []);
  }

  credit(request: number, credit: number): void {
    const flow = this.#open.get(request);
    if (flow === undefined) return;
    flow.credit += credit;
    flow.resume?.();
  }

  cancel(request: number): void {
    this.#open.get(request)?.cancel();
  }

  async #pour(cell: Cell, turn: Turn, items: AsyncIterable<unknown>, flow: Outflow): Promise<void> {
    try {
      for await (const item of items) {
        if (flow.cancelled) break;
        const { sender, ticket, method } = turn;
        const words = ticket > 0 ? this.#replies.send(ITEM, sender, ticket, method, [item]) : 0;
        flow.credit -= itemWeight(words);
        while (flow.credit <= 0 && !flow.cancelled) await this.#moreCredit(flow, ticket > 0);
        if (flow.cancelled) break;
      }
      this.#turns.settle(cell, turn, undefined);
    } catch (error) {
      this.#turns.reject(cell, turn, error);
    }
  }

  #moreCredit(flow: Outflow, hasConsumer: boolean): Promise<void> {
    if (hasConsumer) return new Promise((resolve) => flow.resume = resolve);
    // Without a pause, a generator that never waits would keep the core in microtasks.
    flow.credit = STREAM_WINDOW;
    return this.#clock.sleep(0);
  }
}
