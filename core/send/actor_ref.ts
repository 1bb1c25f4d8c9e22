import { type ActorKey, idOf, keyOf, type Place, SLOT_BITS } from "../records/address.ts";
import type { Labels } from "../records/labels.ts";
import type { Method } from "../records/method.ts";
import * as record from "../records/record.ts";
import type { Mark } from "../util/async_context.ts";
import { checkDuration, checkOptions, refuse } from "../util/checks.ts";
import { Answer } from "./answer.ts";
import type { Flow } from "./flow.ts";
import { requestWriter } from "./method_writer.ts";
import type { CallOptions, Calls, Ref } from "./ref.ts";
import type { Route } from "./route.ts";
import { CallStubs, stubClass } from "./stubs.ts";

/** Names whom a request is for, where its target only passes it on. */
export interface Addressee {
  /** Set if a streamed reply keeps it from stopping, so that one which is dropped must be ended. */
  readonly staysForReaders?: boolean;
  toString(): string;
}

/** Makes the calls of one thread's refs. */
export interface Calling {
  readonly engineId: string;
  readonly cores: number;
  readonly labels: Labels;
  readonly now: () => number;
  /** Names an actor in an error. */
  describe(actor: ActorKey): string;
  routeTo(to: ActorRef): Route;
  tell(to: ActorRef, method: Method, args: unknown[]): void;
  ask(
    to: ActorRef,
    method: Method,
    args: unknown[],
    options?: CallOptions,
    addressee?: Addressee,
  ): Promise<unknown>;
  /** `ask` in three steps, for a plain one: take a ticket, write by the route, expect the answer. */
  nextTicket(): number;
  lendRoute(to: ActorRef, sender: Place): Route;
  expect(to: ActorRef, method: Method, ticket: number, options?: CallOptions): Promise<unknown>;
  ready(to: ActorRef, options?: CallOptions, addressee?: Addressee): Promise<void>;
  query(from: Holder, thread: number, service: Method, args: unknown[]): Promise<unknown>;
  drained(to: ActorRef): Promise<void>;
  stop(to: ActorRef, options?: CallOptions): Promise<void>;
  /** Stops waiting for the stream that a request may be answered with. */
  leave(ticket: number): void;
}

/** The actor, or main thread, that a ref belongs to. It is the sender of the ref's messages. */
export interface Holder extends Place {
  readonly caller: Calling;
  readonly key: ActorKey;
  /** Counts its instances, so that an old one cannot act for the new. */
  readonly incarnation: number;
  readonly gone: boolean;
  /** The turn that holds its mailbox. */
  readonly turn: { readonly mark: Mark } | undefined;
  childRef(key: ActorKey): ActorRef;
}

const { MAIL } = record;
const CALL_OPTIONS = ["timeout", "signal"];

const Tells = stubClass<Route>((method, reinstall) => {
  const writer = requestWriter(method);
  // As a constant of the getter, V8 can inline it into the sender's own code.
  const { write } = writer;
  writer.onCompiled = reinstall;
  return (route) => write.bind(route, MAIL, 0);
});
const Asks = stubClass<ActorRef>((method) => {
  const ask = askerOf(method);
  return (to) => ask.bind(to, undefined);
});
const TimedAsks = stubClass<View>((method) => {
  const ask = askerOf(method);
  return (view) => ask.bind(view.to, view);
});

interface View extends CallOptions {
  readonly to: ActorRef;
}

/** Asks an actor of this process, with no signal. Since `args` is only spread, V8 makes no array. */
function askerOf(method: Method) {
  const writer = requestWriter(method);
  return function (this: ActorRef, view: View | undefined, ...args: unknown[]): Promise<unknown> {
    const { holder } = this;
    const { caller } = holder;
    const ticket = caller.nextTicket();
    try {
      writer.write.call(caller.lendRoute(this, holder), MAIL, ticket, ...args);
    } catch (error) {
      return Answer.rejected(error);
    }
    return caller.expect(this, method, ticket, view);
  };
}

/** A `Ref`, bound to its holder so that a send knows its sender even after an `await`. */
export class ActorRef implements Ref {
  readonly address: number;
  readonly generation: number;
  readonly #holder: Holder;
  /** Made on first use: a parent may hold a million refs that it never calls. */
  #route: Route | undefined = undefined;
  #asks: object | undefined = undefined;
  #kept: object | undefined = undefined;

  constructor(holder: Holder, address: number, generation: number) {
    this.#holder = holder;
    this.address = address;
    this.generation = generation;
  }

  // Accessors, so that comparing two refs field by field does not walk into the whole runtime.
  get holder(): Holder {
    return this.#holder;
  }

  get route(): Route {
    return this.#route ??= this.#holder.caller.routeTo(this);
  }

  get flow(): Flow | undefined {
    return this.#route?.flow;
  }

  get key(): ActorKey {
    return keyOf(this.address, this.generation);
  }

  get id(): string {
    return idOf(this.#holder.caller.engineId, this.key);
  }

  get core(): number {
    // The only actors on the main thread are stand-ins for those of other processes.
    const thread = this.address >> SLOT_BITS;
    return thread < this.#holder.caller.cores ? thread : -1;
  }

  get tell(): object {
    const { route } = this;
    return route.tells ??= this.core < 0 ? tellsThrough(this) : new Tells(route);
  }

  get ask(): object {
    return this.#asks ??= this.core < 0 ? asksThrough(this, undefined) : new Asks(this);
  }

  /** Has `value` live as long as this ref does. */
  keepAlive(value: object): void {
    this.#kept = value;
  }

  ready(): Promise<void> {
    return this.#holder.caller.ready(this);
  }

  stop(): Promise<void> {
    return this.#holder.caller.stop(this);
  }

  with(options: CallOptions): Calls {
    const action = "set a call's options";
    checkOptions(action, options, CALL_OPTIONS);
    const { timeout, signal } = options;
    if (timeout !== undefined) checkDuration(action, "timeout", timeout);
    if (signal !== undefined && !(signal instanceof AbortSignal)) {
      refuse(action, "signal", signal, "an AbortSignal");
    }
    return new RefView({ to: this, timeout, signal });
  }

  toString(): string {
    return `Ref(${this.id})`;
  }

  toJSON(): string {
    return this.id;
  }

  [Symbol.for("Deno.customInspect")](): string {
    return `Ref(${`${this.#holder.caller.labels.labelOf(this.key)} ${this.id}`.trim()})`;
  }
}

/** Mail for another process is checked on its way. */
function tellsThrough(to: ActorRef): object {
  return new CallStubs((method, args) => to.holder.caller.tell(to, method, args));
}

function asksThrough(to: ActorRef, options: CallOptions | undefined): object {
  return new CallStubs((method, args) => to.holder.caller.ask(to, method, args, options));
}

/** What `ref.with()` gives. */
export class RefView implements Calls {
  readonly ask: object;
  readonly #view: View;

  constructor(view: View) {
    this.#view = view;
    const isPlain = view.signal === undefined && view.to.core >= 0;
    this.ask = isPlain ? new TimedAsks(view) : asksThrough(view.to, view);
  }

  get tell(): object {
    return this.#view.to.tell;
  }

  ready(): Promise<void> {
    const { to } = this.#view;
    return to.holder.caller.ready(to, this.#view);
  }

  stop(): Promise<void> {
    const { to } = this.#view;
    return to.holder.caller.stop(to, this.#view);
  }
}

/** Checks that a user's argument is a ref of this engine. `action` follows "Cannot". */
export function checkRef(action: string, ref: unknown, engineId: string): ActorRef {
  if (ref instanceof ActorRef && ref.holder.caller.engineId === engineId) return ref;
  return refuse(action, "the target", ref, "a Ref of this engine");
}
