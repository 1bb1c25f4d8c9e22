import { Actor, type Runtime } from "../actors/actor.ts";
import { checkOptions } from "../util/checks.ts";
import { isMessageName } from "../send/stubs.ts";
import type { CallOptions, MessageName, Ref } from "../send/ref.ts";

/** The arguments of the message `K` of `T`. */
export type ArgsOf<T, K extends keyof T> = T[K] extends (...args: infer A) => unknown ? A : never;

/** A message that a probe has received. `sender` is `undefined` for the main thread. */
export type ProbeMessage<T> = {
  [K in MessageName<T>]: {
    readonly method: K;
    readonly args: ArgsOf<T, K>;
    readonly sender: Ref | undefined;
  };
}[MessageName<T>];

/** Stands in for an actor of type `T`, and hands a test its messages in the order they came. */
export interface Probe<T> {
  /** The address to give to the actors under test. It answers every ask with `undefined`. */
  readonly ref: Ref<T>;
  /** The next message. It waits as an ask does, and a wait that fails consumes nothing. */
  next(options?: CallOptions): Promise<ProbeMessage<T>>;
  /** The arguments of the next message. Rejects if that is a call of another method. */
  expect<K extends MessageName<T>>(method: K, options?: CallOptions): Promise<ArgsOf<T, K>>;
}

interface Received {
  readonly method: string;
  readonly args: unknown[];
  readonly sender: Ref | undefined;
}

/** The actor behind a probe. It is exported so that real cores can load it. */
export class ProbeActor extends Actor {
  static module: string = import.meta.url;
  readonly #messages = new Map<number, Received>();
  #count = 0;
  #arrival = Promise.withResolvers<void>();

  static {
    // Every name that the class does not have ends up here, and becomes a handler.
    const catchAll = new Proxy(Object.create(Actor.prototype), {
      get(base, method, self: ProbeActor): unknown {
        if (!isMessageName(method)) return Reflect.get(base, method, self);
        return (...args: unknown[]) => self.#keep({ method, args, sender: self.ctx.sender });
      },
    });
    Object.setPrototypeOf(ProbeActor.prototype, catchAll);
  }

  /** Asked by number, so that an ask which times out loses nothing. No real method has this name. */
  "(next message)"(index: number): Received | Promise<Received> {
    this.#messages.delete(index - 1);
    return this.#messages.get(index) ??
      this.ctx.later(this.#arrival.promise.then(() => this.#messages.get(index)!));
  }

  #keep(message: Received): void {
    this.#messages.set(this.#count++, message);
    this.#arrival.resolve();
    this.#arrival = Promise.withResolvers();
  }
}

/**
 * Spawns an actor that takes any message, so that a test can await what is sent to it. It works
 * in a simulation and on real cores.
 *
 * @example
 * ```ts
 * import { Actor, type Ref } from "@troupe/actors";
 * import { probe, simulate } from "@troupe/actors/testing";
 *
 * interface Listener {
 *   ring(label: string): void;
 * }
 *
 * class Alarm extends Actor {
 *   set(ms: number, listener: Ref<Listener>): void {
 *     this.ctx.after(ms, () => listener.tell.ring("tea"));
 *   }
 * }
 *
 * await simulate({ seed: 1 }, async (engine) => {
 *   const listener = await probe<Listener>(engine);
 *   (await engine.spawn(Alarm)).tell.set(5000, listener.ref);
 *   console.log(await listener.expect("ring")); // ["tea"]
 * });
 * ```
 */
export async function probe<T = Record<string, (...args: unknown[]) => void>>(
  runtime: Runtime,
  options: { readonly core?: number; readonly name?: string } = {},
): Promise<Probe<T>> {
  checkOptions("make a probe", options, ["core", "name"]);
  const ref = await runtime.spawn(ProbeActor, options);
  let taken = 0;
  const take = async (options: CallOptions = {}): Promise<Received> => {
    // Of several waits for the same message, the first gets it and the others ask again.
    for (;;) {
      const index = taken;
      const message = await ref.with(options).ask["(next message)"](index);
      if (index !== taken) continue;
      taken++;
      return message;
    }
  };
  const expect = async (wanted: string, options?: CallOptions): Promise<unknown[]> => {
    const { method, args } = await take(options);
    if (method === wanted) return args;
    throw new Error(
      `The probe expected "${wanted}", and got "${method}" with ${Deno.inspect(args)}`,
    );
  };
  return { ref, next: take, expect } as unknown as Probe<T>;
}
