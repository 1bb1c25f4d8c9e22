import type { AbandonedAsks, Abandonment } from "../records/abandoned.ts";
import { type ActorKey, isActor, keyOfThread, threadOf } from "../records/address.ts";
import * as record from "../records/record.ts";
import type { Peers } from "../records/services.ts";
import { requestId } from "../records/ticket.ts";
import { onAbort } from "../util/aborts.ts";
import type { Mark } from "../util/async_context.ts";
import type { Clock } from "../util/clock.ts";
import type { Alarm } from "../util/heap.ts";
import {
  asInterruption,
  interruptAtNextWait,
  mayBeCutOff,
  uninterrupted,
} from "../util/interruption.ts";
import type { Holder } from "./actor_ref.ts";
import { Answer } from "./answer.ts";
import type { AskFailure } from "./ask_error.ts";
import type { Pending } from "./pending.ts";
import * as states from "./pending.ts";
import type { PendingTable } from "./pending_table.ts";
import type { CallOptions } from "./ref.ts";
import { DroppableReader, ReplyStream } from "./reply_stream.ts";
import { SpawnBacklog } from "./spawn_backlog.ts";
import { type Rejectable, rejectFromHop } from "./stacks.ts";
import { Timeouts } from "./timeouts.ts";

const { MAIL, SERVICE, SPAWN, STOP } = record;
const { DISMISSAL, INDEXED, SLOW, SWEPT } = states;
/** Milliseconds between sweeps. A request that sees two of them is slow. */
const SWEEP_INTERVAL = 50;
const LEFT = "the stream that waits for it was left";

export interface RequestOptions {
  readonly table: PendingTable;
  readonly clock: Clock;
  readonly peers: Peers;
  readonly abandoned: AbandonedAsks;
  readonly askTimeout: number;
  /** Set in a simulation, where nothing may depend on the garbage collector. */
  readonly repeatable: boolean;
  /** Called when the slow requests of a handler that holds its mailbox change. */
  readonly onSlowWait: (holder: Holder) => void;
  /** Whether any of the thread's rings holds a record. */
  readonly hasUnread: () => boolean;
}

type ByHolder = Map<Holder, Set<Pending>>;

/**
 * The requests that one thread waits for, from sending to settling.
 *
 * Most are answered within microseconds, so a new one only takes its place in the table. Sweeps
 * find those that are slow, which are then watched for deadlock and get the default time-out.
 */
export class Requests {
  readonly table: PendingTable;
  readonly spawns: SpawnBacklog;
  readonly #timeouts: Timeouts;
  readonly #clock: Clock;
  readonly #peers: Peers;
  readonly #abandoned: AbandonedAsks;
  readonly #repeatable: boolean;
  readonly #onSlowWait: (holder: Holder) => void;
  /** Actors' requests, up to a count of the table. It is brought up to date only when it is read. */
  readonly #index: ByHolder = new Map();
  #indexedUpTo: number;
  /** Those that the end of their asker concerns: streams, and asks whose handlers want to hear. */
  readonly #tied: ByHolder = new Map();
  /** The table's count at the latest sweep, and at the one before. */
  #sweptUpTo: number;
  #slowUpTo: number;
  #nextSweep: Alarm | undefined = undefined;

  constructor(options: RequestOptions) {
    this.table = options.table;
    this.spawns = new SpawnBacklog(options.clock);
    this.#timeouts = new Timeouts(options, (pending, ms) => {
      this.giveUp(pending, "timeout", pending.error("timeout", `nothing came within ${ms} ms`));
    });
    this.#clock = options.clock;
    this.#peers = options.peers;
    this.#abandoned = options.abandoned;
    this.#repeatable = options.repeatable;
    this.#onSlowWait = options.onSlowWait;
    this.#indexedUpTo = this.#sweptUpTo = this.#slowUpTo = this.table.count;
  }

  /** Starts to wait for a request that has just been sent. */
  add(pending: Pending, options: CallOptions | undefined): Answer {
    const answer = Answer.of(pending);
    const { kind } = pending;
    this.table.add(pending);
    if (kind === SERVICE) return answer;
    if (kind === SPAWN) this.spawns.underWay++;
    this.#nextSweep ??= this.#clock.after(SWEEP_INTERVAL, this.#sweep);
    if (options?.timeout !== undefined) this.#timeouts.start(pending, options.timeout);
    if (options?.signal !== undefined) this.#obey(pending, options.signal);
    return answer;
  }

  /** The last answer has come. */
  resolve(pending: Pending, value: unknown): void {
    const { extras, resolve } = pending;
    if (resolve === undefined) return;
    this.#settle(pending);
    if (pending.kind === SPAWN) {
      this.spawns.answer(pending.holder.childRef(value as ActorKey), resolve);
    } else if (extras?.stream !== undefined) extras.stream.end(undefined);
    else resolve(extras?.onResult === undefined ? value : extras.onResult(value));
  }

  /** An `error` that was made or copied for this request gets the hop added to its stack. */
  reject(pending: Pending, error: unknown, isOwn = true): void {
    const { kind, resolve, reject, stream } = pending;
    if (resolve === undefined) return;
    this.#settle(pending);
    if (kind === SPAWN) this.spawns.underWay--;
    const traced = isOwn && kind !== SERVICE && error instanceof Error;
    const fail = (promise: Rejectable): void =>
      traced ? rejectFromHop(promise, error, () => pending.hop) : promise.reject(error);
    if (stream === undefined) fail({ resolve, reject: reject! });
    else stream.end({ error, fail });
  }

  refuse(pending: Pending, reason: AskFailure, explanation: string, mayHaveRun = true): void {
    // An actor that cannot be reached is as gone as a stop could make it.
    if (pending.kind === STOP) return this.resolve(pending, undefined);
    const error = pending.error(reason, explanation, mayHaveRun);
    // Its handler may have ended for the very reason that its asker has stopped.
    const isEcho = pending.extras?.watchers !== undefined && pending.isOrphan;
    this.reject(pending, isEcho ? asInterruption(error) : error);
  }

  /** Stops waiting. The answer may still come, and is then dropped. */
  giveUp(pending: Pending, why: Abandonment, error: unknown): void {
    if (pending.settled) return;
    if (mayBeCutOff()) return uninterrupted(() => this.giveUp(pending, why, error));
    if (pending.kind === MAIL) this.tellHandler(pending, why);
    if (pending.stream !== undefined) {
      this.cancelStream(pending.extras!.producer!, pending.ticket);
      pending.stream.dropUnread();
    }
    this.reject(pending, error, why === "timeout" || why === "deadlock");
  }

  /** Lets the handler of an ask know that its asker has given up. The answer is still taken. */
  tellHandler(pending: Pending, why: Abandonment): void {
    this.#abandoned.add(this.#peers.self, pending.ticket, why);
    for (const thread of pending.extras?.watchers ?? []) {
      this.#peers.notify(thread).askAbandoned(this.idOf(pending), why);
    }
  }

  /** Tells `thread` if this one gives up on a request, or has. */
  watch(ticket: number, thread: number): void {
    const pending = this.table.get(ticket);
    if (pending === undefined) {
      const sender = keyOfThread(this.#peers.self);
      const why = this.#abandoned.whyAbandoned({ sender, ticket }) ?? "stopped";
      return this.#peers.notify(thread).askAbandoned(requestId(sender, ticket), why);
    }
    (pending.ensureExtras().watchers ??= []).push(thread);
    enlist(this.#tied, pending);
    const why = this.#abandoned.whyAbandoned({ sender: pending.holder.key, ticket });
    if (why !== undefined || pending.isOrphan) this.tellHandler(pending, why ?? "stopped");
  }

  /** The answer is a stream, which the thread `producer` sends. */
  openStream(pending: Pending, producer: number): void {
    const extras = pending.ensureExtras();
    extras.producer = producer;
    pending.state |= SLOW;
    enlist(this.#tied, pending);
    this.#timeouts.clear(pending);
    extras.stream = new ReplyStream({
      credit: (weight) => this.#peers.notify(producer).creditStream(this.idOf(pending), weight),
      starving: (starving) => {
        this.#timeouts.clear(pending);
        if (!starving) return;
        if (interruptAtNextWait.delete(pending.turn!)) this.#interrupt(pending, LEFT);
        else this.#timeouts.restart(pending);
      },
      cancel: () => this.giveUp(pending, "left", undefined),
      signal: extras.signal,
    });
    const isDroppable = extras.addressee?.staysForReaders === true && !this.#repeatable;
    pending.resolve!(isDroppable ? new DroppableReader(extras.stream) : extras.stream);
    // These would keep the promise, and that the reader.
    pending.resolve = pending.reject = ignore;
    // Its asker ended too early for `closeFor` to know that this would be a stream.
    if (pending.isOrphan) this.#interrupt(pending);
    else if (interruptAtNextWait.delete(pending.turn!)) this.#interrupt(pending, LEFT);
  }

  cancelStream(producer: number, ticket: number): void {
    this.#peers.notify(producer).cancelStream(requestId(keyOfThread(this.#peers.self), ticket));
  }

  waitingSince(pending: Pending): number | undefined {
    return this.#timeouts.waitingSince(pending);
  }

  idOf(pending: Pending): number {
    return requestId(keyOfThread(this.#peers.self), pending.ticket);
  }

  /** Up to `most` of the requests that the handler holding `holder`'s mailbox waits for. */
  awaitedBy(holder: Holder, most: number): Pending[] {
    return this.#allOf(holder)
      .filter((each) => each.holdsMailbox && (each.is(DISMISSAL) || each.hasWaiter))
      .take(most).toArray();
  }

  /** Ends the waits of an actor that must stop. Its handler may be waiting behind any of them. */
  interrupt(holder: Holder): void {
    for (const pending of this.#allOf(holder).filter(isAwaited).toArray()) this.#interrupt(pending);
  }

  /** Ends the slow waits of a turn whose stream was left. Tells whether it had any. */
  interruptTurn(holder: Holder, turn: Mark): boolean {
    const waits = this.#allOf(holder)
      .filter((each) => each.turn === turn && each.is(SLOW) && isAwaited(each)).toArray();
    for (const pending of waits) this.#interrupt(pending, LEFT);
    return waits.length > 0;
  }

  /** Ends the streams that an instance was reading when it stopped, and tells the handlers that watch. */
  closeFor(holder: Holder): void {
    if (this.#tied.size === 0) return;
    for (const pending of this.#tied.get(holder) ?? []) {
      if (pending.stream === undefined) this.tellHandler(pending, "stopped");
      else this.#interrupt(pending);
    }
  }

  /** For a simulated crash: leaves an actor's asks unsettled for ever. */
  dropFor(holder: Holder): void {
    for (const pending of this.#allOf(holder).toArray()) {
      if (pending.kind === SPAWN || pending.kind === STOP) continue;
      if (pending.kind === MAIL) this.tellHandler(pending, "stopped");
      if (pending.stream) this.cancelStream(pending.extras!.producer!, pending.ticket);
      this.#settle(pending);
    }
  }

  /** Refuses what was waiting for a thread that will not answer. */
  refuseFor(thread: number, reason: AskFailure, explanation: string): void {
    for (const pending of this.table.all()) {
      const owing = pending.extras?.producer ?? threadOf(pending.target);
      if (owing === thread) this.refuse(pending, reason, explanation);
    }
  }

  #allOf(holder: Holder): IteratorObject<Pending> {
    for (const pending of this.table.since(this.#indexedUpTo)) {
      if (pending.kind === SERVICE || !isActor(pending.holder.key)) continue;
      pending.state |= INDEXED;
      enlist(this.#index, pending);
    }
    this.#indexedUpTo = this.table.count;
    return Iterator.from(this.#index.get(holder) ?? []);
  }

  #interrupt(pending: Pending, why = "the asker is being stopped"): void {
    this.giveUp(pending, "stopped", asInterruption(pending.error("stopped", why)));
  }

  #obey(pending: Pending, signal: AbortSignal): void {
    const giveUp = (): void => this.giveUp(pending, "aborted", signal.reason);
    const extras = pending.ensureExtras();
    extras.signal = signal;
    extras.onSettled = onAbort(signal, giveUp);
  }

  readonly #sweep = (): void => {
    const since = this.#clock.now() - SWEEP_INTERVAL;
    const recent = this.table.since(this.#slowUpTo);
    this.#slowUpTo = this.#sweptUpTo;
    this.#sweptUpTo = this.table.count;
    this.#nextSweep = undefined;
    for (const pending of recent) {
      if (pending.is(SLOW) || pending.kind === SERVICE || pending.settled) continue;
      if (pending.is(SWEPT)) this.#foundSlow(pending, since);
      else {
        pending.state |= SWEPT;
        this.#nextSweep ??= this.#clock.after(SWEEP_INTERVAL, this.#sweep);
      }
    }
  };

  #foundSlow(pending: Pending, since: number): void {
    pending.state |= SLOW;
    if (pending.kind === MAIL) this.#timeouts.startDefault(pending, since);
    if (pending.holdsMailbox) this.#onSlowWait(pending.holder);
    else if (interruptAtNextWait.has(pending.turn!) && isAwaited(pending)) {
      interruptAtNextWait.delete(pending.turn!);
      this.#interrupt(pending, LEFT);
    }
  }

  /** Stops all tracking. */
  #settle(pending: Pending): void {
    const { extras } = pending;
    this.table.delete(pending);
    pending.resolve = pending.reject = undefined;
    if (pending.is(INDEXED)) delist(this.#index, pending);
    if (pending.is(SLOW) && pending.holdsMailbox) this.#onSlowWait(pending.holder);
    if (extras === undefined || extras.shared) return;
    this.#timeouts.clear(pending);
    extras.onError = undefined;
    if ((extras.stream ?? extras.watchers) !== undefined) delist(this.#tied, pending);
    extras.onSettled?.();
  }
}

function enlist(lists: ByHolder, pending: Pending): void {
  const { holder } = pending;
  if (lists.get(holder)?.add(pending) === undefined) lists.set(holder, new Set([pending]));
}

function delist(lists: ByHolder, pending: Pending): void {
  const list = lists.get(pending.holder)!;
  if (list.delete(pending) && list.size === 0) lists.delete(pending.holder);
}

function isAwaited(pending: Pending): boolean {
  return pending.stream?.starving ?? (pending.is(DISMISSAL) || pending.hasWaiter);
}

function ignore(): void {}
