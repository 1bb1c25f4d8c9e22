import type { Cell } from "../actors/cell.ts";
import type { CellTable } from "../actors/cell_table.ts";
import type { Handles } from "../actors/handles.ts";
import { Message } from "../actors/mailbox.ts";
import type { RunQueue } from "../actors/run_queue.ts";
import type { SpawnDetails, Starter } from "../actors/starter.ts";
import type { Stopper } from "../actors/stopper.ts";
import type { Turns } from "../actors/turns.ts";
import type { Watches } from "../actors/watches.ts";
import type { ChannelReader } from "../channel/reader.ts";
import type { ChannelWriter } from "../channel/writer.ts";
import { UNLISTED } from "../codec/symbols.ts";
import { type Asker, SLOT_BITS, threadOf } from "../records/address.ts";
import { HANDLED, RECEIVED } from "../records/counters.ts";
import { Envelope } from "../records/envelope.ts";
import { type Invoker, type Method, methodNamed } from "../records/method.ts";
import * as record from "../records/record.ts";
import type { StopReason } from "../records/reports.ts";
import type { AskFailure } from "../send/ask_error.ts";
import { itemWeight, weightOf } from "../send/flow.ts";
import type { Outbox } from "../send/outbox.ts";
import type { Replies } from "../send/replies.ts";
import type { Requests } from "../send/requests.ts";
import * as invokers from "./invoker.ts";

const { COUNT_SHIFT, HEAD, KIND_MASK, MAIL, MANY, METHOD_SHIFT, RESULT } = record;
const { DITTO, DITTO_HEADER_WORDS } = record;
const { NO_HANDLER, invokerFor } = invokers;

export interface DispatcherParts {
  readonly self: number;
  readonly row: Float64Array;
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
  readonly reader: ChannelReader;
  readonly #parts: DispatcherParts;
  readonly #loopback: ChannelWriter | undefined;
  readonly #envelope = new Envelope();
  /** How many records `#invokeEach` has moved on by. A field, since a handler may throw. */
  #repeats = 0;
  /** The sender's methods, by its ids. */
  readonly #methods: (Method | undefined)[] = [];

  /** `loopback` is the other end of `reader`, if the sender is this thread. */
  constructor(parts: DispatcherParts, reader: ChannelReader, loopback: ChannelWriter | undefined) {
    this.#parts = parts;
    this.reader = reader;
    this.#loopback = loopback;
  }

  /** Handles records until there are no more or the budget is spent. Gives what is left of it. */
  run(budget: number): number {
    const { reader } = this;
    const { cells, outbox, row, turns } = this.#parts;
    const loopback = this.#loopback;
    const methods = this.#methods;
    const envelope = this.#envelope;
    let method: Method | undefined;
    let received = 0;
    let handled = 0;
    for (; budget > 0; received++) {
      // What the handlers have just sent to this thread need not wait for another pass.
      if (loopback !== undefined && reader.exhausted) loopback.publish();
      const start = reader.next();
      if (start < 0) break;
      const head = reader.words[start + HEAD];
      let at = envelope.read(reader.words, start, head);
      const cell = cells.at(envelope.target, envelope.targetGeneration);
      method = methods[head >>> METHOD_SHIFT];
      // What has been sent so far must not wait behind a method that has not proved fast.
      if ((method === undefined || method.cost > 1) && !this.discarding) outbox.flush();
      const invoker = method?.invoker;
      const plainMail = (head & KIND_MASK) === MAIL && (head >> COUNT_SHIFT & MANY) !== MANY;
      // The fast path: from the ring into the method's parameters, allocating nothing.
      if (
        plainMail && invoker !== undefined && cell !== undefined && cell.open === true &&
        this.discarding === false
      ) {
        turns.enter(cell, method!, envelope.sender, envelope.senderGeneration, envelope.ticket);
        let result;
        try {
          result = (head & DITTO) === 0 || method!.cost > 1
            ? invoker(cell, this, at, head)
            : this.#invokeEach(cell, invoker, at, head, budget);
          if (result !== NO_HANDLER) turns.returned(cell, method!, result);
        } catch (error) {
          turns.threw(cell, method!, error);
        }
        if (this.#repeats > 0) {
          received += this.#repeats;
          handled += this.#repeats;
          budget -= this.#repeats;
          this.#repeats = 0;
          // The last of them may have found no handler, and then goes the slow way.
          at = reader.start + DITTO_HEADER_WORDS;
        }
        if (result !== NO_HANDLER) {
          handled++;
          budget -= method!.cost;
          continue;
        }
        turns.withdraw();
      }
      method = this.#route(at, head, cell);
      budget -= this.discarding ? 1 : method.cost;
    }
    if (received === 0) return budget;
    this.lastMethod = method;
    row[RECEIVED] += received;
    row[HANDLED] += handled;
    return budget;
  }

  /** Gives the reader, ready to read the values at `at` for `cell`. */
  valuesFor(cell: Cell, at: number): ChannelReader {
    this.#parts.handles.holder = cell;
    this.reader.seek(at);
    return this.reader;
  }

  /** Works through a run of like tells, while nothing is due between them. Gives the last result. */
  #invokeEach(cell: Cell, invoker: Invoker, at: number, head: number, most: number): unknown {
    const { reader } = this;
    const { turns } = this.#parts;
    while (true) {
      const result = invoker(cell, this, at, head);
      if (result !== undefined || --most === 0 || cell.open === false) return result;
      const next = reader.nextWith(head);
      if (next < 0) return undefined;
      at = next + DITTO_HEADER_WORDS;
      this.#repeats++;
      turns.renew();
    }
  }

  /** Deals with any record that the fast path does not take, and gives its method. */
  #route(at: number, head: number, cell: Cell | undefined): Method {
    const kind = head & KIND_MASK;
    this.reader.seek(at);
    const method = this.#methods[head >>> METHOD_SHIFT] ?? this.#learn(head >>> METHOD_SHIFT);
    if (kind >= RESULT) this.#answer(kind, head >> COUNT_SHIFT & MANY);
    else if (kind !== MAIL) this.#control(head, method, cell);
    else {
      if (method.listed) method.invoker ??= invokerFor(method);
      this.#deliver(head, method, cell);
    }
    return method;
  }

  #deliver(head: number, method: Method, cell: Cell | undefined): void {
    const { cells, handles, runQueue, self, whyCutOff } = this.#parts;
    handles.holder = cell ?? cells.root;
    handles.defer();
    const message = this.#message(method, this.#values(head >> COUNT_SHIFT & MANY));
    if (cell !== undefined && !this.discarding) {
      return runQueue.deliver(cell, message, (head & record.PERMITTED) !== 0);
    }
    const target = this.#envelope.targetKey;
    const here = cell === undefined ? this.#parts.watches.whyGone(target) : "stopped";
    runQueue.bounce(target, message, threadOf(target) === self ? here : whyCutOff());
  }

  #control(head: number, method: Method, cell: Cell | undefined): void {
    const { cells, handles, runQueue, replies, self, serve, stopper, whyCutOff } = this.#parts;
    const kind = head & KIND_MASK;
    const asker = { sender: this.#envelope.senderKey, ticket: this.#envelope.ticket };
    const count = head >> COUNT_SHIFT & MANY;
    handles.holder = cells.root;
    if (this.#envelope.target >> SLOT_BITS !== self) {
      this.#discardValues(count);
      const reason = whyCutOff();
      const explanation = reason === "stopped" ? "the engine has stopped" : "its core is lost";
      if (asker.ticket !== 0) replies.refuse(asker.sender, asker.ticket, reason, explanation);
    } else if (kind === record.SERVICE) serve(method, this.#values(count), asker);
    else if (kind === record.SPAWN) this.#spawn(method, asker);
    else if (kind === record.BROADCAST) this.#broadcast(method);
    else if (cell === undefined) {
      const reason = this.#parts.watches.whyGone(this.#envelope.targetKey);
      const explanation = reason === "stopped" ? "it has stopped" : "its node is lost";
      replies.refuse(asker.sender, asker.ticket, reason, explanation);
    } else if (kind === record.READY) {
      runQueue.grantRoom(cell, asker, this.#values(count)[0] as number | undefined);
    } else stopper.request(cell, asker, this.#values(count)[0] as StopReason | undefined);
  }

  #spawn(method: Method, asker: Asker): void {
    const { cells, handles, replies, starter } = this.#parts;
    const order = this.reader.value() as number;
    const details = this.reader.value() as SpawnDetails | undefined;
    let cell: Cell;
    try {
      cell = handles.holder = cells.add(asker.sender, order);
    } catch (error) {
      this.#discardValues(1);
      return replies.thrown(asker.sender, asker.ticket, error);
    }
    handles.defer();
    const args = this.reader.value() as unknown[] | undefined ?? [];
    const arrivals = handles.takeDeferred();
    starter.spawn(cell, { method, details, args, arrivals, asker });
  }

  #broadcast(method: Method): void {
    const { reader } = this;
    const { cells, handles, runQueue } = this.#parts;
    const classKey = reader.value() as string;
    const argsAt = reader.position;
    for (const cell of cells.instancesOf(classKey)) {
      if (cell.ending) continue;
      // Decoded for each, so that each has a copy and refs of its own.
      handles.holder = cell;
      reader.seek(argsAt);
      const message = this.#message(method, reader.value() as unknown[]);
      if (this.discarding) runQueue.bounce(cell.key, message, "stopped");
      else runQueue.deliver(cell, message, false);
    }
  }

  #answer(kind: number, count: number): void {
    const { reader } = this;
    const { cells, handles, requests, self, turns } = this.#parts;
    const ours = this.#envelope.target >> SLOT_BITS === self;
    const pending = ours ? requests.table.get(this.#envelope.ticket) : undefined;
    let value: unknown;
    if (pending === undefined || pending.settled) {
      handles.holder = cells.root;
      this.#discardValues(count);
      if (pending === undefined || kind === record.ITEM) return;
    } else {
      turns.noteResumed(handles.holder = pending.holder as Cell);
      if (count > 0) value = reader.value();
    }
    if (kind === RESULT) requests.resolve(pending, value);
    else if (kind === record.ITEM) pending.stream!.push(value, itemWeight(reader.length));
    else if (kind === record.STREAM) {
      requests.openStream(pending, this.#envelope.sender >> SLOT_BITS);
    } else if (kind === record.THROWN || pending.settled) requests.reject(pending, value);
    else requests.refuse(pending, value as AskFailure, reader.value() as string);
  }

  #message(method: Method, args: unknown[]): Message {
    const { senderKey, ticket } = this.#envelope;
    const arrivals = this.#parts.handles.takeDeferred();
    return new Message(
      method,
      args,
      senderKey,
      ticket,
      weightOf(this.reader.length),
      arrivals,
      undefined,
    );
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
