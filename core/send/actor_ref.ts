import { type ActorKey, idOf, keyOf, SLOT_BITS } from "../records/address.ts";
import type { Labels } from "../records/labels.ts";
import type { Method } from "../records/method.ts";
import { MAIL } from "../records/record.ts";
import type { Mark } from "../util/async_context.ts";
import { checkDuration, checkOptions, refuse } from "../util/checks.ts";
import { requestWriter } from "./method_writer.ts";
import type { CallOptions, Calls, Ref } from "./ref.ts";
import type { Route } from "./route.ts";
import { CallStubs, stubClass } from "./stubs.ts";

/** Names whom a request is for, where its target only passes it on. */
export interface Addressee {
  toString(): string;
}

/** Makes the calls of one thread's refs. */
export interface Calling {
  readonly engineId: string;
  readonly cores: number;
  readonly labels: Labels;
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
  ready(to: ActorRef, options?: CallOptions, addressee?: Addressee): Promise<void>;
  query(from: Holder, thread: number, service: Method, args: unknown[]): Promise<unknown>;
  drained(to: ActorRef): Promise<void>;
  stop(to: ActorRef, options?: CallOptions): Promise<void>;
  /** Stops waiting for the stream that a request may be answered with. */
  leave(ticket: number): void;
}

/** The actor, or main thread, that a ref belongs to. It is the sender of the ref's messages. */
export interface Holder {
  readonly caller: Calling;
  readonly key: ActorKey;
  /** Counts its instances, so that an old one cannot act for the new. */
  readonly incarnation: number;
  readonly gone: boolean;
  /** The turn that holds its mailbox. */
  readonly turn: { readonly mark: Mark } | undefined;
  childRef(key: ActorKey): ActorRef;
}

const TELL = MAIL;
const CALL_OPTIONS = ["timeout", "signal"];

const Tells = stubClass<Route>((method, reinstall) => {
  const writer = requestWriter(method);
  // As a constant of the getter, V8 can inline it into the sender's own code.
  const { write } = writer;
  writer.onCompiled = reinstall;
  return (route) => write.bind(route, TELL, 0);
});
const Asks = stubClass<ActorRef>((method) => (to) => (...args) =>
  to.holder.caller.ask(to, method, args)
);

/** A `Ref`, bound to its holder so that a send knows its sender even after an `await`. */
export class ActorRef implements Ref {
  readonly address: number;
  readonly generation: number;
  readonly #holder: Holder;
  /** All that only a ref in use needs: a parent may hold a million that it never calls. */
  #route: Route | undefined = undefined;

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
    return this.route.asks ??= new Asks(this);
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
    return new RefView(this, { timeout, signal });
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

/** What `ref.with()` gives. */
export class RefView implements Calls {
  readonly ask: object;
  readonly #ref: ActorRef;
  readonly #options: CallOptions;

  constructor(ref: ActorRef, options: CallOptions) {
    this.#ref = ref;
    this.#options = options;
    this.ask = new CallStubs((method, args) => ref.holder.caller.ask(ref, method, args, options));
  }

  get tell(): object {
    return this.#ref.tell;
  }

  ready(): Promise<void> {
    return this.#ref.holder.caller.ready(this.#ref, this.#options);
  }

  stop(): Promise<void> {
    return this.#ref.holder.caller.stop(this.#ref, this.#options);
  }
}

/** Checks that a user's argument is a ref of this engine. `action` follows "Cannot". */
export function checkRef(action: string, ref: unknown, engineId: string): ActorRef {
  if (ref instanceof ActorRef && ref.holder.caller.engineId === engineId) return ref;
  return refuse(action, "the target", ref, "a Ref of this engine");
}
