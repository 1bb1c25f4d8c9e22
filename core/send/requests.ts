import type { AbandonedAsks, Abandonment } from "../records/abandoned.ts";
import { isActor, keyOfThread, threadOf } from "../records/address.ts";
import { MAIL, SERVICE, SPAWN, STOP } from "../records/record.ts";
import type { Peers } from "../records/services.ts";
import { requestId } from "../records/ticket.ts";
import { onAbort } from "../util/aborts.ts";
import type { Mark } from "../util/async_context.ts";
import type { Clock } from "../util/clock.ts";
import type { Alarm } from "../util/heap.ts";
import { asInterruption, interruptAtNextWait } from "../util/interruption.ts";
import { List } from "../util/list.ts";
import type { Holder } from "./actor_ref.ts";
import { Answer } from "./answer.ts";
import type { AskFailure } from "./ask_error.ts";
import type { Pending, PendingTable } from "./pending.ts";
import type { CallOptions } from "./ref.ts";
import { ReplyStream } from "./reply_stream.ts";
import { SpawnBacklog } from "./spawn_backlog.ts";
import { type Rejectable, rejectFromHop } from "./stacks.ts";

const DEFAULT_TIMEOUT = 30_000;
/** Milliseconds between sweeps. A request that sees two of them has waited a while. */
const SWEEP_INTERVAL = 50;
/** The most that a time-out waits for a thread which was held up to read what came meanwhile. */
const LONGEST_CATCH_UP = 1000;
const LEFT = "the stream that waits for it was left";

export interface RequestOptions {
  readonly table: PendingTable;
  readonly clock: Clock;
  readonly peers: Peers;
  readonly abandoned: AbandonedAsks;
  /** Called when the old requests of a handler that holds its mailbox change. */
  readonly onSlowWait: (holder: Holder) => void;
  /** Whether any of the thread's rings holds a record. */
  readonly hasUnread: () => boolean;
}

/**
 * The requests that one thread waits for, from sending to settling.
 *
 * Most are answered within microseconds, so a new one gets no alarm and reads no clock: it joins
 * a list. Only those that a sweep finds still there are watched for deadlock, and only those that
 * are still there seconds later get the alarm of the default time-out.
 */
export class Requests {
  readonly table: PendingTable;
  readonly spawns: SpawnBacklog;
  readonly #clock: Clock;
  readonly #peers: Peers;
  readonly #abandoned: AbandonedAsks;
  readonly #onSlowWait: (holder: Holder) => void;
  readonly #hasUnread: () => boolean;
  /** Actors' requests that are no longer young, and their streams. */
  readonly #old = new Map<Holder, List<Pending>>();
  /** The asks whose handlers want to hear if their askers stop. */
  readonly #watched = new Map<Holder, Set<Pending>>();
  /** Those not yet known to have waited a while. */
  readonly #young = new List<Pending>();
  readonly #began: number;
  #nextArming: Alarm | undefined = undefined;
  #sweeps = 1;
  #nextSweep: Alarm | undefined = undefined;

  constructor({ table, clock, peers, abandoned, onSlowWait, hasUnread }: RequestOptions) {
    this.table = table;
    this.spawns = new SpawnBacklog(clock);
    this.#clock = clock;
    this.#began = clock.now();
    this.#peers = peers;
    this.#abandoned = abandoned;
    this.#onSlowWait = onSlowWait;
    this.#hasUnread = hasUnread;
  }

  /** Starts to wait for a request that has been sent. */
  add(pending: Pending, options: CallOptions | undefined): Answer {
    this.table.add(pending);
    if (pending.kind === SERVICE) return pending.answer;
    if (pending.kind === SPAWN) this.spawns.underWay++;
    pending.sweep = this.#sweeps;
    this.#young.add(pending);
    this.#nextSweep ??= this.#clock.after(SWEEP_INTERVAL, this.#sweep);
    if (options !== undefined) this.#applyOptions(pending, options);
    return pending.answer;
  }

  /** The last answer has come. */
  resolve(pending: Pending, value: unknown): void {
    if (!this.#settle(pending)) return;
    const { holder, onResult, stream } = pending;
    if (stream !== undefined) stream.end(undefined);
    else if (pending.kind === SPAWN) this.spawns.answer(pending, onResult!(value, holder));
    else pending.resolve(onResult === undefined ? value : onResult(value, holder));
  }

  /** An `error` that was made or copied for this request gets the hop added to its stack. */
  reject(pending: Pending, error: unknown, isOwn = true): void {
    if (!this.#settle(pending)) return;
    if (pending.kind === SPAWN) this.spawns.underWay--;
    const traced = isOwn && pending.kind !== SERVICE && error instanceof Error;
    const fail = (promise: Rejectable): void =>
      traced ? rejectFromHop(promise, error, () => pending.hop) : promise.reject(error);
    if (pending.stream === undefined) fail(pending);
    else pending.stream.end({ error, fail });
  }

  refuse(pending: Pending, reason: AskFailure, explanation: string, mayHaveRun = true): void {
    // An actor that cannot be reached is as gone as a stop could make it.
    if (pending.kind === STOP) return this.resolve(pending, undefined);
    const error = pending.error(reason, explanation, mayHaveRun);
    // Its handler may have ended for the very reason that its asker has stopped.
    this.reject(pending, pending.watchers && isOrphan(pending) ? asInterruption(error) : error);
  }

  /** Stops waiting. The answer may still come, and is then dropped. */
  giveUp(pending: Pending, why: Abandonment, error: unknown): void {
    if (pending.settled) return;
    if (pending.kind === MAIL) this.tellHandler(pending, why);
    if (pending.stream !== undefined) {
      this.cancelStream(pending.producer, pending.ticket);
      pending.stream.dropUnread();
    }
    this.reject(pending, error, why === "timeout" || why === "deadlock");
  }

  /** Lets the handler of an ask know that its asker has given up. The answer is still taken. */
  tellHandler(pending: Pending, why: Abandonment): void {
    this.#abandoned.add(this.#peers.self, pending.ticket, why);
    for (const thread of pending.watchers ?? []) {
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
    (pending.watchers ??= []).push(thread);
    const { holder } = pending;
    this.#watched.set(holder, (this.#watched.get(holder) ?? new Set()).add(pending));
    const why = this.#abandoned.whyAbandoned({ sender: holder.key, ticket });
    if (why !== undefined || isOrphan(pending)) this.tellHandler(pending, why ?? "stopped");
  }

  /** The answer is a stream, which the thread `producer` sends. */
  openStream(pending: Pending, producer: number): void {
    pending.producer = producer;
    this.#age(pending);
    this.#clearDeadline(pending);
    pending.stream = new ReplyStream({
      credit: (weight) => this.#peers.notify(producer).creditStream(this.idOf(pending), weight),
      starving: (starving) => {
        this.#clearDeadline(pending);
        if (!starving) return;
        if (interruptAtNextWait.delete(pending.turn!)) this.#interrupt(pending, LEFT);
        else this.#setDeadline(pending, this.#clock.now());
      },
      cancel: () => this.giveUp(pending, "left", undefined),
    });
    pending.resolve(pending.stream);
    // Its asker ended too early for `closeFor` to know that this would be a stream.
    if (isOrphan(pending)) this.#interrupt(pending);
    else if (interruptAtNextWait.delete(pending.turn!)) this.#interrupt(pending, LEFT);
  }

  cancelStream(producer: number, ticket: number): void {
    this.#peers.notify(producer).cancelStream(requestId(keyOfThread(this.#peers.self), ticket));
  }

  /** Whether the latest request was made by this turn, and is unanswered. */
  isAsking(turn: Mark): boolean {
    return this.#young.youngest?.turn === turn;
  }

  idOf(pending: Pending): number {
    return requestId(keyOfThread(this.#peers.self), pending.ticket);
  }

  /** About when the wait for a request began, if that is known: it is for one with a time-out. */
  waitingSince({ alarm, since, timeout = DEFAULT_TIMEOUT }: Pending): number | undefined {
    if (alarm !== undefined && timeout !== Infinity) return alarm.due - timeout;
    return since === undefined ? undefined : this.#began + since;
  }

  /** Up to `most` of the requests that the handler holding `holder`'s mailbox waits for. */
  awaitedBy(holder: Holder, most: number): Pending[] {
    return this.#allOf(holder)
      .filter((each) => each.holdsMailbox && (each.dismissal || Answer.isAwaited(each.answer)))
      .take(most).toArray();
  }

  /** Ends the waits of an actor that must stop. Its handler may be waiting behind any of them. */
  interrupt(holder: Holder): void {
    for (const pending of this.#allOf(holder).filter(isAwaited).toArray()) this.#interrupt(pending);
  }

  /** Ends the waits of a turn whose stream was left, but not young asks. Tells whether it had any. */
  interruptTurn(holder: Holder, turn: Mark): boolean {
    const waits = [...this.#old.get(holder) ?? []]
      .filter((pending) => pending.turn === turn && isAwaited(pending));
    for (const pending of waits) this.#interrupt(pending, LEFT);
    return waits.length > 0;
  }

  /** Ends the streams that an instance was reading when it stopped, and tells the handlers that watch. */
  closeFor(holder: Holder): void {
    for (const pending of [...this.#old.get(holder) ?? []]) {
      if (pending.stream !== undefined) this.#interrupt(pending);
    }
    this.#watched.get(holder)?.forEach((pending) => this.tellHandler(pending, "stopped"));
  }

  /** Refuses what was waiting for a thread that will not answer. */
  refuseFor(thread: number, reason: AskFailure, explanation: string): void {
    for (const pending of this.table.all()) {
      const owing = pending.producer < 0 ? threadOf(pending.target) : pending.producer;
      if (owing === thread) this.refuse(pending, reason, explanation);
    }
  }

  #allOf(holder: Holder): IteratorObject<Pending> {
    const now = this.#clock.now();
    while (this.#young.oldest !== undefined) this.#retire(this.#young.oldest, now);
    return Iterator.from(this.#old.get(holder) ?? []);
  }

  #interrupt(pending: Pending, why = "the asker is being stopped"): void {
    this.giveUp(pending, "stopped", asInterruption(pending.error("stopped", why)));
  }

  #applyOptions(pending: Pending, { timeout, signal }: CallOptions): void {
    pending.timeout = timeout;
    if (timeout !== undefined) this.#setDeadline(pending, this.#clock.now());
    if (signal === undefined) return;
    pending.onSettled = onAbort(signal, () => this.giveUp(pending, "aborted", signal.reason));
  }

  #setDeadline(pending: Pending, since: number): void {
    const timeout = pending.timeout ?? DEFAULT_TIMEOUT;
    pending.alarm = this.#clock.at(since + timeout, () => {
      const now = this.#clock.now();
      this.#expire(pending, timeout, now + Math.min(now - pending.alarm!.due, LONGEST_CATCH_UP));
    });
  }

  /** An alarm that rings late may have the answer waiting behind it, so that is read first. */
  #expire(pending: Pending, timeout: number, readUntil: number): void {
    if (this.#clock.now() < readUntil && this.#hasUnread()) {
      pending.alarm = this.#clock.after(1, () => this.#expire(pending, timeout, readUntil));
    } else {
      const error = pending.error("timeout", `nothing came within ${timeout} ms`);
      this.giveUp(pending, "timeout", error);
    }
  }

  #clearDeadline(pending: Pending): void {
    this.#clock.cancel(pending.alarm);
    pending.alarm = undefined;
  }

  readonly #sweep = (): void => {
    const since = this.#clock.now() - SWEEP_INTERVAL;
    const young = this.#young;
    while (young.oldest !== undefined && young.oldest.sweep < this.#sweeps) {
      this.#retire(young.oldest, since);
    }
    this.#sweeps++;
    this.#nextSweep = young.oldest && this.#clock.after(SWEEP_INTERVAL, this.#sweep);
  };

  readonly #armDeadlines = (): void => {
    this.#nextArming = undefined;
    for (const pending of this.table.all()) {
      if (pending.since === undefined || pending.stream !== undefined) continue;
      this.#setDeadline(pending, this.#began + pending.since);
      pending.since = undefined;
    }
  };

  /** Takes a request off the young list. If it is an ask, its default time-out starts at `since`. */
  #retire(pending: Pending, since: number): void {
    this.#age(pending);
    if (pending.kind === MAIL && pending.timeout === undefined) {
      pending.since = Math.ceil(since - this.#began);
      this.#nextArming ??= this.#clock.at(since + DEFAULT_TIMEOUT / 2, this.#armDeadlines);
    }
    if (pending.holdsMailbox) this.#onSlowWait(pending.holder);
    else if (interruptAtNextWait.has(pending.turn!) && isAwaited(pending)) {
      interruptAtNextWait.delete(pending.turn!);
      this.#interrupt(pending, LEFT);
    }
  }

  #age(pending: Pending): void {
    if (pending.sweep === 0) return;
    this.#unlink(pending);
    const { holder } = pending;
    if (!isActor(holder.key)) return;
    if (!this.#old.has(holder)) this.#old.set(holder, new List());
    this.#old.get(holder)!.add(pending);
  }

  #unlink(pending: Pending): void {
    this.#young.delete(pending);
    pending.sweep = 0;
  }

  /** Stops all tracking. Tells whether the asker has yet to hear the outcome. */
  #settle(pending: Pending): boolean {
    if (pending.settled) return false;
    this.table.delete(pending);
    pending.settled = true;
    if (pending.sweep !== 0) this.#unlink(pending);
    else this.#forgetOld(pending);
    if (pending.alarm !== undefined) this.#clearDeadline(pending);
    if (pending.watchers !== undefined) this.#unwatch(pending);
    pending.onSettled?.();
    return true;
  }

  #unwatch(pending: Pending): void {
    const watched = this.#watched.get(pending.holder)!;
    if (watched.delete(pending) && watched.size === 0) this.#watched.delete(pending.holder);
  }

  #forgetOld(pending: Pending): void {
    const old = this.#old.get(pending.holder);
    if (old?.delete(pending) !== true) return;
    if (old.size === 0) this.#old.delete(pending.holder);
    else if (pending.holdsMailbox) this.#onSlowWait(pending.holder);
  }
}

function isOrphan({ holder, incarnation }: Pending): boolean {
  return holder.incarnation !== incarnation || holder.gone;
}

function isAwaited({ answer, dismissal, stream }: Pending): boolean {
  return stream?.starving ?? (dismissal || Answer.isAwaited(answer));
}
