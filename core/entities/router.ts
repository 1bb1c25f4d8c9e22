import type { Actor } from "../actors/actor.ts";
import { sendable } from "../codec/sendable.ts";
import { type Method, methodNamed } from "../records/method.ts";
import type { Ref } from "../send/ref.ts";
import { CallStubs } from "../send/stubs.ts";

export const PATIENTLY = { timeout: Infinity };

/** What `ready()` sends, as a message for the key. */
export const ROOM: Method = methodNamed("(room)");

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
   * the key after the arguments. Order holds as long as one sender always gets the same actor.
   */
  hostOf(partition: number): Ref;
  keys(): AsyncIterable<string>;
  close(): Promise<void>;
  closed(): Promise<void>;
}

/** Takes one call that a `Router`'s handle has sent. */
type MailHandler = (key: string, method: Method, args: unknown[]) => void;

/**
 * Makes an actor take any message, for `receive`: call it last in the constructor. What it must
 * answer itself goes in `own`, under names in brackets, which no class gives a method.
 */
export function takeAllMail(actor: Actor, receive: MailHandler, own: object): void {
  const { onStart, onStop, onTerminated, onTick } = actor as unknown as Record<string, unknown>;
  const stubs = new CallStubs((method, args) => receive(args.pop() as string, method, args));
  // The actor's other methods would hide the entity's of the same names.
  Object.assign(actor, own, { onStart, onStop, onTerminated, onTick });
  Object.setPrototypeOf(actor, stubs);
}

/** What the actor behind a `GatewayRouter` answers itself. */
export interface GatewayControl {
  "(keys)"(): AsyncIterable<string[]>;
  "(close)"(): Promise<void>;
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
    for await (const page of this.gateway.with(PATIENTLY).ask["(keys)"]()) yield* page;
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.gateway.with(PATIENTLY).ask["(close)"]()]);
  }

  async closed(): Promise<void> {
    await Promise.allSettled([this.gateway.with(PATIENTLY).ask["(closed)"]()]);
  }
}
sendable(GatewayRouter, { name: "troupe/GatewayRouter" });
