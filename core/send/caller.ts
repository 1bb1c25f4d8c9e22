import { unmarkWithin } from "../codec/transfer.ts";
import {
  type ActorKey,
  type Asker,
  keyOfThread,
  type Place,
  placeOf,
  threadOf,
} from "../records/address.ts";
import * as address from "../records/address.ts";
import { ACTORS, loadOf, REVOCATIONS, total } from "../records/counters.ts";
import type { Labels } from "../records/labels.ts";
import { type Method, NAMELESS } from "../records/method.ts";
import * as record from "../records/record.ts";
import type { StopReason } from "../records/reports.ts";
import type { Peers } from "../records/services.ts";
import { forwarded, WITHDRAWABLE } from "../records/ticket.ts";
import type { Clock } from "../util/clock.ts";
import { abortError } from "../util/interruption.ts";
import type { ActorRef, Addressee, Calling, Holder } from "./actor_ref.ts";
import { Answer } from "./answer.ts";
import { Flow } from "./flow.ts";
import { requestWriter } from "./method_writer.ts";
import type { Outbox } from "./outbox.ts";
import { type Addressing, DISMISSAL, Pending, RELAYED } from "./pending.ts";
import type { CallOptions } from "./ref.ts";
import type { RefBudget } from "./ref_table.ts";
import type { Requests } from "./requests.ts";
import { Route } from "./route.ts";

const { BROADCAST, MAIL, READY, SERVICE, SPAWN, STOP } = record;
const { SLOT_BITS } = address;
const NO_TIMEOUT = { timeout: Infinity };
const NO_VALUES: unknown[] = [];
const RESOLVED = Promise.resolve();
/** Refs that a thread may hold strongly beyond one for each live actor. */
const SPARE_REFS = 16_384;
/** Cores whose loads differ by less than this count as equally busy. */
const LOAD_TOLERANCE = 0.2;

export interface CallerOptions {
  readonly engineId: string;
  readonly cores: number;
  readonly counters: readonly Float64Array[];
  readonly outbox: Outbox;
  readonly requests: Requests;
  readonly labels: Labels;
  readonly clock: Clock;
  readonly peers: Peers;
}

/** Sends everything that an actor or the main thread starts: messages, spawns, stops. */
export class Caller implements Calling {
  readonly engineId: string;
  readonly cores: number;
  readonly labels: Labels;
  readonly peers: Peers;
  readonly refBudget: RefBudget;
  readonly now: () => number;
  /**
   * Rewrites the arguments of mail for a stand-in on the main thread. It runs in the sender's
   * call, so that what cannot leave the process fails there.
   */
  outbound: ((to: ActorRef, method: Method, args: unknown[]) => unknown[]) | undefined = undefined;
  readonly #counters: readonly Float64Array[];
  readonly #outbox: Outbox;
  readonly #requests: Requests;
  /** One to each thread, for records that have no route of their own. */
  readonly #spares: Route[];
  #lastLeastBusy = -1;

  constructor(
    { engineId, cores, counters, outbox, requests, labels, clock, peers }: CallerOptions,
  ) {
    this.engineId = engineId;
    this.cores = cores;
    this.labels = labels;
    this.peers = peers;
    this.now = clock.now;
    this.refBudget = { held: 0, allowed: () => total(counters, ACTORS) + SPARE_REFS };
    this.#counters = counters;
    this.#outbox = outbox;
    this.#requests = requests;
    this.#spares = counters.map((_, thread) => new Route(outbox, keyOfThread(thread), 0));
  }

  describe(actor: ActorKey): string {
    return this.labels.describe(this.engineId, actor);
  }

  routeTo(to: ActorRef): Route {
    return new Route(this.#outbox, to.key, to.holder.key);
  }

  tell(to: ActorRef, method: Method, args: unknown[]): void {
    this.#mail(to, to.holder, method, 0, args);
  }

  ask(
    to: ActorRef,
    method: Method,
    args: unknown[],
    options?: CallOptions,
    addressee?: Addressee,
  ): Answer {
    const flags = options?.signal === undefined ? 0 : WITHDRAWABLE;
    const ticket = this.nextTicket() + flags;
    try {
      options?.signal?.throwIfAborted();
      this.#mail(to, to.holder, method, ticket, args);
    } catch (error) {
      unmarkWithin(args);
      return Answer.rejected(error);
    }
    const pending = new Pending(ticket, MAIL, method, to);
    if (addressee !== undefined) pending.ensureExtras().addressee = addressee;
    return this.#requests.add(pending, options);
  }

  nextTicket(): number {
    return this.#requests.table.nextTicket();
  }

  lendRoute(to: ActorRef, sender: Place): Route {
    return this.#spares[to.address >> SLOT_BITS].lend(to, sender, true, to.flow);
  }

  expect(to: ActorRef, method: Method, ticket: number, options: CallOptions | undefined): Answer {
    return this.#requests.add(new Pending(ticket, MAIL, method, to), options);
  }

  /** Asks on behalf of another process, which keeps the time and may yet give up. */
  relay(to: ActorRef, method: Method, args: unknown[]): { pending: Pending; answer: Answer } {
    const ticket = this.nextTicket() + WITHDRAWABLE;
    this.#mail(to, to.holder, method, ticket, args);
    const pending = new Pending(ticket, MAIL | RELAYED, method, to);
    return { pending, answer: this.#requests.add(pending, NO_TIMEOUT) };
  }

  /** Sends on a message that no handler has run for, in its sender's name. */
  passOn(to: ActorRef, method: Method, args: unknown[], { sender, ticket }: Asker): void {
    this.#mail(to, placeOf(sender), method, Math.max(ticket, 0), args);
  }

  /** Likewise, from a handler. */
  forward(to: ActorRef, method: Method, args: unknown[], { sender, ticket }: Asker): void {
    this.#mail(to, placeOf(sender), method, forwarded(ticket), args);
  }

  ready(to: ActorRef, options?: CallOptions, addressee?: Addressee): Promise<void> {
    if (options?.signal?.aborted) return Promise.reject(options.signal.reason);
    this.#outbox.pace();
    const flow = to.route.flow ??= new Flow();
    const revocations = this.#counters[threadOf(to.address)][REVOCATIONS];
    if (flow.tryReserve(revocations)) return RESOLVED;
    return this.#askForRoom(to, revocations, options, addressee);
  }

  /** Waits for room on behalf of another process, and gives the window that was granted. */
  window(to: ActorRef, most: number): Answer {
    return this.#requests.add(this.#request(READY, NAMELESS, to, [most]), undefined);
  }

  drained(to: ActorRef): Promise<void> {
    return this.window(to, 0).then(() => {});
  }

  stop(to: ActorRef, options?: CallOptions): Promise<void> {
    if (to.core < 0) {
      const advice = "it is in another process. Give it a method that calls ctx.stop()";
      return Promise.reject(new TypeError(`Cannot stop actor ${to.id}: ${advice}`));
    }
    if (options?.signal?.aborted) return Promise.reject(options.signal.reason);
    const pending = this.#request(STOP, NAMELESS, to, NO_VALUES);
    return this.#requests.add(pending, options) as Promise<void>;
  }

  leave(ticket: number): void {
    const pending = this.#requests.table.get(ticket);
    if (pending !== undefined) {
      this.#requests.giveUp(pending, "left", abortError("The stream was left"));
    }
  }

  /** Stops a child of `parent`, which is given only so long to finish. */
  dismiss(parent: Holder, child: ActorKey, reason: StopReason): Answer {
    const pending = this.#request(STOP, NAMELESS, { ...placeOf(child), holder: parent }, [reason]);
    pending.state |= DISMISSAL;
    return this.#requests.add(pending, undefined);
  }

  /** Equals take turns, since a burst of spawns is over before its load shows. */
  leastBusyCore(): number {
    const now = this.now();
    const loads = this.#counters.slice(0, this.cores).map((row) => loadOf(row, now));
    const most = Math.min(...loads) + LOAD_TOLERANCE;
    let core = this.#lastLeastBusy;
    do core = (core + 1) % this.cores; while (loads[core] > most);
    return this.#lastLeastBusy = core;
  }

  spawn(
    parent: Holder,
    thread: number,
    method: Method,
    mayMove: boolean,
    order: number,
    details: object | undefined,
    args: unknown[] | undefined,
  ): Answer {
    const to = toThread(thread, parent);
    const ticket = this.nextTicket();
    const route = this.#spares[thread].lend(to, parent, mayMove, undefined);
    requestWriter(method).write.call(route, SPAWN, ticket, order, details, args);
    return this.#requests.add(new Pending(ticket, SPAWN, method, to), undefined);
  }

  broadcast(from: Holder, threads: readonly number[], method: Method, values: unknown[]): void {
    // Checked for all first, so that it reaches every core or none.
    try {
      for (const thread of threads) this.#outbox.checkRoom(thread, method);
    } catch (error) {
      unmarkWithin(values);
      throw error;
    }
    for (const thread of threads) {
      this.#send(BROADCAST, method, toThread(thread, from), 0, values);
    }
  }

  query(root: Holder, thread: number, service: Method, args: unknown[]): Answer {
    const pending = this.#request(SERVICE, service, toThread(thread, root), args, true);
    return this.#requests.add(pending, undefined);
  }

  notify(root: Holder, thread: number, service: Method, args: unknown[]): void {
    this.#send(SERVICE, service, toThread(thread, root), 0, args);
  }

  #askForRoom(
    to: ActorRef,
    revocations: number,
    options: CallOptions | undefined,
    addressee: Addressee | undefined,
  ): Promise<void> {
    const pending = this.#request(READY, NAMELESS, to, NO_VALUES);
    const extras = pending.ensureExtras();
    extras.addressee = addressee;
    extras.onResult = (window) => to.route.flow!.grant(window as number, revocations);
    return this.#requests.add(pending, options) as Promise<void>;
  }

  #mail(to: ActorRef, sender: Place, method: Method, ticket: number, args: unknown[]): void {
    if (this.outbound !== undefined && to.core < 0) args = this.outbound(to, method, args);
    requestWriter(method).write.call(this.lendRoute(to, sender), MAIL, ticket, ...args);
  }

  #request(
    kind: number,
    method: Method,
    to: Addressing,
    values: unknown[],
    mayMove = false,
  ): Pending {
    const ticket = this.nextTicket();
    this.#send(kind, method, to, ticket, values, mayMove);
    return new Pending(ticket, kind, method, to);
  }

  #send(
    kind: number,
    method: Method,
    to: Addressing,
    ticket: number,
    values: unknown[],
    mayMove = false,
  ): void {
    const route = this.#spares[to.address >> SLOT_BITS].lend(to, to.holder, mayMove, undefined);
    requestWriter(method).write.call(route, kind, ticket, ...values);
  }
}

function toThread(thread: number, holder: Holder): Addressing {
  return { address: keyOfThread(thread), generation: 0, holder };
}
