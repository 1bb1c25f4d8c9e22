import { Message } from "../../actors/mailbox.ts";
import type { Asker } from "../../records/address.ts";
import { classNameOf } from "../../records/class_name.ts";
import type { Method } from "../../records/method.ts";
import type { DeadLetter } from "../../records/reports.ts";
import type { ActorRef } from "../../send/actor_ref.ts";
import { weightOf } from "../../send/flow.ts";
import { packedSizeOf } from "../../stored/pack.ts";
import type { VirtualActors } from "../../thread/virtual_actors.ts";
import { type AsyncContext, captureContext, runIn } from "../../util/async_context.ts";
import { messageOf } from "../../util/checks.ts";
import type { Alarm } from "../../util/heap.ts";
import type { Listing } from "../directory.ts";
import { type Destination, seal } from "../envelope.ts";
import { fullTitleOf, partitionOf } from "../keys.ts";
import { NOT_OPEN, type Router } from "../router.ts";
import type { Backlog } from "./backlog.ts";

/** Milliseconds for which mail waits for a name before that is logged, since it may be misspelt. */
const PATIENCE = 10_000;

interface Held {
  readonly key: string;
  readonly message: Message;
  readonly context: AsyncContext;
}

/**
 * One host's way to a name that its entities have looked up. While that is not open, their calls
 * go to the host, and wait here. They go straight there once none can be overtaken.
 */
export class Lookup {
  readonly destination: Destination;
  readonly #actors: VirtualActors;
  readonly #backlog: Backlog;
  #listing: Listing | undefined = undefined;
  /** Why the entities that are open under the name will not do. */
  #problem: string | undefined = undefined;
  #held: Held[] = [];
  /** How many calls were sent to the host, and how many of those are known to have left it. */
  #detours = 0;
  #passed = 0;
  #opened: PromiseWithResolvers<void> | undefined = undefined;
  #warning: Alarm | undefined = undefined;

  constructor(destination: Destination, actors: VirtualActors, backlog: Backlog) {
    this.destination = destination;
    this.#actors = actors;
    this.#backlog = backlog;
  }

  /** The name's own router, if calls may take that now. */
  get direct(): Router | undefined {
    return this.#passed === this.#detours && this.#problem === undefined
      ? this.#listing?.router
      : undefined;
  }

  get open(): boolean {
    return this.#listing !== undefined;
  }

  get problem(): string | undefined {
    return this.#problem;
  }

  /** A call is about to be sent to the host. */
  noteDetour(): void {
    this.#detours++;
  }

  /** The name has been opened, or closed. */
  follow(listing: Listing | undefined): void {
    const { classKey, name } = this.destination;
    this.#listing = listing;
    this.#problem = listing === undefined || listing.lineage.includes(classKey)
      ? undefined
      : `the entities ${JSON.stringify(name)} were looked up as "${classNameOf(classKey)}", and ` +
        `are of the class "${classNameOf(listing.lineage[0])}"`;
    if (listing === undefined) return;
    this.#opened?.resolve();
    this.#opened = undefined;
    this.#release(({ key, message }) => {
      if (!this.#actors.isGivenUp(message)) this.#passOn(key, message);
      else this.#bounce(key, message, "stopped");
    });
    this.#settle();
  }

  /** Resolves once the name is open. */
  async router(): Promise<Router> {
    while (this.#listing === undefined) await (this.#opened ??= Promise.withResolvers()).promise;
    if (this.#problem !== undefined) throw new TypeError(this.#problem);
    return this.#listing.router;
  }

  /** Takes a call that was sent to the host. */
  receive(key: string, method: Method, args: unknown[], { sender, ticket }: Asker): void {
    const weight = this.#listing === undefined ? weightOf(packedSizeOf(method.name, args) / 4) : 0;
    const message = new Message(method, args, sender, ticket, weight, undefined, undefined);
    if (this.#listing !== undefined) {
      this.#passOn(key, message);
      return this.#settle();
    }
    if (this.#backlog.full) return this.#bounce(key, message, "mailbox-full");
    this.#backlog.count(1, weight);
    this.#held.push({ key, message, context: captureContext() });
    this.#warning ??= this.#actors.clock.after(PATIENCE, () => {
      const name = JSON.stringify(this.destination.name);
      this.#actors.log("warn", `Mail waits for the entities ${name}, which are not open`);
    });
  }

  close(): void {
    this.#release(({ key, message }) => this.#bounce(key, message, "stopped"));
  }

  #release(send: (held: Held) => void): void {
    this.#actors.clock.cancel(this.#warning);
    this.#warning = undefined;
    for (const held of this.#held.splice(0)) {
      this.#backlog.count(-1, -held.message.weight);
      runIn(held.context, () => send(held));
    }
  }

  #passOn(key: string, message: Message): void {
    if (this.#problem !== undefined) {
      return this.#bounce(key, message, "no-such-method", this.#problem);
    }
    const host = this.#listing!.router.hostOf(partitionOf(key)) as ActorRef;
    try {
      this.#actors.passOn(host, message.method, seal([...message.args], key), message);
    } catch (error) {
      this.#bounce(key, message, "no-such-method", messageOf(error));
    }
  }

  #bounce(key: string, message: Message, reason: DeadLetter["reason"], problem?: string): void {
    const { classKey, name } = this.destination;
    const whom = fullTitleOf(classNameOf(classKey), key, name) + (this.open ? "" : NOT_OPEN);
    this.#actors.bounce(whom, message, reason, problem);
  }

  #settle(): void {
    const detours = this.#detours;
    if (detours === this.#passed) return;
    void this.#actors.fence().then(() => {
      if (this.#held.length === 0) this.#passed = detours;
    }, () => {});
  }
}
