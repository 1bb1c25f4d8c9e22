import type { Cell } from "../actors/cell.ts";
import { sendable } from "../codec/sendable.ts";
import { unmarkWithin } from "../codec/transfer.ts";
import type { EntityStats } from "../main/entity_stats.ts";
import type { Method } from "../records/method.ts";
import type { ActorRef } from "../send/actor_ref.ts";
import { Answer } from "../send/answer.ts";
import { AskError } from "../send/ask_error.ts";
import { itemWeight } from "../send/flow.ts";
import type { CallOptions } from "../send/ref.ts";
import { CallStubs } from "../send/stubs.ts";
import { currentMark } from "../util/async_context.ts";
import { failure } from "./commit/session.ts";
import { decodeState } from "./commit/state.ts";
import { seal } from "./envelope.ts";
import { find } from "./features/indexes.ts";
import { checkText, MAX_ID_LENGTH } from "./features/limits.ts";
import { packMessage } from "./features/messages.ts";
import { enqueuedBy, NO_TERMS, type Terms, termsOf } from "./features/terms.ts";
import { checkKey, fullTitleOf, partitionOf, titleOf } from "./keys.ts";
import { CLOSED } from "./monitor.ts";
import {
  DEQUEUE,
  type Enqueuer,
  type HandleHolder,
  NOT_OPEN,
  ROOM,
  type Router,
  WINDOW,
} from "./router.ts";
import type { Entities, EntityCalls, EntityRef } from "./entity.ts";
import type { EntityCallOptions, FindOptions, IndexEntry } from "./types.ts";

const INSPECT = Symbol.for("Deno.customInspect");

/** For the routers that were sent to entities, that of the instance which got each. */
const enqueuers = new WeakMap<Router, Enqueuer | undefined>();

/** What `entities()` gives. */
export class EntitiesHandle implements Entities {
  readonly #router: Router;
  #closing: Promise<void> | undefined = undefined;
  #closed: Promise<void> | undefined = undefined;

  static {
    sendable(this, {
      name: "troupe/Entities",
      encode: (handle) => forSending(handle.#router),
      decode: (router) => new EntitiesHandle(received(router)),
    });
  }

  constructor(router: Router) {
    this.#router = router;
  }

  get(key: string): EntityRef {
    checkKey("get an entity", key);
    return new EntityHandle(this.#router, key);
  }

  keys(): AsyncIterable<string> {
    return this.#router.keys();
  }

  find(index: string, options: FindOptions = {}): AsyncIterable<IndexEntry> {
    return find(index, options, (range) => this.#router.find(index, range));
  }

  async peek(key: string): Promise<unknown> {
    checkKey("peek at an entity", key);
    try {
      const bytes = await this.#router.peek(key);
      return bytes && decodeState(bytes);
    } catch (cause) {
      if (cause instanceof AskError) throw cause;
      throw failure(`peek at ${titleOf(key, this.#router.name)}`, cause);
    }
  }

  async stats(): Promise<EntityStats> {
    if (this.#closing !== undefined) return CLOSED;
    try {
      return await this.#router.stats();
    } catch (error) {
      if (error instanceof AskError && error.reason === "stopped") return CLOSED;
      throw error;
    }
  }

  close(): Promise<void> {
    // A second would be a dead letter.
    if (this.#closing !== undefined) return this.#closing;
    this.#closing = this.#router.close();
    // A failed save is logged too, so a close that nobody awaits is no second failure.
    const ended = this.#closing.catch(() => {});
    this.#closed ??= ended;
    return this.#closing;
  }

  get closed(): Promise<void> {
    return this.#closed ??= this.#router.closed();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  [INSPECT](): string {
    return `Entities(${JSON.stringify(this.#router.name)})`;
  }
}

/** What `get` gives, and with options, what its `with` gives. */
class EntityHandle implements EntityRef {
  readonly #router: Router;
  readonly #partition: number;
  readonly #options: CallOptions | undefined;
  readonly #terms: Terms;
  #tell: object | undefined = undefined;
  #ask: object | undefined = undefined;
  #enqueue: object | undefined = undefined;
  /** The handle that `get` gave, which keeps the count for its views too. */
  readonly #base: EntityHandle;
  /** How many more small messages `ready()` may let through without asking. */
  #permits = 0;

  static {
    sendable(this, {
      name: "troupe/EntityRef",
      encode(handle) {
        if (handle.#options === undefined) return [forSending(handle.#router), handle.key] as const;
        throw new TypeError("Cannot send a view from with(): send the entity itself");
      },
      decode: ([router, key]) => new EntityHandle(received(router), key),
    });
  }

  constructor(
    router: Router,
    readonly key: string,
    options?: CallOptions,
    terms = NO_TERMS,
    base?: EntityHandle,
  ) {
    this.#terms = terms;
    this.#base = base ?? this;
    this.#router = router;
    this.#partition = partitionOf(key);
    this.#options = options;
  }

  get tell(): object {
    return this.#tell ??= new CallStubs((method, args) => {
      if (this.#terms !== NO_TERMS) throw this.#misuse("tell", method, args);
      const host = this.#host;
      host.holder.caller.tell(host, method, this.#seal(args));
      this.#charge(host);
    });
  }

  get ask(): object {
    return this.#ask ??= new CallStubs((method, args) => {
      if (this.#terms !== NO_TERMS) {
        const { at, id } = this.#terms;
        if ((at ?? id) !== undefined) return Answer.rejected(this.#misuse("ask", method, args));
        args.push(this.#terms);
      }
      return this.#askHost(method, args);
    });
  }

  get enqueue(): object {
    return this.#enqueue ??= new CallStubs((method, args) =>
      this.#enqueuer?.enqueue(this.#router, this.key, method.name, args, this.#terms) ??
        this.#enqueueAlone(method, args)
    );
  }

  dequeue(id: string): Promise<void> {
    const checked = (): string => {
      checkText("dequeue a message", "its id", id, MAX_ID_LENGTH);
      return id;
    };
    return this.#enqueuer?.dequeue(this.#router, this.key, checked) ??
      Promise.try(() => this.#askHost(DEQUEUE, [checked()]) as Promise<void>);
  }

  ready(): Promise<void> {
    const host = this.#host;
    const { caller } = host.holder;
    // The host's own room stands for the way there, which large messages can fill.
    if (this.#base.#permits-- > 0) return caller.ready(host, this.#options, this);
    const { timeout = Infinity, signal } = this.#options ?? {};
    return caller.ask(host, ROOM, this.#seal([]), { timeout, signal }, this).then((window) => {
      this.#base.#permits = (typeof window === "number" ? window : WINDOW) - 1;
    });
  }

  with(options: EntityCallOptions): EntityCalls {
    const host = this.#host;
    // Bad options throw here, as they do for a Ref.
    const terms = termsOf(options, host.holder.caller.now);
    const waiting = { timeout: options.timeout, signal: options.signal };
    host.with(waiting);
    return new EntityHandle(this.#router, this.key, waiting, terms, this.#base);
  }

  get staysForReaders(): boolean {
    return true;
  }

  /** Names it in the errors of its calls. */
  toString(): string {
    const { className, name, open } = this.#router;
    return fullTitleOf(className, this.key, name) + (open === false ? NOT_OPEN : "");
  }

  [INSPECT](): string {
    return `Entity(${titleOf(this.key, this.#router.name)})`;
  }

  #askHost(method: Method, args: unknown[], host = this.#host): Promise<unknown> {
    const answer = host.holder.caller.ask(host, method, this.#seal(args), this.#options, this);
    this.#charge(host);
    return answer;
  }

  /** That of the entity which is calling, if one is. */
  get #enqueuer(): Enqueuer | undefined {
    const router = this.#router;
    return currentMark()?.enqueuer?.() as Enqueuer | undefined ?? router.enqueuer ??
      enqueuers.get(router) ?? holderOf(router)?.enqueuer;
  }

  /** The key's host makes the commit. */
  #enqueueAlone(method: Method, args: unknown[]): Promise<unknown> {
    try {
      packMessage(method.name, args);
    } catch (error) {
      unmarkWithin(args);
      return Promise.reject(error);
    }
    const host = this.#host;
    args.push(enqueuedBy((host.holder as Cell).id, this.#terms));
    return this.#askHost(method, args, host);
  }

  #misuse(verb: "tell" | "ask", { name }: Method, args: unknown[]): TypeError {
    unmarkWithin(args);
    const problem = (this.#terms.at ?? this.#terms.id) === undefined
      ? "an idempotencyKey is for ask and enqueue"
      : "the options at, cron and id are for enqueue";
    return new TypeError(`Cannot ${verb} ${JSON.stringify(name)}: ${problem}`);
  }

  #seal(args: unknown[]): unknown[] {
    return seal(args, this.key, this.#router.destination);
  }

  /** A large message that has just been sent counts as many small ones. */
  #charge(host: ActorRef): void {
    const base = this.#base;
    if (base.#permits > 0) base.#permits -= itemWeight(host.route.out.lastLength) - 1;
  }

  get #host(): ActorRef {
    return this.#router.hostOf(this.#partition) as ActorRef;
  }
}

function forSending(router: Router): Router {
  return router.substitute ?? router;
}

/** Ties a handle to the instance that gets it, so that it cannot enqueue once that is replaced. */
function received(router: Router): Router {
  holderOf(router)?.receiveHandle((enqueuer) => enqueuers.set(router, enqueuer));
  return router;
}

function holderOf(router: Router): HandleHolder | undefined {
  const { holder } = router.hostOf(0) as ActorRef;
  return (holder as Cell).extras?.activator as HandleHolder | undefined;
}
