import type { Cell } from "../../actors/cell.ts";
import { type Abandonment, isAbandonment } from "../../records/abandoned.ts";
import { type ActorKey, threadOf } from "../../records/address.ts";
import { methodNamed } from "../../records/method.ts";
import type { StopReason } from "../../records/reports.ts";
import type { ActorRef } from "../../send/actor_ref.ts";
import { AskError } from "../../send/ask_error.ts";
import { itemWeight, STREAM_WINDOW } from "../../send/flow.ts";
import type { Pending } from "../../send/pending.ts";
import { ReplyStream } from "../../send/reply_stream.ts";
import { isMessageName } from "../../send/stubs.ts";
import { type AsyncContext, runIn } from "../../util/async_context.ts";
import { messageOf } from "../../util/checks.ts";
import * as format from "../wire/format.ts";
import { encode } from "../../stored/message_pack.ts";
import { type Packed, packOutcome } from "../../stored/pack.ts";
import { asCount, asId, asList, asText, malformed } from "../../stored/shapes.ts";
import { unpack, unpackArguments } from "../../stored/unpack.ts";
import { Export, type ExportWatcher } from "./exports.ts";
import { quote } from "./incidents.ts";
import type { Link } from "./link.ts";
import type { Endpoint, LocalNode } from "./local_node.ts";

/** A remote `ready()` costs a round trip, so another node gets a larger window than a core does. */
const MAX_WINDOW = 8192;

/** An actor that was sent out, or the host of some entities on one core. */
type Target = Export | { readonly actor: ActorKey; readonly endpoint: Endpoint };

/** A streamed reply on its way to the other node. */
interface OutgoingStream {
  readonly items: ReplyStream;
  credit: number;
  resume?(): void;
}

/** Handles the requests that one other node sends to this node, and sends the replies. */
export class Receiver implements ExportWatcher {
  readonly #localNode: LocalNode;
  readonly #link: Link;
  readonly #watched = new Set<Export>();
  readonly #streams = new Map<number, OutgoingStream>();
  /** The asks that have no answer yet, by request id. */
  readonly #asks = new Map<number, Pending>();
  /** The asks that wait for their target's class to be known. A cancelled ask has its reason. */
  readonly #waiting = new Map<number, Abandonment | undefined>();
  /** The async context for the other node's mail, made from its latest headers. */
  #context: AsyncContext;
  /** Those headers, still packed. */
  #headers: unknown = null;
  #closed = false;

  constructor(localNode: LocalNode, link: Link) {
    this.#localNode = localNode;
    this.#link = link;
    this.#context = localNode.cells.contextFor(undefined);
  }

  /** `bytes` is the frame's share of its packet. */
  receive(frame: format.Frame, bytes: number): void {
    const [kind, subject] = frame;
    if (kind === format.TELL) this.#admit(asText(subject), frame, bytes);
    else if (kind === format.CONSULT) this.#consult(asCount(subject), asText(frame[2]), frame[3]);
    else if (kind === format.WATCH) this.#watch(asId(subject));
    else if (kind === format.ASK || kind === format.READY) {
      asCount(subject);
      this.#admit(asText(frame[2]), frame, bytes);
    } else if (kind === format.CREDIT && subject === format.HEADERS_ID) this.#takeHeaders(frame[3]);
    else {
      const flow = this.#streams.get(asCount(subject));
      if (flow === undefined) {
        return kind === format.CANCEL ? this.#giveUp(subject as number, frame[2]) : undefined;
      }
      if (kind === format.CANCEL) return cancel(flow);
      flow.credit += asCount(frame[2]);
      flow.resume?.();
    }
  }

  exportEnded(ended: Export, reason: StopReason): void {
    this.#watched.delete(ended);
    this.#sendGone(ended.token, reason);
  }

  close(): void {
    this.#closed = true;
    for (const each of this.#watched) each.watchers.delete(this);
    this.#streams.forEach(cancel);
    for (const id of [...this.#asks.keys(), ...this.#waiting.keys()]) this.#giveUp(id, "stopped");
  }

  #takeHeaders(headers: unknown): void {
    const { cells } = this.#localNode;
    // Headers that cannot be read must not leave the earlier ones in force.
    this.#context = cells.contextFor(undefined);
    this.#context = cells.contextFor(headers);
    this.#headers = headers;
  }

  #giveUp(id: number, why: unknown): void {
    const { requests } = this.#localNode.cells.thread;
    const pending = this.#asks.get(id);
    if (!isAbandonment(why)) return;
    // If the asker aborts and then stops, the ask must stay aborted.
    if (this.#waiting.has(id) && this.#waiting.get(id) !== "aborted") this.#waiting.set(id, why);
    if (pending === undefined || pending.settled) return;
    // Code of an asker that has stopped may still be waiting for the answer.
    if (why === "stopped") requests.tellHandler(pending, why);
    else requests.giveUp(pending, why, givenUp());
  }

  #watch(token: string): void {
    const target = this.#localNode.exports.find(token);
    if (target === undefined || target.ending !== undefined) {
      return this.#sendGone(token, target?.ending ?? { kind: "stopped" });
    }
    this.#watched.add(target);
    target.watchers.add(this);
  }

  #sendGone(token: string, reason: StopReason): void {
    const error = reason.kind === "failed" ? this.#packError(reason.error) : undefined;
    this.#link.send([format.GONE, token, reason.kind, error?.tree ?? null], error?.size);
  }

  /** Delivers a frame as soon as its target's class is known, which takes one trip to its core. */
  #admit(token: string, frame: format.Frame, bytes: number): void {
    const { bufferLimit, exports } = this.#localNode;
    if (token[0] === format.ENDPOINT_MARK) {
      return runIn(this.#context, () => this.#enter(token, frame));
    }
    const target = exports.find(token);
    if (target === undefined) {
      return this.#refuse(frame, new AskError("stopped", "Cannot reach an actor: it is not known"));
    }
    const context = this.#context;
    if (target.lineage !== undefined) return runIn(context, () => this.#deliver(target, frame));
    if ((target.backlog.bytes += bytes) <= bufferLimit) {
      if (frame[0] === format.ASK) this.#waiting.set(frame[1] as number, undefined);
      target.backlog.deliveries.push(() => runIn(context, () => this.#deliverLate(target, frame)));
    } else {
      const message = "Cannot reach an actor: its core is blocked, and too much mail waits for it";
      this.#refuse(frame, new AskError("mailbox-full", message));
    }
  }

  #deliverLate(target: Export, frame: format.Frame): void {
    if (frame[0] !== format.ASK) return this.#deliver(target, frame);
    const id = frame[1] as number;
    const why = this.#waiting.get(id);
    this.#waiting.delete(id);
    if (why === "aborted") return this.#reject(id, givenUp(), true);
    this.#deliver(target, frame);
    this.#giveUp(id, why);
  }

  /** Each message goes to the core that has its key, or back to the sender. */
  #enter(token: string, frame: format.Frame): void {
    const endpoint = this.#localNode.endpoints.get(token);
    const told = frame[0] === format.TELL;
    const first = told ? format.FIRST_MESSAGE : format.FIRST_MESSAGE + 1;
    const head = frame.slice(0, first);
    for (const message of told ? frame.slice(first) : [frame[first]]) {
      const key = asText(unpack(asList(message).at(-1), () => malformed("a key")));
      const actor = endpoint?.admit(this.#link, key);
      if (actor !== undefined) this.#deliver({ actor, endpoint: endpoint! }, [...head, message]);
      else if (told) this.#giveBack([format.RETURNED, ...head.slice(1), message]);
      else this.#link.send([format.DECLINED, frame[1]]);
    }
  }

  #giveBack(frame: format.Frame): void {
    const whole = [...frame, this.#headers];
    const size = encode(whole).length;
    this.#link.send(size <= this.#localNode.limit ? whole : frame, size);
  }

  #consult(id: number, token: string, question: unknown): void {
    const endpoint = this.#localNode.endpoints.get(token);
    this.#answer(id, "consult", Promise.try(() => endpoint?.consult(this.#link, question) ?? null));
  }

  #deliver(target: Target, frame: format.Frame): void {
    const { caller } = this.#localNode.cells.thread;
    try {
      if (target instanceof Export && target.ending?.kind === "unreachable") {
        const message = "Cannot reach an actor: its node has given up its name";
        this.#refuse(frame, new AskError("unreachable", message));
      } else if (frame[0] === format.TELL) this.#tell(target, frame);
      else if (frame[0] === format.ASK) this.#ask(target, frame);
      else {
        const window = caller.window(this.#refTo(target, null), MAX_WINDOW);
        this.#answer(frame[1] as number, "ready", window);
      }
    } catch (error) {
      this.#localNode.incidents.malformed(error);
      if (frame[0] !== format.TELL) this.#reject(frame[1] as number, error);
    }
  }

  #tell(target: Target, frame: format.Frame): void {
    const { cells, refFor } = this.#localNode;
    const { caller, outbox } = cells.thread;
    const name = asText(frame[3]);
    if (!this.#mayCall(target, name, frame)) return;
    const method = methodNamed(name);
    const to = this.#refTo(target, frame[2]);
    const asker = { sender: (to.holder as Cell).key, ticket: 0 };
    for (let at = format.FIRST_MESSAGE; at < frame.length; at++) {
      const args = unpackArguments(frame[at], refFor);
      if (outbox.hasRoom(threadOf(target.actor))) caller.tell(to, method, args);
      else cells.bounce(target.actor, { method, args, asker }, "mailbox-full");
    }
  }

  #ask(target: Target, frame: format.Frame): void {
    const { cells, refFor } = this.#localNode;
    const name = asText(frame[4]);
    if (!this.#mayCall(target, name, frame)) return;
    const to = this.#refTo(target, frame[3]);
    const args = unpackArguments(frame[5], refFor);
    const id = frame[1] as number;
    try {
      const { pending, answer } = cells.thread.caller.relay(to, methodNamed(name), args);
      this.#asks.set(id, pending);
      if (!(target instanceof Export)) {
        pending.ensureExtras().addressee = target.endpoint.addresseeOf?.(args);
      }
      pending.ensureExtras().onSettled = () => this.#asks.delete(id);
      this.#answer(id, name, answer);
    } catch (error) {
      this.#reject(id, error);
    }
  }

  /** Whether `method` may be called. If not, it also refuses the frame. */
  #mayCall(target: Target, method: string, frame: format.Frame): boolean {
    if (target instanceof Export && target.lineage!.length === 0) {
      this.#refuse(frame, new AskError("stopped", `Cannot call ${quote(method)}: it has stopped`));
      return false;
    }
    const objection = this.#objection(target, method);
    if (objection === undefined) return true;
    this.#refuse(frame, new TypeError(`Cannot call an actor on another node: ${objection}`));
    return false;
  }

  #objection(target: Target, method: string): string | undefined {
    const { allowed, cells } = this.#localNode;
    if (!(target instanceof Export)) return target.endpoint.objection(method);
    // The only stand-in that is exported is a group's, and its members' nodes have their own lists.
    const relayed = threadOf(target.actor) === cells.thread.self && isMessageName(method);
    return relayed ? undefined : allowed.objection(target.lineage!, method);
  }

  /** A ref held by the sender's stand-in, which the handler then sees as `ctx.sender`. */
  #refTo(target: Target, sender: unknown): ActorRef {
    const localNode = this.#localNode;
    if (sender === null) return localNode.cells.refTo(target.actor);
    const [node, token] = typeof sender === "string" ? [this.#link.node, sender] : asList(sender);
    return localNode.cells.refTo(
      target.actor,
      localNode.standInFor({ node: asId(node), token: asId(token) }),
    );
  }

  #refuse(frame: format.Frame, error: Error): void {
    const told = frame[0] === format.TELL;
    this.#localNode.incidents.refused(
      told ? Math.max(1, frame.length - format.FIRST_MESSAGE) : 1,
      error.message,
    );
    if (!told) this.#reject(frame[1] as number, error, true);
  }

  #answer(id: number, method: string, answer: Promise<unknown>): void {
    answer.then((value) => {
      if (value instanceof ReplyStream) return void this.#stream(id, method, value);
      try {
        const { tree, size } = packOutcome(`answer "${method}"`, value, this.#localNode);
        this.#link.send([format.RESULT, id, tree], size);
      } catch (error) {
        this.#reject(id, error);
      }
    }, (error) => this.#reject(id, error));
  }

  async #stream(id: number, method: string, items: ReplyStream): Promise<void> {
    const flow: OutgoingStream = { items, credit: STREAM_WINDOW };
    if (this.#closed) return cancel(flow);
    this.#streams.set(id, flow);
    this.#link.send([format.STREAM, id]);
    try {
      for await (const item of items) {
        const { tree, size } = packOutcome(`answer "${method}"`, item, this.#localNode);
        const weight = itemWeight(size >> 2);
        this.#link.send([format.ITEM, id, tree, weight], size);
        flow.credit -= weight;
        while (flow.credit <= 0) await new Promise<void>((resume) => flow.resume = resume);
      }
      this.#link.send([format.RESULT, id, null]);
    } catch (error) {
      this.#reject(id, error);
    } finally {
      this.#streams.delete(id);
    }
  }

  #reject(
    id: number,
    error: unknown,
    neverRan = error instanceof AskError && !error.mayHaveRun,
  ): void {
    const { tree, size } = this.#packError(error);
    this.#link.send([format.THROWN, id, tree, ...neverRan ? [true] : []], size);
  }

  /** An error that cannot be sent is replaced by a description, so that the ask still rejects. */
  #packError(error: unknown): Packed {
    const action = "send an error";
    try {
      return packOutcome(action, error, this.#localNode);
    } catch (cause) {
      const summary = new Error(`${quote(messageOf(error))} (${messageOf(cause)})`);
      summary.stack = undefined;
      return packOutcome(action, summary, this.#localNode);
    }
  }
}

function givenUp(): AskError {
  return new AskError("stopped", "The asker has given up");
}

function cancel(flow: OutgoingStream): void {
  void flow.items.return();
  flow.credit = Infinity;
  flow.resume?.();
}
