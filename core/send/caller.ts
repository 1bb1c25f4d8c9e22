import {
  type ActorKey,
  addressOf,
  type Asker,
  generationOf,
  keyOfThread,
  threadOf,
} from "../records/address.ts";
import { ACTORS, REVOCATIONS, total } from "../records/counters.ts";
import { type Method, NAMELESS } from "../records/method.ts";
import { BROADCAST, MAIL, READY, SERVICE, SPAWN, STOP } from "../records/record.ts";
import type { StopReason } from "../records/reports.ts";
import type { ActorRef, Calling, Holder, RefRoute } from "./actor_ref.ts";
import { type Answer, rejectedAnswer } from "./answer.ts";
import { Flow } from "./flow.ts";
import type { Outbox } from "./outbox.ts";
import { Pending } from "./pending.ts";
import { mayBeQuick } from "./quick_values.ts";
import type { CallOptions } from "./ref.ts";
import type { RefBudget } from "./ref_table.ts";
import type { Requests } from "./requests.ts";

const RESOLVED = Promise.resolve();
/** Refs that a thread may hold strongly beyond one for each live actor. */
const SPARE_REFS = 16_384;

interface TurnFinder {
  serialOf(holder: Holder): number;
}

export interface CallerOptions {
  readonly engineId: string;
  readonly cores: number;
  readonly counters: readonly Float64Array[];
  readonly outbox: Outbox;
  readonly requests: Requests;
  readonly turns: TurnFinder;
}

/** Sends everything that an actor or the main thread starts: messages, spawns, stops. */
export class Caller implements Calling {
  readonly engineId: string;
  readonly cores: number;
  readonly refBudget: RefBudget;
  /**
   * Rewrites the arguments of mail for a stand-in on the main thread. It runs in the sender's
   * call, so that what cannot leave the process fails there.
   */
  outbound: ((to: ActorRef, method: Method, args: unknown[]) => unknown[]) | undefined = undefined;
  readonly #counters: readonly Float64Array[];
  readonly #mainAddress: number;
  readonly #outbox: Outbox;
  readonly #requests: Requests;
  readonly #turns: TurnFinder;

  constructor({ engineId, cores, counters, outbox, requests, turns }: CallerOptions) {
    this.engineId = engineId;
    this.cores = cores;
    this.refBudget = { held: 0, allowed: () => total(counters, ACTORS) + SPARE_REFS };
    this.#counters = counters;
    this.#mainAddress = keyOfThread(cores);
    this.#outbox = outbox;
    this.#requests = requests;
    this.#turns = turns;
  }

  routeTo(to: ActorRef): RefRoute {
    const route = this.#outbox.route(to, to.holder);
    route.open = to.address < this.#mainAddress;
    return route;
  }

  tellFew(
    route: RefRoute,
    method: Method,
    count: number,
    a: unknown,
    b: unknown,
    c: unknown,
  ): void {
    if (mayBeQuick(a) && this.#mailQuick(route.to, method, 0, count, a, b, c) === true) return;
    const args = count === 1 ? [a] : count === 2 ? [a, b] : count === 3 ? [a, b, c] : [];
    if (this.#outbox.sendBy(route, method, args) === false) this.tell(route.to, method, args);
  }

  tell(to: ActorRef, method: Method, args: unknown[]): void {
    const from = to.holder;
    this.#mail(to, method, from.address, from.generation, 0, args);
  }

  ask(to: ActorRef, method: Method, args: unknown[], options?: CallOptions): Answer {
    const from = to.holder;
    const ticket = this.#requests.table.nextTicket();
    try {
      options?.signal?.throwIfAborted();
      if (!this.#mailQuick(to, method, ticket, args.length, args[0], args[1], args[2])) {
        this.#mail(to, method, from.address, from.generation, ticket, args);
      }
    } catch (error) {
      return rejectedAnswer(error);
    }
    const pending = new Pending(ticket, MAIL, method, to.key, from, this.#turns.serialOf(from));
    return this.#requests.add(pending, options);
  }

  /** Sends a message in another's name. */
  forward(to: ActorRef, method: Method, args: unknown[], { sender, ticket }: Asker): void {
    this.#mail(to, method, addressOf(sender), generationOf(sender), Math.max(ticket, 0), args);
  }

  ready(to: ActorRef, options?: CallOptions): Promise<void> {
    if (options?.signal?.aborted) return Promise.reject(options.signal.reason);
    const flow = to.route.flow ??= new Flow();
    to.route.open = false;
    const revocations = this.#counters[threadOf(to.address)][REVOCATIONS];
    if (flow.tryReserve(revocations)) return RESOLVED;
    const pending = this.#request(READY, NAMELESS, to.key, to.holder, [], false);
    pending.onResult = (window) => flow.grant(window as number, revocations);
    return this.#requests.add(pending, options) as Promise<void>;
  }

  /** Waits for room on behalf of another process, and gives the window that was granted. */
  window(to: ActorRef, most?: number): Answer {
    const pending = this.#request(READY, NAMELESS, to.key, to.holder, [most], false);
    return this.#requests.add(pending, undefined);
  }

  stop(to: ActorRef, options?: CallOptions): Promise<void> {
    if (to.core < 0) {
      const advice = "it is in another process. Give it a method that calls ctx.stop()";
      return Promise.reject(new TypeError(`Cannot stop actor ${to.id}: ${advice}`));
    }
    if (options?.signal?.aborted) return Promise.reject(options.signal.reason);
    const pending = this.#request(STOP, NAMELESS, to.key, to.holder, [], false);
    return this.#requests.add(pending, options) as Promise<void>;
  }

  /** Stops a child of `parent`, which is given only so long to finish. */
  dismiss(parent: Holder, child: ActorKey, reason: StopReason): Answer {
    const pending = this.#request(STOP, NAMELESS, child, parent, [reason], false);
    pending.dismissal = true;
    return this.#requests.add(pending, undefined);
  }

  spawn(
    parent: Holder,
    thread: number,
    method: Method,
    values: unknown[],
    mayMove: boolean,
  ): Answer {
    const pending = this.#request(SPAWN, method, keyOfThread(thread), parent, values, mayMove);
    pending.onResult = childRef;
    return this.#requests.add(pending, undefined);
  }

  broadcast(from: Holder, threads: readonly number[], method: Method, values: unknown[]): void {
    const { address, generation } = from;
    // Checked for all first, so that it reaches every core or none.
    for (const thread of threads) this.#outbox.checkRoom(keyOfThread(thread), method);
    for (const thread of threads) {
      const target = keyOfThread(thread);
      this.#outbox.send(BROADCAST, method, target, 0, address, generation, 0, values, false);
    }
  }

  query(root: Holder, thread: number, service: Method, args: unknown[]): Answer {
    const pending = this.#request(SERVICE, service, keyOfThread(thread), root, args, false);
    return this.#requests.add(pending, undefined);
  }

  notify(root: Holder, thread: number, service: Method, args: unknown[]): void {
    this.#outbox.send(SERVICE, service, keyOfThread(thread), 0, root.address, 0, 0, args, false);
  }

  /** Sends mail whose `count` arguments are few and simple. Otherwise gives false. */
  #mailQuick(
    to: ActorRef,
    method: Method,
    ticket: number,
    count: number,
    a: unknown,
    b: unknown,
    c: unknown,
  ): boolean {
    const { address, generation, holder: from } = to;
    return count <= 3 && to.route.open === true &&
      this.#outbox.sendQuick(
        MAIL,
        method,
        address,
        generation,
        from.address,
        from.generation,
        ticket,
        count,
        a,
        b,
        c,
      );
  }

  #mail(
    to: ActorRef,
    method: Method,
    sender: number,
    generation: number,
    ticket: number,
    args: unknown[],
  ): void {
    const outbox = this.#outbox;
    const { address, route: { flow } } = to;
    outbox.checkRoom(address, method);
    if (this.outbound !== undefined && to.core < 0) args = this.outbound(to, method, args);
    const kind = flow === undefined ? MAIL : MAIL | flow.flag;
    const words = outbox.send(
      kind,
      method,
      address,
      to.generation,
      sender,
      generation,
      ticket,
      args,
      true,
    );
    flow?.spend(words);
  }

  #request(
    kind: number,
    method: Method,
    target: ActorKey,
    from: Holder,
    values: unknown[],
    mayMove: boolean,
  ): Pending {
    const ticket = this.#requests.table.nextTicket();
    this.#outbox.send(
      kind,
      method,
      addressOf(target),
      generationOf(target),
      from.address,
      from.generation,
      ticket,
      values,
      mayMove,
    );
    return new Pending(ticket, kind, method, target, from, this.#turns.serialOf(from));
  }
}

function childRef(key: unknown, parent: Holder): ActorRef {
  return parent.childRef(key as ActorKey);
}
