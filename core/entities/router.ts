import { sendable } from "../codec/sendable.ts";
import type { EntityStats } from "../main/entity_stats.ts";
import { type Method, methodNamed } from "../records/method.ts";
import type { ActorRef } from "../send/actor_ref.ts";
import type { Asks, CallOptions, Ref } from "../send/ref.ts";
import { CallStubs } from "../send/stubs.ts";
import type { Destination } from "./envelope.ts";
import type { Terms } from "./features/terms.ts";
import { checkNoneLost, type LostSaves } from "./lost_saves.ts";
import type { Position } from "./stores/changes.ts";
import type { Range } from "./stores/store.ts";

export const PATIENTLY = { timeout: Infinity };

/** Follows a name in an error. */
export const NOT_OPEN = ", which is not open";

/** How many small messages one answer to `ROOM` is good for, unless it says. That of release 0.2 does not. */
export const WINDOW = 64;

/** What `ready()` sends, as a message for the key. It is answered with a window. */
export const ROOM: Method = methodNamed("(room)");

/** What `dequeue` sends from outside an entity, with the id. */
export const DEQUEUE: Method = methodNamed("(dequeue)");

/** The `ask` of an actor that works for some entities, whose errors name those and not that actor. */
export function askAbout<T>(
  { name }: Router,
  actor: Ref<T>,
  options?: CallOptions,
  remark = "",
): Asks<T> {
  const whom = `the entities ${JSON.stringify(name)}${remark}`;
  const to = actor as Ref as ActorRef;
  return new CallStubs((method, args) =>
    to.holder.caller.ask(to, method, args, options, whom)
  ) as Asks<T>;
}

/** Takes the messages that an entity enqueues. */
export interface Enqueuer {
  enqueue(to: Router, key: string, method: string, args: unknown[], terms: Terms): Promise<void>;
  /** `id` throws if the caller's is no good. */
  dequeue(to: Router, key: string, id: () => string): Promise<void>;
}

/** What a handle finds as the activator of an entity that holds it. */
export interface HandleHolder {
  /** The current instance's. */
  readonly enqueuer: Enqueuer | undefined;
  /** Calls `take` with that of the instance which gets the handle that is being decoded. */
  receiveHandle(take: (enqueuer: Enqueuer | undefined) => void): void;
}

/**
 * All that the handles know of where entities are. It travels inside them, so its class must be
 * `sendable`.
 */
export interface Router {
  readonly name: string;
  /** For errors. */
  readonly className?: string;
  /**
   * The actor that takes the mail of a partition. It gets each call as an ordinary message, with
   * an envelope. Order holds as long as one sender always gets the same actor.
   */
  hostOf(partition: number): Ref;
  /** For the envelope, if the actor that `hostOf` has just given only passes mail on. */
  readonly destination?: Destination;
  /** A router that may be sent in this one's place, and is better for whoever gets it. */
  readonly substitute?: Router;
  /** If it is known. Otherwise the store is that of the entities which `lookup` would give. */
  readonly storeId?: string;
  /** That of the instance which has looked these entities up. */
  readonly enqueuer?: Enqueuer;
  /** Why they are not the entities that were looked up. It follows a colon. */
  readonly problem?: string;
  /** False if the name that was looked up is known not to be open. */
  readonly open?: boolean;
  keys(): AsyncIterable<string>;
  /** As `Tables.find`, over all the hosts. */
  find(index: string, range: Range): Promise<Position[]>;
  /** The stored state of a key. */
  peek(key: string): Promise<Uint8Array | undefined>;
  stats(): Promise<EntityStats>;
  close(): Promise<void>;
  closed(): Promise<void>;
}

/** What the actor behind a `GatewayRouter` answers itself. */
export interface GatewayControl {
  "(keys)"(): AsyncIterable<string[]>;
  "(find)"(index: string, range: Range): Promise<Position[]>;
  "(peek)"(key: string): Promise<Uint8Array | undefined>;
  "(stats)"(): Promise<EntityStats>;
  "(close)"(): Promise<LostSaves[]>;
  "(closed)"(): Promise<void>;
}

/** Sends all mail to one actor, which knows where the keys are: the router of a cluster. */
export class GatewayRouter implements Router {
  constructor(
    readonly name: string,
    readonly gateway: Ref<GatewayControl>,
    readonly className?: string,
  ) {}

  hostOf(): Ref {
    return this.gateway;
  }

  async *keys(): AsyncGenerator<string> {
    for await (const page of askAbout(this, this.gateway, PATIENTLY)["(keys)"]()) yield* page;
  }

  find(index: string, range: Range): Promise<Position[]> {
    return askAbout(this, this.gateway)["(find)"](index, range);
  }

  peek(key: string): Promise<Uint8Array | undefined> {
    return askAbout(this, this.gateway)["(peek)"](key);
  }

  stats(): Promise<EntityStats> {
    return askAbout(this, this.gateway)["(stats)"]();
  }

  async close(): Promise<void> {
    checkNoneLost(this.name, await this.gateway.with(PATIENTLY).ask["(close)"]().catch(() => []));
  }

  async closed(): Promise<void> {
    await Promise.allSettled([this.gateway.with(PATIENTLY).ask["(closed)"]()]);
  }
}
sendable(GatewayRouter, { name: "troupe/GatewayRouter" });
