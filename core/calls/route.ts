import type { Method } from "../base/method.ts";
import * as record from "../base/record.ts";
import { compile } from "../mailbox/compile.ts";
import type { Outbox } from "../mailbox/outbox.ts";
import { PUT_SCOPE, putSource } from "../mailbox/primitives.ts";
import type { ActorRef } from "./actor_ref.ts";
import type { Flow } from "./flow.ts";

const { COUNT_SHIFT, DITTO, DITTO_HEADER_WORDS, HEADER_WORDS, MAIL, METHOD_SHIFT } = record;
const { HEAD, SENDER, SENDER_GENERATION, TARGET, TARGET_GENERATION, TICKET } = record;

let routesMade = 0;

/** The way from a ref's holder to its actor, with all that the simplest tells need in one place. */
export class Route {
  // Declared and not defined, so that each is set once and V8 can rely on what it holds.
  declare readonly to: ActorRef;
  declare readonly outbox: Outbox;
  declare readonly id: number;
  declare private readonly target: number;
  declare private readonly targetGeneration: number;
  declare private readonly sender: number;
  declare private readonly senderGeneration: number;
  /** Cleared for a ref whose mail must be accounted for or rewritten. */
  open = true;
  /** The room that `ready()` has been granted, once it has been called. */
  flow: Flow | undefined = undefined;
  tells: object | undefined = undefined;
  asks: object | undefined = undefined;

  constructor(outbox: Outbox, to: ActorRef) {
    this.to = to;
    this.outbox = outbox;
    this.id = ++routesMade;
    // V8 may hold these as doubles, which are slower to store.
    this.target = to.address | 0;
    this.targetGeneration = to.generation | 0;
    this.sender = to.holder.address | 0;
    this.senderGeneration = to.holder.generation | 0;
  }

  /** Writes a header by the outbox's shortcut. Gives where the values go, or -1. */
  begin(head: number): number {
    const out = this.outbox;
    const at = out.shortcut();
    if (at < 0 || this.open === false) return -1;
    if (out.stamp !== this.id) return this.#address(at, head);
    out.words[at + HEAD] = head | DITTO;
    return at + DITTO_HEADER_WORDS;
  }

  #address(at: number, head: number): number {
    const { words } = this.outbox;
    words[at + HEAD] = head;
    words[at + TARGET] = this.target;
    words[at + TARGET_GENERATION] = this.targetGeneration;
    words[at + SENDER] = this.sender;
    words[at + SENDER_GENERATION] = this.senderGeneration;
    words[at + TICKET] = 0;
    return at + HEADER_WORDS;
  }
}

const TELL = `function (a, b, c) {
  const count = arguments.length;
  if (count > 3) return tellMany(this.to, method, ...arguments);
  if (typeof a !== "object") {
    const out = this.outbox;
    let at = this.begin(head | count << ${COUNT_SHIFT});
    if (count > 0 && at >= 0) { ${putSource("a")} }
    if (count > 1 && at >= 0) { ${putSource("b")} }
    if (count > 2 && at >= 0) { ${putSource("c")} }
    if (at >= 0) return out.commitShortcut(at, this.id);
  }
  this.to.holder.courier.tellFew(this, method, count, a, b, c);
}`;
/** Gives what makes `tell.method` for a route. Each method has its own, which V8 fits to its use. */
export function teller(method: Method): (route: Route) => (...args: unknown[]) => void {
  if (!method.listed) return ({ to }) => (...args) => tellMany(to, method, ...args);
  const head = method.id << METHOD_SHIFT | MAIL;
  const tell = compile<() => void>([], TELL, { ...PUT_SCOPE, method, head, tellMany });
  return (route) => tell.bind(route);
}

function tellMany(to: ActorRef, method: Method, ...args: unknown[]): void {
  to.holder.courier.tell(to, method, args);
}
