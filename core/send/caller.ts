import type { Asker, Cell } from "../actors/cell.ts";
import type { Turns } from "../actors/turns.ts";
import {
  type ActorKey,
  addressOf,
  generationOf,
  keyOfThread,
  threadOf,
} from "../records/address.ts";
import { ACTORS, REVOCATIONS, total } from "../records/counters.ts";
import { type Method, NAMELESS } from "../records/method.ts";
import { BROADCAST, MAIL, READY, SERVICE, SPAWN, STOP } from "../records/record.ts";
import type { StopReason } from "../records/reports.ts";
import type { CallOptions } from "./ref.ts";
import type { ActorRef, Courier, RefRoute } from "./actor_ref.ts";
import { type Answer, rejectedAnswer } from "./answer.ts";
import { Flow } from "./flow.ts";
import { Pending } from "./pending.ts";
import type { Post } from "./outbox.ts";
import { mayBeQuick } from "./quick_values.ts";
import type { RefBudget } from "./ref_table.ts";
import type { Requests } from "./requests.ts";

const RESOLVED = Promise.resolve();
/** Refs that a thread may hold strongly beyond one for each live actor. */
const SPARE_REFS = 16_384;

export interface CallerOptions {
  readonly engineId: string;
  readonly cores: number;
  readonly board: readonly Float64Array[];
  readonly post: Post;
  readonly requests: Requests;
  readonly turns: Turns;
}

/** Sends everything that an actor or the main thread starts: messages, spawns, stops. */
export class Caller implements Courier {
  readonly engineId: string;
  readonly cores: number;
  readonly refBudget: RefBudget;
  /**
   * Rewrites the arguments of mail for a stand-in on the main thread. It runs in the sender's
   * call, so that what cannot leave the process fails there.
   */
  outbound: ((to: ActorRef, method: Method, args: unknown[]) => unknown[]) | undefined = undefined;
  readonly #board: readonly Float64Array[];
  readonly #mainAddress: number;
  readonly #post: Post;
  readonly #requests: Requests;
  readonly #turns: Turns;

  constructor({ engineId, cores, board, post, requests, turns }: CallerOptions) {
    this.engineId = engineId;
    this.cores = cores;
    this.refBudget = { held: 0, allowed: () => total(board, ACTORS) + SPARE_REFS };
    this.#board = board;
    this.#mainAddress = keyOfThread(cores);
    this.#post = post;
    this.#requests = requests;
    this.#turns = turns;
  }

  routeTo(to: ActorRef): RefRoute {
    const route = this.#post.route(to, to.holder);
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
    if (this.#post.sendBy(route, method, args) === false) this.tell(route.to, method, args);
  }

  tell(to: ActorRef, method: Method, args: unknown[]): void {
    const from = to.holder;
    this.#mail(to, method, from.address, from.generation, 0, args);
  }

  ask(to: ActorRef, method: Method, args: unknown[], options?: CallOptions): Answer {
    const from = to.holder as Cell;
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
    const revocations = this.#board[threadOf(to.address)][REVOCATIONS];
    if (flow.tryReserve(revocations)) return RESOLVED;
    const pending = this.#request(READY, NAMELESS, to.key, to.holder as Cell, [], false);
    pending.onResult = (window) => flow.grant(window as number, revocations);
    return this.#requests.add(pending, options) as Promise<void>;
  }

  /** Waits for room on behalf of another process, and gives the window that was granted. */
  window(to: ActorRef, most?: number): Answer {
    const pending = this.#request(READY, NAMELESS, to.key, to.holder as Cell, [most], false);
    return this.#requests.add(pending, undefined);
  }

  stop(to: ActorRef, options?: CallOptions): Promise<void> {
    if (to.core < 0) {
      const advice = "it is in another process. Give it a method that calls ctx.stop()";
      return Promise.reject(new TypeError(`Cannot stop actor ${to.id}: ${advice}`));
    }
    if (options?.signal?.aborted) return Promise.reject(options.signal.reason);
    const pending = this.#request(STOP, NAMELESS, to.key, to.holder as Cell, [], false);
    return this.#requests.add(pending, options) as Promise<void>;
  }

  /** Stops a child of `parent`, which is given only so long to finish. */
  dismiss(parent: Cell, child: ActorKey, reason: StopReason): Answer {
    const pending = this.#request(STOP, NAMELESS, child, parent, [reason], false);
    pending.dismissal = true;
    return this.#requests.add(pending, undefined);
  }

  spawn(parent: Cell, thread: number, method: Method, values: unknown[], mayMove: boolean): Answer {
    const pending = this.#request(SPAWN, method, keyOfThread(thread), parent, values, mayMove);
    pending.onResult = childRef;
    return this.#requests.add(pending, undefined);
  }

  broadcast(from: Cell, threads: readonly number[], method: Method, values: unknown[]): void {
    const { address, generation } = from;
    // Checked for all first, so that it reaches every core or none.
    for (const thread of threads) this.#post.checkRoom(keyOfThread(thread), method);
    for (const thread of threads) {
      const target = keyOfThread(thread);
      this.#post.send(BROADCAST, method, target, 0, address, generation, 0, values, false);
    }
  }

  query(root: Cell, thread: number, service: Method, args: unknown[]): Answer {
    const pending = this.#request(SERVICE, service, keyOfThread(thread), root, args, false);
    return this.#requests.add(pending, undefined);
  }

  notify(root: Cell, thread: number, service: Method, args: unknown[]): void {
    this.#post.send(SERVICE, service, keyOfThread(thread), 0, root.address, 0, 0, args, false);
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
      this.#post.sendQuick(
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
    const post = this.#post;
    const { address, route: { flow } } = to;
    post.checkRoom(address, method);
    if (this.outbound !== undefined && to.core < 0) args = this.outbound(to, method, args);
    const kind = flow === undefined ? MAIL : MAIL | flow.flag;
    const words = post.send(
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
    from: Cell,
    values: unknown[],
    mayMove: boolean,
  ): Pending {
    const ticket = this.#requests.table.nextTicket();
    this.#post.send(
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

function childRef(key: unknown, parent: Cell): ActorRef {
  return parent.ensureRefs().getChild(addressOf(key as ActorKey), generationOf(key as ActorKey));
}
