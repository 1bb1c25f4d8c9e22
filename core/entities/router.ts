import { sendable } from "../codec/sendable.ts";
import { type Method, methodNamed } from "../records/method.ts";
import type { Ref } from "../send/ref.ts";
import type { Destination } from "./envelope.ts";

export const PATIENTLY = { timeout: Infinity };

/** How many small messages one answer to `ROOM` is good for, unless it says. The first release's does not. */
export const WINDOW = 64;

/** What `ready()` sends, as a message for the key. It is answered with a window. */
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
   * an envelope. Order holds as long as one sender always gets the same actor.
   */
  hostOf(partition: number): Ref;
  /** For the envelope, if the actor that `hostOf` has just given only passes mail on. */
  readonly destination?: Destination;
  /** A router that may be sent in this one's place, and is better for whoever gets it. */
  readonly substitute?: Router;
  keys(): AsyncIterable<string>;
  /** The stored state of a key. */
  peek(key: string): Promise<Uint8Array | undefined>;
  close(): Promise<void>;
  closed(): Promise<void>;
}

/** What the actor behind a `GatewayRouter` answers itself. */
export interface GatewayControl {
  "(keys)"(): AsyncIterable<string[]>;
  "(peek)"(key: string): Promise<Uint8Array | undefined>;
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

  peek(key: string): Promise<Uint8Array | undefined> {
    return this.gateway.ask["(peek)"](key);
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.gateway.with(PATIENTLY).ask["(close)"]()]);
  }

  async closed(): Promise<void> {
    await Promise.allSettled([this.gateway.with(PATIENTLY).ask["(closed)"]()]);
  }
}
sendable(GatewayRouter, { name: "troupe/GatewayRouter" });
