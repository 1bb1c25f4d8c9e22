import type { Cell } from "../actors/cell.ts";
import type { CellTable } from "../actors/cell_table.ts";
import type { Handles } from "../actors/moving/handles.ts";
import type { Interception, Interceptor } from "../actors/interceptor.ts";
import { Message } from "../actors/mailbox.ts";
import type { RunQueue } from "../actors/run_queue.ts";
import type { SpawnDetails, Starter } from "../actors/starter.ts";
import type { Stopper } from "../actors/stopper.ts";
import type { Turns } from "../actors/turns.ts";
import type { Watches } from "../actors/watches.ts";
import type { ChannelReader } from "../channel/reader.ts";
import type { ChannelWriter } from "../channel/writer.ts";
import { isError } from "../codec/built_ins.ts";
import { UNLISTED } from "../codec/symbols.ts";
import type { AbandonedAsks } from "../records/abandoned.ts";
import { type Asker, SLOT_BITS, threadOf } from "../records/address.ts";
import { HANDLED, RECEIVED } from "../records/counters.ts";
import { Envelope } from "../records/envelope.ts";
import { MAX_ARITY, type Method, methodNamed } from "../records/method.ts";
import * as record from "../records/record.ts";
import type { StopReason } from "../records/reports.ts";
import { FORWARDED } from "../records/ticket.ts";
import { itemWeight, weightOf } from "../send/flow.ts";
import type { Outbox } from "../send/outbox.ts";
import { RELAYED } from "../send/pending.ts";
import type { Refusal, Replies } from "../send/replies.ts";
import type { Requests } from "../send/requests.ts";
import type { AsyncContext } from "../util/async_context.ts";
import * as invokers from "./invoker.ts";

const { COUNT_SHIFT, HEAD, KIND_MASK, MAIL, MANY, METHOD_SHIFT, RESULT } = record;
const { BROADCAST, DITTO, DITTO_HEADER_WORDS, METADATA } = record;
const { NO_HANDLER, invokerFor } = invokers;
const NO_ARGS: never[] = [];

export interface DispatcherParts {
  readonly self: number;
  readonly row: Float64Array;
  readonly abandoned: AbandonedAsks;
  readonly cells: CellTable;
  readonly handles: Handles;
  readonly outbox: Outbox;
  readonly turns: Turns;
  readonly runQueue: RunQueue;
  readonly replies: Replies;
  readonly requests: Requests;
  readonly starter: Starter;
  readonly stopper: Stopper;
  readonly watches: Watches;
  readonly interceptor: Interceptor | undefined;
  readonly serve: (service: Method, args: unknown[], asker: Asker) => void;
  /** Why a record that was meant for another thread has come back. */
  readonly whyCutOff: () => "stopped" | "unreachable";
}

/** Reads what one thread sends to this one, and sets each record on its way. */
export class Dispatcher {
  /** The method of the latest record. An answer has that of its request. */
  lastMethod: Method | undefined = undefined;
  /** Turns all mail into dead letters, for a stop that has no more time for it. */
  discarding = false;
  /** Set if `run` stopped at a message whose receiver will most likely be free in a microtask. */
  waiting = false;
  readonly reader: ChannelReader;
  readonly handles: Handles;
  readonly #turns: Turns;
  readonly #parts: DispatcherParts;
  readonly #loopback: ChannelWriter | undefined;
  readonly #envelope = new Envelope();
  /** How many more records the current run of like tells may take. */
  runLeft = 0;
  /** The sender's methods, by its ids. */
  readonly #methods: (Method | undefined)[] = [];
  /** For the sender's metadata: by its slots, and for the mail that comes now. */
  readonly #interceptions: (Interception | undefined)[] = [];
  #interception: Interception | undefined = undefined;
  /** What the fast path needs of that. */
  #context: AsyncContext;
  #observed = false;

  /** `loopback` is the other end of `reader`, if the sender is this thread. */
  constructor(parts: DispatcherParts, reader: ChannelReader, loopback: ChannelWriter | undefined) {
    this.#parts = parts;
    this.reader = reader;
    this.handles = parts.handles;
    this.#turns = parts.turns;
    this.#loopback = loopback;
    this.#context = parts.turns.context;
  }

  /** Handles records until there are no more or the budget is spent. Gives what is left of it. */
  run(budget: number, mayWait: boolean): number {
    const { reader } = this;
    const { cells, outbox, row } = this.#parts;
    const loopback = this.#loopback;
    const envelope = this.#envelope;
    const methods = this.#methods;
    const turns = this.#turns;
    let method: Method | undefined;
    let received = 0;
    let drained = false;
    this.waiting = false;
    for (; budget > 0; received++) {
      // What the handlers have just sent to this thread need not wait for another pass.
      if (loopback !== undefined && reader.exhausted) loopback.publish();
      const start = reader.next();
      drained = start < 0;
      if (drained) break;
      const head = reader.words[start + HEAD];
      let at = envelope.read(reader.words, start, head);
      const cell = cells.at(envelope.target, envelope.targetGeneration);
      const next = methods[head >>> METHOD_SHIFT];
      if (this.discarding === false) {
        // What has been sent so far must not wait behind a method that has not proved fast.
        if (next === undefined || next.cost > 1) outbox.flush();
        if ((head & KIND_MASK) === MAIL && cell !== undefined && next !== undefined) {
          const invoker = next.invokers[head >> COUNT_SHIFT & MANY];
          const { sender, senderGeneration, ticket } = envelope;
          if (cell.open === false) {
            if (mayWait && this.#waitFor(cell)) break;
          } else if (
            invoker !== undefined && this.#observed === false &&
            (ticket === 0 || !this.#isWithdrawn())
          ) {
            // The fast path: from the ring into the method's parameters.
            const most = this.runLeft = (method = next).cost > 1 || (head & DITTO) === 0
              ? 0
              : budget - 1;
            let result;
            turns.enter(cell, next, sender, senderGeneration, ticket, this.#context);
            try {
              result = invoker(cell, this, at, head);
              if (result !== NO_HANDLER) turns.returned(cell, next, result);
            } catch (error) {
              turns.threw(cell, next, error);
            }
            const repeats = most - this.runLeft;
            received += repeats;
            budget -= repeats;
            row[HANDLED] += result === NO_HANDLER ? repeats : repeats + 1;
            if (result !== NO_HANDLER) {
              budget -= next.cost;
              continue;
            }
            if (repeats > 0) at = reader.start + DITTO_HEADER_WORDS;
          }
        }
      }
      if ((head & KIND_MASK) === METADATA) {
        // It is part of the next message, so it takes no budget, and no blame for a slow pass.
        this.#takeMetadata(at, head);
        continue;
      }
      turns.leave();
      method = this.#route(at, head, cell);
      budget -= this.discarding ? 1 : method.cost;
    }
    turns.leave();
    if (received === 0) return budget;
    if (loopback !== undefined) reader.lent!.release(drained && !loopback.spilling);
    this.lastMethod = method;
    row[RECEIVED] += received;
    return budget;
  }

  /** For invokers: begins the turn of the next tell if it has this head. Gives its values, or -1. */
  nextInRun(cell: Cell, head: number): number {
    const start = cell.open === false ? -1 : this.reader.nextWith(head);
    if (start < 0) return -1;
    this.runLeft--;
    this.#turns.renew(this.#context);
    return start + DITTO_HEADER_WORDS;
  }

  #isWithdrawn(): boolean {
    return this.#parts.abandoned.isWithdrawn(this.#envelope);
  }

  /**
   * Leaves a message in the ring while its actor's `async` handler may end at once, so that the
   * mail need not be copied into a mailbox. If the microtasks run out first, it is queued anyway.
   */
  #waitFor(cell: Cell): boolean {
    const { turn } = cell;
    if (turn?.phase !== "brief" || cell.hasMail) return false;
    this.waiting = this.reader.unread();
    turn.phase = this.waiting ? "awaited" : "lasting";
    return this.waiting;
  }

  /** Sets a record on its way by the general codec, and gives its method. */
  #route(at: number, head: number, cell: Cell | undefined): Method {
    const kind = head & KIND_MASK;
    const count = head >> COUNT_SHIFT & MANY;
    this.reader.seek(at);
    const method = this.#methods[head >>> METHOD_SHIFT] ?? this.#learn(head >>> METHOD_SHIFT);
    if (kind >= RESULT) this.#answer(kind);
    else if (kind !== MAIL) this.#control(head, method, cell);
    else {
      prepareInvoker(method, count);
      this.#deliver(head, method, cell);
    }
    this.reader.problem = undefined;
    return method;
  }

  #takeMetadata(at: number, head: number): void {
    const { interceptor, self } = this.#parts;
    if (this.#envelope.target >> SLOT_BITS !== self) return;
    const count = head >> COUNT_SHIFT & MANY;
    this.reader.seek(at);
    if (this.#methods[head >>> METHOD_SHIFT] === undefined) {
      this.#learn(head >>> METHOD_SHIFT).cost = 1;
    }
    const slot = count === 0 ? -1 : this.reader.value() as number;
    if (count === 2) this.#interceptions[slot] = interceptor?.incoming(this.reader.value());
    const interception = this.#interception = count === 0 ? undefined : this.#interceptions[slot];
    this.#context = interception === undefined ? this.#turns.context : interception.context;
    this.#observed = interception?.observe !== undefined;
  }

  #deliver(head: number, method: Method, cell: Cell | undefined): void {
    const { cells, handles, runQueue, self, whyCutOff } = this.#parts;
    handles.holder = cell ?? cells.root;
    handles.defer();
    const message = this.#message(method, this.#values(head >> COUNT_SHIFT & MANY));
    if (cell !== undefined && !this.discarding) {
      return this.#hand(cell, message, (head & record.PERMITTED) !== 0);
    }
    const target = this.#envelope.targetKey;
    const here = cell === undefined ? this.#parts.watches.whyGone(target) : "stopped";
    runQueue.bounce(target, message, threadOf(target) === self ? here : whyCutOff());
  }

  #hand(cell: Cell, message: Message, permitted: boolean): void {
    const { runQueue } = this.#parts;
    const { problem } = this.reader;
    // A stand-in only passes its mail on.
    if (problem === undefined || cell.extras?.relayReady !== undefined) {
      runQueue.deliver(cell, message, permitted);
    } else runQueue.bounce(cell.key, message, "no-such-method", problem);
  }

  #control(head: number, method: Method, cell: Cell | undefined): void {
    const { cells, handles, runQueue, replies, self, serve, stopper, whyCutOff } = this.#parts;
    const kind = head & KIND_MASK;
    const count = head >> COUNT_SHIFT & MANY;
    const isOurs = this.#envelope.target >> SLOT_BITS === self;
    handles.holder = cells.root;
    if (isOurs && kind === record.SPAWN) return this.#spawn(method);
    const asker = { sender: this.#envelope.senderKey, ticket: this.#envelope.ticket };
    if (!isOurs) {
      this.#discardValues(count);
      const reason = whyCutOff();
      const explanation = reason === "stopped" ? "the engine has stopped" : "its core is lost";
      if (asker.ticket !== 0) replies.refuse(asker.sender, asker.ticket, reason, explanation);
    } else if (kind === record.SERVICE) serve(method, this.#values(count), asker);
    else if (kind === BROADCAST) this.#broadcast(method, count);
    else if (cell === undefined) {
      const reason = this.#parts.watches.whyGone(this.#envelope.targetKey);
      const explanation = reason === "stopped" ? "it has stopped" : "its node is lost";
      replies.refuse(asker.sender, asker.ticket, reason, explanation);
    } else if (kind === record.READY) {
      runQueue.grantRoom(cell, asker, this.#values(count)[0] as number | undefined);
    } else {
      stopper.request(cell, asker, count === 0 ? undefined : this.reader.value() as StopReason);
    }
  }

  #spawn(method: Method): void {
    const { senderKey: sender, ticket } = this.#envelope;
    const { cells, handles, replies, starter } = this.#parts;
    const order = this.reader.value() as number;
    const details = this.reader.value() as SpawnDetails | undefined;
    let cell: Cell;
    try {
      cell = handles.holder = cells.add(sender, order, method);
    } catch (error) {
      this.#discardValues(1);
      return replies.thrown(sender, ticket, error);
    }
    handles.defer();
    const args = this.reader.value() as unknown[] | undefined ?? NO_ARGS;
    const arrivals = handles.takeDeferred();
    starter.spawn(cell, {
      method,
      details,
      args,
      arrivals,
      sender,
      ticket,
      unrevived: this.reader.problem !== undefined,
    });
  }

  #broadcast(method: Method, count: number): void {
    const { handles, reader } = this;
    const { cells, row, runQueue } = this.#parts;
    const valuesAt = reader.at;
    const classKey = (count === MANY ? this.#values(count)[0] : reader.value()) as string;
    const argsAt = reader.at;
    prepareInvoker(method, count - 1);
    this.runLeft = 0;
    const turns = this.#turns;
    const { sender, senderGeneration } = this.#envelope;
    const invoker = this.discarding || this.#observed ? undefined : method.invokers[count - 1];
    let handled = 0;
    for (const cell of cells.instancesOf(classKey)) {
      // Decoded for each, so that each has a copy and refs of its own.
      if (cell.open === true && invoker !== undefined) {
        let result;
        reader.seek(valuesAt);
        turns.enter(cell, method, sender, senderGeneration, 0, this.#context);
        try {
          result = invoker(cell, this, argsAt, 0);
          if (result !== NO_HANDLER) turns.returned(cell, method, result);
        } catch (error) {
          turns.threw(cell, method, error);
        }
        if (result !== NO_HANDLER) {
          handled++;
          continue;
        }
      } else if (cell.ending) continue;
      turns.leave();
      reader.seek(valuesAt);
      handles.holder = cell;
      const message = this.#message(method, this.#values(count).slice(1));
      if (this.discarding) runQueue.bounce(cell.key, message, "stopped");
      else this.#hand(cell, message, false);
    }
    row[HANDLED] += handled;
  }

  #answer(kind: number): void {
    const { handles, reader } = this;
    const { cells, requests, self } = this.#parts;
    const { sender, target, ticket } = this.#envelope;
    const ours = target >> SLOT_BITS === self;
    const pending = ours ? requests.table.get(ticket) : undefined;
    if (pending === undefined) {
      handles.holder = cells.root;
      this.#discardValues(1);
      if (ours && kind === record.STREAM) requests.cancelStream(sender >> SLOT_BITS, ticket);
      return;
    }
    this.#turns.noteResumed(handles.holder = pending.holder as Cell);
    const value = reader.value();
    const { problem } = reader;
    if (
      problem !== undefined && !pending.is(RELAYED) && !(kind === record.THROWN && isError(value))
    ) {
      requests.giveUp(pending, "left", new TypeError(`Cannot ${pending.purpose}: ${problem}`));
    } else if (kind === RESULT) requests.resolve(pending, value);
    else if (kind === record.ITEM) pending.stream!.push(value, itemWeight(reader.length));
    else if (kind === record.STREAM) requests.openStream(pending, sender >> SLOT_BITS);
    else if (kind === record.THROWN) requests.reject(pending, value);
    else {
      const [reason, explanation, mayHaveRun] = value as Refusal;
      requests.refuse(pending, reason, explanation, mayHaveRun || (ticket & FORWARDED) !== 0);
    }
  }

  #message(method: Method, args: unknown[]): Message {
    const { senderKey, ticket } = this.#envelope;
    const arrivals = this.#parts.handles.takeDeferred();
    const message = new Message(
      method,
      args,
      senderKey,
      ticket,
      weightOf(this.reader.length),
      arrivals,
      undefined,
    );
    if (this.#interception !== undefined) message.interception = this.#interception;
    return message;
  }

  #values(count: number): unknown[] {
    return count === MANY ? this.reader.value() as unknown[] : this.reader.values(count);
  }

  /** Values that nobody wants are still read, since a socket among them must be closed. */
  #discardValues(count: number): void {
    const { handles } = this.#parts;
    handles.defer();
    this.#values(count);
    handles.takeDeferred()?.forEach((arrival) => arrival.discard());
  }

  #learn(id: number): Method {
    if (id === UNLISTED) return methodNamed(this.reader.value() as string);
    while (this.#methods.length <= id) this.#methods.push(undefined);
    return this.#methods[id] = methodNamed(this.reader.symbols.names.read(id));
  }
}

function prepareInvoker(method: Method, count: number): void {
  if (method.listed && count <= MAX_ARITY) method.invokers[count] ??= invokerFor(method, count);
}
