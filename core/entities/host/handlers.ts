import { Actor } from "../../actors/actor.ts";
import type { Instance } from "../../actors/actor_type.ts";
import { isGenerator, iteratorOf } from "../../actors/streams.ts";
import { unmarkWithin } from "../../codec/transfer.ts";
import { type Method, methodNamed, NAMELESS } from "../../records/method.ts";
import { isMessageName } from "../../send/stubs.ts";
import type { VirtualActor } from "../../thread/virtual_actor.ts";
import { currentMark } from "../../util/async_context.ts";
import { isAsyncIterable } from "../../util/results.ts";
import { follow } from "../commit/outcome.ts";
import type { Session } from "../commit/session.ts";
import { Idempotency } from "../features/idempotency.ts";
import { Terms } from "../features/terms.ts";

type Code = (...args: unknown[]) => unknown;

interface HandlersOwner {
  readonly actor: VirtualActor;
  /** An error that the engine is not to log. */
  reported: unknown;
  stayFor<T>(work: Promise<T>): Promise<T>;
}

export interface HandlersHome {
  readonly transactional: boolean;
  readonly idempotencyTtl: number;
  now(): number;
  receiptStored(): void;
}

/**
 * Stands between the engine and one instance, if that is transactional or gets an idempotency key.
 * It makes a transaction of each turn, and holds each answer until what it may tell of is on disk.
 */
export class Handlers {
  readonly #session: Session;
  readonly #owner: HandlersOwner;
  readonly #home: HandlersHome;
  /** For `enqueue` on a ref that is not this entity's own, as in a test's closure. */
  readonly #enqueuer: () => object;
  #idempotency: Idempotency | undefined = undefined;
  /** The mark of the last turn that had an idempotency key. */
  #keyedTurn: object | undefined = undefined;
  /** Resolves when the last forward has left, or has been dropped. */
  #forwarded: Promise<unknown> = Promise.resolve();

  constructor(session: Session, owner: HandlersOwner, home: HandlersHome, enqueuer: () => object) {
    this.#session = session;
    this.#owner = owner;
    this.#home = home;
    this.#enqueuer = enqueuer;
  }

  get idempotency(): Idempotency {
    const home = this.#home;
    return this.#idempotency ??= new Idempotency(this.#session, {
      idempotencyTtl: home.idempotencyTtl,
      now: () => home.now(),
      later: (work) => this.#later(work),
      receiptStored: () => home.receiptStored(),
    });
  }

  /** What the engine calls in place of `instance`. */
  standIn(instance: Instance): Instance {
    return new Proxy({}, {
      get: (_, name: string) => {
        const member = instance[name];
        if (typeof member !== "function") return member;
        if (isMessageName(name) && name !== "onAlarm") {
          return (...args: unknown[]) => this.#handle(name, instance, member, args);
        }
        // The engine knows a hook that is not overridden by its identity.
        return member === Reflect.get(Actor.prototype, name) ? member : member.bind(instance);
      },
    });
  }

  /** Runs the code of a turn. In a transactional class it is one commit, which a throw discards. */
  transact(code: () => unknown, exclusive = false): unknown {
    const session = this.#session;
    const transaction = this.#home.transactional ? session.begin(exclusive) : undefined;
    if (transaction === undefined) return code();
    currentMark()!.enqueuer = this.#enqueuer;
    return follow(code, (result) => {
      session.commit(transaction);
      if (transaction.failure !== undefined) throw transaction.failure;
      return session.crowded ? session.writing!.then(() => result) : result;
    }, (error) => {
      session.discard(transaction, error);
      throw error;
    });
  }

  /** A forward leads to an answer, so it waits as one does. */
  forward(args: unknown[], send: (args: unknown[]) => void): void {
    const { actor } = this.#owner;
    if (this.#keyedTurn === currentMark()) {
      unmarkWithin(args);
      throw new TypeError(
        "Cannot forward an ask that has an idempotency key, since its result must be stored. " +
          "Return ctx.later() of an ask instead",
      );
    }
    if (!this.#home.transactional) return send(args);
    const copies = actor.copyOf(args) as unknown[];
    const { durable } = this.#session;
    const barrier = this.#forwarded.then(() => durable);
    durable?.catch(() => {});
    actor.sendAfter(barrier, copies, () => send(copies));
    this.#forwarded = barrier.catch(() => {});
  }

  #handle(method: string, instance: Instance, handler: Code, args: unknown[]): unknown {
    const terms = args.at(-1) instanceof Terms ? args.pop() as Terms : undefined;
    const call = (): unknown => handler.apply(instance, args);
    if (terms === undefined && !this.#home.transactional) return call();
    const code = terms === undefined ? () => this.transact(call) : () =>
      this.idempotency.answer({
        id: terms.idempotencyKey!,
        method,
        args,
        run: (record) => {
          this.#keyedTurn = currentMark();
          return this.transact(() => follow(call, record));
        },
      });
    return follow(
      code,
      (result) => this.#holdResult(methodNamed(method), result),
      (error) => this.#holdError(error),
    );
  }

  #holdResult(method: Method, result: unknown): unknown {
    const { actor } = this.#owner;
    const { durable } = this.#session;
    if (isAsyncIterable(result)) {
      const items = this.#holdItems(iteratorOf(result));
      // A generator's body must begin in its place in the mail.
      if (durable === undefined || isGenerator(result)) return items;
      return this.#later(durable.then(() => items));
    }
    if (durable === undefined) return result;
    const asker = actor.asker;
    // Nobody waits for an answer from here.
    if (asker !== undefined && asker.ticket <= 0) return result;
    let copy: unknown;
    try {
      // Later handlers may change what it refers to.
      copy = actor.copyOf(result);
    } catch (error) {
      return this.#holdError(error);
    }
    if (asker === undefined) return durable.then(() => copy);
    actor.answerAfter(durable, method, copy);
  }

  #holdError(error: unknown): unknown {
    const { actor } = this.#owner;
    const { durable } = this.#session;
    const asker = actor.asker;
    if (durable === undefined) throw error;
    const rejection = (): Promise<never> => durable.then(() => Promise.reject(error));
    if (asker === undefined) return rejection();
    if (asker.ticket > 0) {
      actor.answerAfter(rejection(), NAMELESS, undefined);
      this.#owner.reported = error;
    }
    // For its span, and so that a told handler or an overrun fails the instance.
    throw error;
  }

  /** A stream goes on beside the mailbox, and may tell of what is not stored yet. */
  #holdItems(items: AsyncIterator<unknown>): AsyncIterable<unknown> {
    const next = items.next.bind(items);
    // The engine ends a generator in a way of its own, so that must stay one.
    const held = isGenerator(items) ? items : { next, return: items.return?.bind(items) };
    held.next = () =>
      Promise.try(next).then((step) => {
        const { durable } = this.#session;
        if (durable === undefined) return step;
        const copy = step.done ? step : { value: this.#owner.actor.copyOf(step.value) };
        return durable.then(() => copy);
      }, async (error) => {
        await this.#session.durable;
        throw error;
      });
    return { [Symbol.asyncIterator]: () => held };
  }

  #later(work: Promise<unknown>): Promise<unknown> {
    this.#owner.actor.free();
    return this.#owner.stayFor(work);
  }
}
