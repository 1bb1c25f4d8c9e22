import { Actor, type Ref } from "../../mod.ts";

type Subscriber = Ref<Record<string, (message: unknown) => void>>;

/** Leaves an actor out of traces. */
const RELAY = Symbol.for("troupe.relay");

/** A topic's one actor on a core: it hands each message to the subscribers there. */
export class TopicRelay extends Actor {
  static module: string = import.meta.url;
  static readonly [RELAY] = true;
  /** The method that each subscriber takes messages with. */
  readonly #subscribers = new Map<Subscriber, string>();

  subscribe(subscriber: Ref, method: string): void {
    this.#subscribers.set(subscriber as Subscriber, method);
    this.ctx.watch(subscriber);
  }

  unsubscribe(subscriber: Ref): void {
    this.#subscribers.delete(subscriber as Subscriber);
  }

  publish(message: unknown): void {
    for (const [subscriber, method] of this.#subscribers) {
      try {
        this.ctx.forward(subscriber)[method](message);
      } catch (error) {
        // Failing would take every other subscription with it.
        this.ctx.log.error(`Cannot pass a published message on to ${subscriber.id}`, error);
      }
    }
  }

  /** Answers once each subscriber has room, or is gone. */
  room(): Promise<void> {
    const waits = [...this.#subscribers.keys()].map((subscriber) => subscriber.ready());
    return this.ctx.later(Promise.allSettled(waits).then(() => {}));
  }

  protected override onTerminated(subscriber: Ref): void {
    this.unsubscribe(subscriber);
  }
}
