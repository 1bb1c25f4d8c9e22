import type { ChannelWriter } from "../channel/writer.ts";
import type { Encoder } from "../codec/encoder.ts";
import type { ValueSink } from "../codec/inline.ts";
import type { Slot } from "../codec/shapes.ts";
import { unmarkWithin } from "../codec/transfer.ts";
import { Unsendable } from "../codec/unsendable.ts";
import {
  type ActorKey,
  addressOf,
  generationOf,
  type Place,
  threadOf,
} from "../records/address.ts";
import { classNameOf, nameSpawnedBy } from "../records/class_name.ts";
import type { Method } from "../records/method.ts";
import * as record from "../records/record.ts";
import type { Flow } from "./flow.ts";
import type { Outbox } from "./outbox.ts";

const { DITTO, DITTO_HEADER_WORDS, HEADER_WORDS, TICKETED, UNTICKETED_HEADER_WORDS } = record;
const { HEAD, SENDER, SENDER_GENERATION, TARGET, TARGET_GENERATION, TICKET, TICKET_LAPS } = record;
const { BROADCAST, COUNT_SHIFT, KIND_MASK, MAIL, MANY, METHOD_SHIFT } = record;

let routesMade = 0;
/** Until a constant's field is first changed, V8 compiles the test of it away. */
const hooks = { inUse: false };

/**
 * The way from one sender to one target. Every record is written by one: a ref keeps its own for
 * its tells, and other records borrow one.
 *
 * A tell that is addressed like the one before it leaves the addressing out. It is shorter, and the
 * receiver handles a run of them without looking anything up.
 */
export class Route implements ValueSink<Slot> {
  // Declared and not defined, so that each is set once and V8 can rely on what it holds.
  declare out: ChannelWriter;
  declare readonly encoder: Encoder;
  declare private readonly outbox: Outbox;
  /** Stamps its records, so that the next can tell that it has the same addressing. */
  declare private readonly id: number;
  declare private target: number;
  declare private targetGeneration: number;
  declare private sender: number;
  declare private senderGeneration: number;
  /** False if its records may be read more than once. */
  declare private mayMove: boolean;
  /** The room that `ready()` has been granted, once it has been called. */
  flow: Flow | undefined = undefined;
  /** Its ref's `tell`. */
  tells: object | undefined = undefined;

  constructor(outbox: Outbox, target: ActorKey, sender: ActorKey) {
    this.out = outbox.writerTo(threadOf(target));
    this.encoder = outbox.encoder;
    this.outbox = outbox;
    this.id = ++routesMade;
    this.target = addressOf(target);
    this.targetGeneration = generationOf(target);
    this.sender = addressOf(sender);
    this.senderGeneration = generationOf(sender);
    this.mayMove = true;
  }

  /** Gives a route to this one's thread, for one record that is written at once. */
  lend(target: Place, sender: Place, mayMove: boolean, flow: Flow | undefined): Route {
    // A getter or a hook could send while this one is in use.
    const isFree = this.encoder.busy === false && hooks.inUse === false;
    const route = isFree ? this : new Route(this.outbox, target.address, 0);
    route.target = target.address;
    route.targetGeneration = target.generation;
    route.sender = sender.address;
    route.senderGeneration = sender.generation;
    route.mayMove = mayMove;
    route.flow = flow;
    route.out.stamp = 0;
    return route;
  }

  /** Calls `hook` before each message and broadcast is written. It may write records of other kinds. */
  static beforeMail(outbox: Outbox, hook: (thread: number) => void): void {
    outbox.beforeMail = hook;
    hooks.inUse = true;
  }

  /** Writes a header, and gives where the values go. Gives -1 unless `room` words are at hand. */
  begin(head: number, ticket: number, room: number): number {
    if (hooks.inUse === true) this.hookIfOpen(head);
    const { openUntil, start } = this.out;
    if (start + room > openUntil || this.encoder.busy === true) return -1;
    return this.writeHeader(start, head, ticket);
  }

  put(at: number, value: unknown, slot: Slot, room: number): number {
    if (this.encoder.busy === false) this.encoder.open(this.out, this.mayMove);
    return this.encoder.put(at, value, slot, room);
  }

  /** Commits the record that ends at `end`. Gives false if it must be written again, by `send`. */
  commit(end: number, ticket: number): boolean {
    const { encoder, out } = this;
    const stamp = ticket === 0 ? this.id : 0;
    if (encoder.busy === true || this.flow !== undefined) return this.commitInFull(end, stamp);
    out.commit(end, 0, stamp);
    return true;
  }

  /** Writes any record, by the general codec. If it throws, nothing is sent. */
  send(
    method: Method,
    kind: number,
    ticket: number,
    values: readonly unknown[],
    slots?: readonly Slot[],
  ): void {
    const { encoder, outbox } = this;
    if (encoder.busy) {
      unmarkWithin(values);
      throw new TypeError(
        `Cannot send "${method.name}" from a getter of another message that is being copied`,
      );
    }
    try {
      const thread = threadOf(this.target);
      if (kind === MAIL) outbox.checkRoom(thread, method);
      if (kind <= BROADCAST) outbox.beforeMail?.(thread);
      // It changes when the thread is lost, or the engine ends.
      const out = kind === MAIL && outbox.turnsMailBack ? outbox.loopback : outbox.writerTo(thread);
      if (this.out !== out) this.out = out;
      const open = outbox.withinLimit && !outbox.turnsMailBack;
      const count = Math.min(values.length, MANY);
      const head = method.id << METHOD_SHIFT | count << COUNT_SHIFT | kind;
      out.at = this.writeHeader(out.begin(HEADER_WORDS, open), head, ticket);
      encoder.open(out, this.mayMove);
      const all = count < MANY ? values : [values];
      encoder.values(method.listed ? all : [method.name, ...all], slots);
      this.commit(out.at, ticket);
    } catch (error) {
      encoder.busy = false;
      throw this.abandon(error, method, kind, values);
    }
  }

  /** Tidies up after a record that could not be written, and gives the error for its sender. */
  abandon(error: unknown, method: Method, kind: number, values: readonly unknown[]): unknown {
    this.encoder.close(false);
    this.out.discard();
    unmarkWithin(values);
    if (!(error instanceof Unsendable)) return error;
    const [action, nameRoot] = describe(kind, method);
    const advice = this.outbox.adviceFor(error.value);
    return new TypeError(`Cannot ${action}: ${error.describe(values, nameRoot)}${advice}`);
  }

  // Not #private methods, which would cost each route a field.
  private writeHeader(at: number, head: number, ticket: number): number {
    const { stamp, words } = this.out;
    if (this.flow !== undefined) head |= this.flow.flag;
    if (ticket === 0 && stamp === this.id) {
      words[at + HEAD] = head | DITTO;
      return at + DITTO_HEADER_WORDS;
    }
    words[at + HEAD] = head;
    words[at + TARGET] = this.target;
    words[at + TARGET_GENERATION] = this.targetGeneration;
    words[at + SENDER] = this.sender;
    words[at + SENDER_GENERATION] = this.senderGeneration;
    return ticket === 0 ? at + UNTICKETED_HEADER_WORDS : writeTicket(words, at, ticket);
  }

  /** Otherwise the record goes by `send`, which may refuse it first. */
  private hookIfOpen(head: number): void {
    if ((head & KIND_MASK) > BROADCAST || this.out.openUntil < 0 || this.encoder.busy) return;
    this.outbox.beforeMail?.(threadOf(this.target));
  }

  private commitInFull(end: number, stamp: number): boolean {
    const { encoder, flow, out } = this;
    const encoded = encoder.busy;
    const whole = encoded === false || encoder.sharing !== "found";
    out.at = end;
    if (encoded === false) out.commit(end, 0, stamp);
    else if (whole) out.commitWith(encoder.attachments, encoder.flags, stamp);
    encoder.busy = false;
    try {
      if (encoded === true) encoder.close(whole);
      if (whole && flow !== undefined) flow.spend(out.lastLength);
    } catch {
      // Out of stack. A throw would tell the sender that nothing was sent.
    }
    return whole;
  }
}

function writeTicket(words: Int32Array, at: number, ticket: number): number {
  words[at + HEAD] |= TICKETED;
  words[at + TICKET] = ticket & 0x7fffffff;
  words[at + TICKET_LAPS] = ticket / 2 ** 31;
  return at + HEADER_WORDS;
}

/** What follows "Cannot", and the names of the values. */
function describe(kind: number, method: Method): [string, (index: number) => string] {
  switch (kind) {
    case record.SPAWN:
      return [`spawn "${classNameOf(nameSpawnedBy(method).key)}"`, () => "args"];
    case record.BROADCAST:
      return [`broadcast "${method.name}"`, (index) => `args[${index - 1}]`];
    case record.RESULT:
      return [
        method.name === "readMoved"
          ? "send a chunk of a ReadableStream"
          : `answer "${method.name}"`,
        () => "result",
      ];
    case record.ITEM:
      return [`answer "${method.name}"`, () => "item"];
    default:
      return [`send "${method.name}"`, (index) => `args[${index}]`];
  }
}
