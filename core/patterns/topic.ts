import type { CallOptions, MessageName, Ref, Runtime } from "../../mod.ts";
import { allOrNone } from "./all_or_none.ts";
import { checkOptions, checkRefs, checkRuntime, isRef, reject } from "./checks.ts";
import { TopicRelay } from "./topic_relay.ts";

/** How many messages a publisher may send before `ready()` asks the subscribers again. */
const WINDOW = 256;

/** The methods of `T` that can be called with a `Message` alone. */
export type HandlerName<T, Message> = {
  [K in MessageName<T>]: T[K] extends (...args: infer Args) => unknown
    ? [Message] extends [Args[0]] ? (T[K] extends (message: never) => unknown ? K : never) : never
    : never;
}[MessageName<T>];

/** Where a topic is. Unlike the topic itself, this can be sent in a message. */
export type TopicAddress<Message> = readonly Ref<{ publish(message: Message): void }>[];

/** Messages of one type, for whoever subscribes. */
export interface Topic<Message> extends AsyncDisposable {
  /** Send this to an actor, which passes it to `topicOf`. */
  readonly address: TopicAddress<Message>;
  /**
   * Tells every subscriber. One publisher's messages arrive in order, with the publisher as
   * `ctx.sender`.
   */
  publish(message: Message): void;
  /**
   * Calls the subscriber's `method` with each message that is published after this resolves, until
   * the subscriber stops. The subscription survives restarts. An actor has one subscription to a
   * topic: a second replaces the first.
   */
  subscribe<T>(subscriber: Ref<T>, method: HandlerName<T, Message>): Promise<void>;
  /** Nothing that is published once this has resolved reaches the subscriber. */
  unsubscribe(subscriber: Ref): Promise<void>;
  /**
   * Await this before each `publish` to keep to the pace of the slowest subscriber. It checks once
   * in 256 messages, with an ask's time-out.
   */
  ready(options?: CallOptions): Promise<void>;
  /** Ends the topic for everyone, after what this holder has published. */
  stop(): Promise<void>;
}

/**
 * Makes a topic. A message crosses to each core once, however many subscribers are there. The
 * topic is one actor per core, each a child of the caller, so it ends when the caller does.
 *
 * @example
 * ```ts
 * import { Actor } from "@troupe/actors";
 * import { topic } from "@troupe/actors/patterns";
 * import { simulate } from "@troupe/actors/testing";
 *
 * class Display extends Actor {
 *   show(price: number): void {
 *     this.ctx.log.info(`The price is ${price}`);
 *   }
 * }
 *
 * await simulate({ seed: 1 }, async (engine) => {
 *   const prices = await topic<number>(engine);
 *   await prices.subscribe(await engine.spawn(Display), "show");
 *   prices.publish(42);
 * });
 * ```
 */
export async function topic<Message>(runtime: Runtime): Promise<Topic<Message>> {
  checkRuntime("make a topic", runtime);
  const spawns = Array.from(
    { length: runtime.cores },
    (_, core) => runtime.spawn(TopicRelay, { core }),
  );
  return topicOf<Message>(await allOrNone(spawns));
}

/**
 * The topic at an `address` that has come in a message.
 *
 * @example
 * ```ts
 * import { Actor } from "@troupe/actors";
 * import { type TopicAddress, topicOf } from "@troupe/actors/patterns";
 *
 * export class Ticker extends Actor {
 *   start(address: TopicAddress<number>): void {
 *     const prices = topicOf(address);
 *     this.ctx.every(1000, () => prices.publish(this.ctx.random()));
 *   }
 * }
 * ```
 */
export function topicOf<Message>(address: TopicAddress<Message>): Topic<Message> {
  checkRefs("find a topic", "the address", address);
  const relays = Object.freeze([...address]) as readonly Ref<TopicRelay>[];
  let published = 0;
  /** How many had been published when the subscribers last had room. */
  let cleared = 0;
  const relayOf = (action: string, subscriber: Ref): Ref<TopicRelay> => {
    if (!isRef(subscriber)) reject(action, "the subscriber", subscriber, "a Ref");
    // An actor in another process has no core here.
    return relays[subscriber.core] ?? relays[0];
  };
  const stop = async (): Promise<void> => void await Promise.all(relays.map((each) => each.stop()));
  return {
    address: relays,
    publish(message): void {
      for (const relay of relays) relay.tell.publish(message);
      published++;
    },
    async subscribe(subscriber, method): Promise<void> {
      const relay = relayOf("subscribe", subscriber);
      const stubs = subscriber.tell as Record<string, unknown>;
      if (typeof method !== "string" || method in {} || typeof stubs[method] !== "function") {
        reject("subscribe", "the method", method, "the name of a message");
      }
      await relay.ask.subscribe(subscriber, method);
    },
    async unsubscribe(subscriber): Promise<void> {
      await relayOf("unsubscribe", subscriber).ask.unsubscribe(subscriber);
    },
    async ready(options = {}): Promise<void> {
      checkOptions("wait for a topic", options, ["timeout", "signal"]);
      options.signal?.throwIfAborted();
      const upTo = published;
      if (upTo - cleared < WINDOW) return;
      await Promise.all(relays.map((relay) => relay.with(options).ask.room()));
      cleared = Math.max(cleared, upTo);
    },
    stop,
    [Symbol.asyncDispose]: stop,
  };
}
