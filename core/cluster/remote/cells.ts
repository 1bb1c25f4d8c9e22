// The two kinds of actor that a cluster runs on the main thread.

import { Actor, type ActorClass } from "../../actors/actor.ts";
import { ActorType } from "../../actors/actor_type.ts";
import type { Cell } from "../../actors/cell.ts";
import { inbox } from "../../actors/inbox.ts";
import { RELAY } from "../../actors/interceptor.ts";
import { Message } from "../../actors/mailbox.ts";
import { type ActorKey, addressOf, type Asker, generationOf } from "../../records/address.ts";
import { type Method, methodNamed } from "../../records/method.ts";
import type { DeadLetter, StopReason } from "../../records/reports.ts";
import { ActorRef } from "../../send/actor_ref.ts";
import type { Ref } from "../../send/ref.ts";
import type { Thread } from "../../thread/thread.ts";
import type { AsyncContext } from "../../util/async_context.ts";
import { unpackHeaders } from "../../stored/headers.ts";

const READY = methodNamed("(ready)");

/** A message that a stand-in has been given. */
export interface Mail {
  readonly method: Method;
  readonly args: unknown[];
  readonly asker: Asker;
}

/** What a stand-in delegates to. A stand-in is a local proxy for an actor elsewhere. */
export interface Remote {
  /** Passes a message on. If it is an ask, this object must answer it. */
  send(mail: Mail): void;
  /** Resolves when the real mailbox has room, with how much. */
  window(): Promise<number>;
}

/** What the node's own actor reports. */
interface NodeEvents {
  actorGone(actor: ActorKey, reason: StopReason): void;
  engineStopping(): Promise<void>;
}

/** Takes any message, on behalf of an actor elsewhere. */
class RemoteActor extends Actor {
  static readonly [RELAY] = true;

  constructor(handle: (method: Method, args: unknown[]) => void) {
    super();
    return inbox(handle);
  }
}

/** Watches the actors that other nodes know of, and hears when the engine stops. */
class ClusterNode extends Actor {
  static reentrant = true;
  readonly #events: NodeEvents;

  constructor(events: NodeEvents) {
    super();
    this.#events = events;
  }

  protected override onTerminated(ref: Ref, reason: StopReason): void {
    this.#events.actorGone((ref as ActorRef).key, reason);
  }

  protected override onStop(reason: StopReason): unknown {
    return reason.kind === "shutdown" ? this.#events.engineStopping() : undefined;
  }
}

/** Starts, watches and stops the cluster's actors on the main thread. */
export class Cells {
  readonly thread: Thread;
  readonly #standInType: ActorType;
  readonly #node: Cell;

  constructor(thread: Thread, events: NodeEvents) {
    const typeOf = (Class: ActorClass): ActorType => new ActorType(Class, thread.catalog);
    this.thread = thread;
    this.#standInType = typeOf(RemoteActor);
    this.#node = thread.starter.startHere(typeOf(ClusterNode), [events]);
  }

  startStandIn(remote: Remote): Cell {
    const { replies, starter, turns } = this.thread;
    const cell: Cell = starter.startHere(this.#standInType, [(method: Method, args: unknown[]) => {
      const asker = turns.askerOf(cell)!;
      turns.handOver(cell);
      remote.send({ method, args, asker });
    }]);
    cell.ensureExtras().relayReady = ({ sender, ticket }) =>
      remote.window().then(
        (window) => replies.result(sender, ticket, READY, window),
        (error) => replies.thrown(sender, ticket, error),
      );
    return cell;
  }

  /** A ref for one use, which is not entered in the table of `holder`. */
  refTo(actor: ActorKey, holder: Cell = this.thread.cells.root): ActorRef {
    return new ActorRef(holder, addressOf(actor), generationOf(actor));
  }

  /**
   * The async context for mail that came with these packed headers, if any. It is never the current
   * context, which belongs to the code that joined the cluster or began to consume.
   */
  contextFor(headers: unknown, queue?: string): AsyncContext {
    const { interceptor, turns } = this.thread;
    if (interceptor === undefined || headers === undefined) return turns.context;
    return interceptor.extract(unpackHeaders(headers), queue);
  }

  watch(actor: ActorKey): void {
    this.thread.watches.begin(this.#node, this.#node.ensureScope(), this.refTo(actor));
  }

  /** Answers an ask with a stream. The node's actor produces it, as it outlives every stand-in. */
  stream({ method, asker }: Mail, items: AsyncIterable<unknown>): void {
    this.thread.turns.run(this.#node, method, asker, () => items);
  }

  /** Reports the mail as a dead letter. If it is an ask, that also rejects. */
  bounce(target: ActorKey, { method, args, asker }: Mail, reason: DeadLetter["reason"]): void {
    const message = new Message(method, args, asker.sender, asker.ticket, 0, undefined, undefined);
    this.thread.runQueue.bounce(target, message, reason);
  }

  stop(cell: Cell, reason: StopReason): void {
    this.thread.stopper.stop(cell, reason);
  }

  close(): void {
    this.stop(this.#node, { kind: "stopped" });
  }
}
