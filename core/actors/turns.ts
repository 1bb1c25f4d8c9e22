import { type ActorKey, addressOf, type Asker, generationOf, keyOf } from "../records/address.ts";
import * as counters from "../records/counters.ts";
import type { Method } from "../records/method.ts";
import { notOwed } from "../records/ticket.ts";
import type { Replies } from "../send/replies.ts";
import type { Requests } from "../send/requests.ts";
import type { Mark } from "../util/async_context.ts";
import * as contexts from "../util/async_context.ts";
import { abortError, isInterruption, isOverrun } from "../util/interruption.ts";
import { List } from "../util/list.ts";
import * as results from "../util/results.ts";
import type { Cell } from "./cell.ts";
import type { Interception, TurnObserver } from "./interceptor.ts";
import type { TurnTracker } from "./tracker.ts";
import { Turn } from "./turn.ts";

const { ON_STACK, RUNNING, RUNNING_ADDRESS, RUNNING_GENERATION } = counters;
const { canSwitch, currentMark, enter, enterMarked, runMarked } = contexts;
const { isAsyncIterable, isThenable } = results;
const { then } = Promise.prototype;

type Handler = (...args: unknown[]) => unknown;

interface Call extends Asker {
  readonly args?: unknown[];
}

/** What the rest of the thread does about the end of a turn. */
interface TurnEvents {
  /** The mailbox is free again. */
  released(cell: Cell): void;
  /** Code that nobody asked has thrown. */
  failed(cell: Cell, method: Method, error: unknown): void;
  /** Code has thrown when nothing can be done about it any more. */
  failedLate(cell: Cell, method: Method, error: unknown): void;
  /** A handler has given an async iterable. Its turn is detached, and the stream's to `settle`. */
  streaming(cell: Cell, turn: Turn, items: AsyncIterable<unknown>): void;
  /** A turn that a ring waits for has ended, and the stack is empty. */
  ringMayGoOn(): void;
}

interface TurnOptions {
  readonly self: ActorKey;
  readonly row: Float64Array;
  readonly replies: Replies;
  readonly requests: Requests;
  /** The async context that each turn starts from. */
  readonly context: contexts.AsyncContext;
  /** Holds a callback of `cell` to its `timeLimit`. */
  readonly limit: (cell: Cell, method: Method, callback: Handler) => Handler;
}

/**
 * Runs actors' code one turn at a time, and sees to what it returns or throws. While a turn is
 * synchronous it lives in this object's fields; only one that goes on becomes a `Turn`.
 */
export class Turns {
  /** How many turns have begun that are no messages. */
  callbacks = 0;
  tracker: TurnTracker | undefined = undefined;

  readonly #self: ActorKey;
  readonly #row: Float64Array;
  readonly #replies: Replies;
  readonly #requests: Requests;
  readonly #context: contexts.AsyncContext;
  readonly #limit: TurnOptions["limit"];
  readonly #events: TurnEvents;
  /** The address of the actor whose code is on the stack, or 0. A number needs no write barrier. */
  #running = 0;
  #senderAddress = 0;
  #senderGeneration = 0;
  #ticket = 0;
  /** Whether that code has called `later`. */
  #freed = false;

  constructor({ self, row, replies, requests, context, limit }: TurnOptions, events: TurnEvents) {
    this.#self = self;
    this.#row = row;
    this.#replies = replies;
    this.#requests = requests;
    this.#context = context;
    this.#limit = limit;
    this.#events = events;
  }

  /** The async context that a turn starts from, unless its message has metadata. */
  get context(): contexts.AsyncContext {
    return this.#context;
  }

  /** Whether no actor's code is on the stack. */
  get idle(): boolean {
    return this.#running === 0;
  }

  /** The address of the actor whose code is on the stack, or 0. */
  get running(): number {
    return this.#running;
  }

  /** Whether code of `cell` is on the stack. */
  isRunning(cell: Cell): boolean {
    return this.#running === cell.address && cell.phase !== "gone" && cell.type !== undefined;
  }

  /** Runs a message's handler as a turn. */
  run(cell: Cell, method: Method, call: Call, handler: Handler, context = this.#context): void {
    runMarked(context, this.#handle, cell, method, call, handler);
  }

  readonly #handle = (cell: Cell, method: Method, call: Call, handler: Handler): void => {
    const { args, sender, ticket } = call;
    this.#begin(cell, method, addressOf(sender), generationOf(sender), ticket);
    try {
      this.returned(cell, method, handler.apply(cell.instance, args!));
    } catch (error) {
      this.threw(cell, method, error);
    }
    if (this.tracker !== undefined) this.#row[ON_STACK] = 0;
  };

  /** `run`, for a message that has metadata. */
  runIntercepted(
    cell: Cell,
    method: Method,
    call: Call,
    handler: Handler,
    { context, observe }: Interception,
  ): void {
    const observer = observe?.(cell, method, call);
    if (observer === undefined) return this.run(cell, method, call, handler, context);
    this.run(cell, method, call, (...args) => {
      const mark = currentMark()!;
      mark.observer = observer;
      try {
        const result = handler.apply(cell.instance, args);
        if (!isThenable(result) && !isAsyncIterable(result)) endObserving(mark);
        return result;
      } catch (error) {
        endObserving(mark, { error });
        throw error;
      }
    }, observer.context);
  }

  /**
   * `run` in steps, for compiled code, which needs `canSwitch`. Call the handler, then `returned` or
   * `threw`, and `leave` before anything that is no turn.
   */
  enter(
    cell: Cell,
    method: Method,
    sender: number,
    generation: number,
    ticket: number,
    context: contexts.AsyncContext,
  ): void {
    this.#begin(cell, method, sender, generation, ticket);
    enterMarked(context);
  }

  /** All that it takes to go from a tell that returned nothing to a like one. */
  renew(context: contexts.AsyncContext): void {
    this.#freed = false;
    enterMarked(context);
  }

  leave(): void {
    this.#running = 0;
    if (this.tracker !== undefined) this.#row[ON_STACK] = 0;
    if (canSwitch) enter(this.#context);
  }

  returned(cell: Cell, method: Method, result: unknown): void {
    // Kept apart from the rest so that V8 inlines it.
    if (result === undefined && this.#ticket === 0) this.#running = 0;
    else this.#answer(cell, method, result);
  }

  #answer(cell: Cell, method: Method, result: unknown): void {
    if (typeof result === "object" && result !== null && this.#goesOn(cell, method, result)) return;
    // Still running, so that a stream in the result counts as its own.
    if (this.#ticket > 0) this.#replies.result(this.#senderAddress, this.#ticket, method, result);
    this.#running = 0;
  }

  threw(cell: Cell, method: Method, error: unknown): void {
    this.#running = 0;
    this.#report(cell, method, this.#senderAddress, this.#ticket, error);
  }

  /**
   * Runs a callback as a turn. Gives a promise of its end unless it has ended already; its error
   * is the caller's to deal with.
   */
  call<A, B>(
    cell: Cell,
    method: Method,
    callback: (a: A, b: B) => unknown,
    a: A,
    b: B,
  ): Promise<unknown> | undefined {
    this.callbacks++;
    if (cell.type!.timeLimit === 0 || method.exclusive) {
      return runMarked(this.#context, this.#callBack, cell, method, callback as Handler, a, b);
    }
    try {
      const limited = this.#limit(cell, method, callback as Handler);
      return runMarked(this.#context, this.#callBack, cell, method, limited, a, b);
    } catch (error) {
      if (!isOverrun(error)) throw error;
      return void this.#events.failed(cell, method, error);
    }
  }

  readonly #callBack = (
    cell: Cell,
    method: Method,
    callback: Handler,
    a: unknown,
    b: unknown,
  ): Promise<unknown> | undefined => {
    this.#begin(cell, method, this.#self, 0, 0);
    try {
      const result = (cell.extras?.activator?.wrap(method, callback) ?? callback)(a, b);
      if (!isThenable(result)) return undefined;
      const promise = Promise.resolve(result);
      this.#prolong(cell, method, false);
      then.call(promise, this.#calledBack, this.#calledBack);
      return promise;
    } finally {
      this.#running = 0;
      if (this.tracker !== undefined) this.#row[ON_STACK] = 0;
    }
  };

  /** Runs a callback, from the loop, as a turn in which a throw fails the actor. */
  perform(cell: Cell, method: Method, callback: () => unknown): void {
    const { incarnation } = cell;
    try {
      this.call(cell, method, () => callback(), undefined, undefined)?.catch((error) => {
        if (cell.incarnation === incarnation) this.#events.failed(cell, method, error);
        else if (!isInterruption(error)) this.#events.failedLate(cell, method, error);
      });
    } catch (error) {
      this.#events.failed(cell, method, error);
    }
  }

  /** Calls actors' code that takes no turn, such as listeners, away from the caller's stores. */
  outside(code: () => void): void {
    contexts.runIn(this.#context, code);
  }

  /** Ends a turn with its result. */
  settle(cell: Cell, turn: Turn, result: unknown): void {
    if (isAsyncIterable(result)) {
      if (cell.turn === turn) this.#detach(cell, turn);
      return this.#events.streaming(cell, turn, result);
    }
    if (turn.over) return;
    if (turn.mark.observer !== undefined) endObserving(turn.mark);
    if (turn.ticket > 0) this.#replies.result(turn.senderAddress, turn.ticket, turn.method, result);
    this.#end(cell, turn);
  }

  /** Ends a turn with its error. */
  reject(cell: Cell, turn: Turn, error: unknown): void {
    // A stream that its reader has left is interrupted, and has not failed.
    endObserving(turn.mark, turn.ticket < 0 && isInterruption(error) ? undefined : { error });
    if (!turn.over) this.#report(cell, turn.method, turn.sender, turn.ticket, error);
    else if (!isInterruption(error)) this.#events.failedLate(cell, turn.method, error);
    this.#end(cell, turn);
  }

  /** Gives up on a turn because its actor is stopping. Its code may still be running. */
  abandon(cell: Cell, turn: Turn): void {
    if (turn.over) return;
    if (turn.mark.observer !== undefined) endObserving(turn.mark, { error: abortError() });
    if (turn.ticket > 0) this.#replies.stopped(turn.sender, turn.ticket);
    this.#end(cell, turn);
    turn.extras?.cancel?.();
  }

  /** Who sent the message that the running code of `cell` handles, if that can be known. */
  askerOf(cell: Cell): Asker | undefined {
    if (!this.isRunning(cell)) return this.#holding(cell);
    return { sender: keyOf(this.#senderAddress, this.#senderGeneration), ticket: this.#ticket };
  }

  /** Notes that the answer to that message is another actor's to give, unless `send` throws. */
  handOver(cell: Cell, send?: () => void): void {
    const turn = this.isRunning(cell) ? undefined : this.#holding(cell);
    const ticket = notOwed(turn?.ticket ?? this.#ticket);
    // No call may follow it: one that ran out of stack would tell of a forward that was not made.
    send?.();
    if (turn === undefined) this.#ticket = ticket;
    else turn.ticket = ticket;
  }

  /** Lets the running code of `cell` go on without the mailbox. */
  free(cell: Cell): void {
    if (this.isRunning(cell)) this.#freed = true;
    else if (this.#holding(cell)?.method.exclusive === false) this.#detach(cell, cell.turn!);
  }

  /** Notes in shared memory that the handler which holds `cell`'s mailbox is about to go on. */
  noteResumed(cell: Cell): void {
    if (cell.turn === undefined) return;
    this.#row[RUNNING] = cell.type!.mark + cell.turn.method.id;
    this.tracker?.mayGoOn(cell, cell.turn.method);
  }

  #begin(cell: Cell, method: Method, sender: number, generation: number, ticket: number): void {
    this.#running = cell.address;
    this.#freed = false;
    this.#senderAddress = sender;
    this.#senderGeneration = generation;
    this.#ticket = ticket;
    const row = this.#row;
    row[RUNNING] = cell.type!.mark + method.id;
    if (this.tracker === undefined) return;
    // In place, since a call costs a tenth of a message.
    row[ON_STACK] = 1;
    row[RUNNING_GENERATION] = cell.generation;
    row[RUNNING_ADDRESS] = cell.address;
  }

  #goesOn(cell: Cell, method: Method, result: object): boolean {
    if (isThenable(result)) {
      const promise = Promise.resolve(result);
      const turn = this.#prolong(cell, method, false);
      if (this.#requests.table.latest?.turn !== turn.mark) turn.phase = "brief";
      then.call(promise, this.#fulfilled, this.#rejected);
    } else if (isAsyncIterable(result)) {
      // A generator's body starts here, while `ctx.sender` is still valid.
      const turn = this.#prolong(cell, method, true);
      this.#events.streaming(cell, turn, result);
    } else return false;
    this.#running = 0;
    return true;
  }

  // A reaction runs in the async context of its `then`, so these three serve every turn. Closures
  // would double what a turn allocates.

  readonly #fulfilled = (value: unknown): void => {
    const turn = turnOf(currentMark())!;
    const isAwaited = turn.phase === "awaited";
    this.settle(turn.cell as Cell, turn, value);
    if (isAwaited) this.#events.ringMayGoOn();
  };

  readonly #rejected = (error: unknown): void => {
    const turn = turnOf(currentMark())!;
    this.reject(turn.cell as Cell, turn, error);
  };

  readonly #calledBack = (): void => {
    const turn = turnOf(currentMark())!;
    this.#end(turn.cell as Cell, turn);
  };

  #prolong(cell: Cell, method: Method, streams: boolean): Turn {
    const mark = currentMark()!;
    const turn = new Turn(
      cell,
      method,
      this.#senderAddress,
      this.#senderGeneration,
      this.#ticket,
      mark,
    );
    mark.turn = turn;
    if (!method.exclusive && (streams || this.#freed || cell.type!.reentrant)) {
      addDetached(cell, turn);
    } else cell.turn = turn;
    this.tracker?.mayGoOn(cell, method);
    cell.refresh();
    return turn;
  }

  /** The turn that holds the mailbox, if the running code is part of it. */
  #holding({ turn }: Cell): Turn | undefined {
    return turn?.mark === currentMark() ? turn : undefined;
  }

  #detach(cell: Cell, turn: Turn): void {
    addDetached(cell, turn);
    cell.turn = undefined;
    this.#events.released(cell);
  }

  #end(cell: Cell, turn: Turn): void {
    if (turn.over) return;
    turn.end();
    this.tracker?.ended(cell, turn.method);
    if (cell.turn === turn) cell.turn = undefined;
    else cell.scope?.detached?.delete(turn);
    this.#events.released(cell);
    turn.extras?.onEnd?.();
  }

  #report(cell: Cell, method: Method, asker: ActorKey, ticket: number, error: unknown): void {
    if (ticket > 0) this.#replies.thrown(asker, ticket, error);
    if (ticket === 0 || isOverrun(error)) this.#events.failed(cell, method, error);
    else if (ticket < 0 && !isInterruption(error)) this.#events.failedLate(cell, method, error);
  }
}

/** The turn that has this mark, if it has returned a promise or a stream. */
export function turnOf(mark: Mark | undefined): Turn | undefined {
  return mark?.turn as Turn | undefined;
}

function endObserving(mark: Mark, failure?: { readonly error: unknown }): void {
  const observer = mark.observer as TurnObserver | undefined;
  if (observer === undefined) return;
  mark.observer = undefined;
  observer.end(failure);
}

function addDetached(cell: Cell, turn: Turn): void {
  (cell.ensureScope().detached ??= new List()).add(turn);
}
