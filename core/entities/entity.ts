// An entity, and the types of what it uses. They share a file because each names the others.

import { Actor, type ActorBase, type Context } from "../actors/actor.ts";
import type { Activator } from "../actors/cell.ts";
import type { EntityStats } from "../main/entity_stats.ts";
import type { Asks, CallOptions, Tells } from "../send/ref.ts";
import { internalsOf } from "./internals.ts";
import type { Collection, Enqueues, EntityCallOptions, FindOptions, IndexEntry } from "./types.ts";

/**
 * The base of an actor that stands for one key, and keeps its state in a store. Its first message
 * starts it, and it stops when it is idle. With `static transactional = true`, each handler is one
 * commit: its changes need no `await`, a throw discards them, and its answer waits for the disk.
 *
 * @example
 * ```ts
 * import { Entity } from "@troupe/actors/entities";
 *
 * export class Session extends Entity<{ user: string }> {
 *   async open(user: string): Promise<void> {
 *     const { entity, ctx } = this;
 *     await Promise.all([entity.save({ user }), entity.setAlarm(ctx.now() + 3_600_000)]);
 *   }
 *   user(): string | undefined {
 *     return this.entity.state?.user;
 *   }
 *   protected override onAlarm(): Promise<void> {
 *     return this.entity.delete();
 *   }
 * }
 * ```
 *
 * @typeParam State What it saves.
 * @typeParam Self The class itself, for an entity that uses `ctx.self`.
 */
export abstract class Entity<State = unknown, Self = unknown> extends Actor<Self> {
  /** Its key, state and alarm. They are there as soon as `super()` returns. */
  protected readonly entity: EntityStorage<State> = storageOf(this, this.ctx) as EntityStorage<
    State
  >;

  /** Runs at least once when the alarm is due, in turn with the mail. A throw is retried. */
  protected onAlarm(): unknown {
    return;
  }
}

/** What an entity reaches through `this.entity`. Changes made without an `await` between them are stored together, or not at all. */
export interface EntityStorage<State> {
  /** The key that this instance stands for. */
  readonly key: string;
  /** Its own address. It takes any method's name; for checked calls, use `lookup` with its class. */
  readonly self: EntityRef<Record<string, (...args: unknown[]) => unknown>>;
  /** A copy of what was last given to `save`, or `undefined`. Changing it stores nothing. */
  readonly state: State | undefined;
  /** When `onAlarm` is due, in milliseconds since 1970. During `onAlarm` it is `undefined` until it is set again. */
  readonly alarm: number | undefined;
  /**
   * Copies `state` now, and resolves once it would survive a power cut; in a transactional handler,
   * at once. If it rejects, this instance is replaced after its handler.
   */
  save(state: State): Promise<void>;
  /** Removes the state, the alarm, the collections and the index entries. Settles as `save` does. */
  delete(): Promise<void>;
  /** Sets the one alarm, by the system's time, or takes it off. Settles as `save` does. */
  setAlarm(time: number | Date | undefined): Promise<void>;
  /**
   * The entities of a name, which may be its own or not open yet. Calls wait for it to open, within
   * their time-out. They fail with a `TypeError` if it is opened with another class.
   */
  lookup<T extends Entity>(Class: ActorBase<T>, name: string): Entities<T>;
  /** One of this key's ordered maps, by a name of 1 to 128 UTF-16 units. */
  collection<V>(name: string): Collection<V>;
  /** Lists this key under a value, for `find`, or takes it off. Settles as `save` does. */
  index(name: string, value: number | string | Date | undefined): Promise<void>;
  /**
   * Resolves when the changes so far are on disk. Rejects if one of them fails, or this instance has
   * stopped by then. A transactional handler can wait for its own changes only behind `ctx.later`.
   */
  sync(): Promise<void>;
  /** Stops this instance ahead of `idleTimeout`: in `ms` milliseconds, or later if it is busy then. */
  passivate(ms?: number): void;
  /**
   * As `passivate`, and `idleTimeout` does not stop it sooner. `maxActive` still may. It holds for up
   * to 1,000 instances of a name on each core. The last call of the two counts.
   */
  keepAlive(ms: number): void;
}

/** The calls that can be made on an entity. */
export interface EntityCalls<T = unknown> {
  /** Sends a message and does not wait. Throws if the arguments cannot be sent. */
  readonly tell: Tells<Omit<T, "onAlarm">>;
  /** Sends a message and gives its handler's result, or the items of an `async *` handler. */
  readonly ask: Asks<Omit<T, "onAlarm">>;
  /** Resolves when the entity has room for more. It does not start the entity. */
  ready(): Promise<void>;
  /**
   * Stores a message, which is handled at least once, whatever dies. From an entity it is one of
   * that entity's changes. From anywhere else it is a commit of its own.
   */
  readonly enqueue: Enqueues<Omit<T, "onAlarm">>;
  /** Removes the waiting message that has this `id`, if there is one. Commits as `enqueue` does. */
  dequeue(id: string): Promise<void>;
}

/** The address of an entity, whether or not it has an instance now. It can be sent. */
export interface EntityRef<T = unknown> extends EntityCalls<T> {
  /** The key that it was got by. */
  readonly key: string;
  /** A view whose calls wait as `options` say. */
  with(options: CallOptions): EntityCalls<T>;
  /** A view whose calls have an idempotency key, or whose queued messages have a time or an id. */
  with(options: EntityCallOptions): EntityCalls<T>;
}

/** All the entities of one name. It can be sent, and ends with the actor or engine that opened it. */
export interface Entities<T = unknown> extends AsyncDisposable {
  /** The entity of a key: any string of 1 to 512 UTF-16 units. Nothing starts until it gets a message. */
  get(key: string): EntityRef<T>;
  /** The keys that have a stored state, alarm, row or index entry, in no promised order. */
  keys(): AsyncIterable<string>;
  /** The stored state of a key, or `undefined`. It starts no instance, and waits for none. */
  peek(key: string): Promise<(T extends Entity<infer State> ? State : unknown) | undefined>;
  /** The entries of an index, by value and then by key. It starts no instance. */
  find(index: string, options?: FindOptions): AsyncIterable<IndexEntry>;
  /** Their figures, within about a second, also if a core or the store does not answer. */
  stats(): Promise<EntityStats>;
  /**
   * Lets the entities handle the mail already sent, stops them, and lets go of the store. After all
   * that, it rejects if any could not save as it stopped, such as in `onStop`.
   */
  close(): Promise<void>;
  /** Resolves when they have ended, in whatever way. */
  readonly closed: Promise<void>;
}

/** The activator of every entity's actor. */
export interface EntityActivator extends Activator {
  /** `this.entity` for the instance that is being made. */
  newStorage(instance: Entity): EntityStorage<unknown>;
  /** Has `stats()` count a failure of its key. */
  countFailure(error: unknown): void;
}

function storageOf(instance: Entity, ctx: Context): EntityStorage<unknown> {
  const { cell } = internalsOf(ctx);
  const activator = cell.extras?.activator as EntityActivator | undefined;
  if (activator !== undefined) return activator.newStorage(instance);
  const { name } = cell.type!;
  throw new TypeError(
    `Cannot spawn "${name}": an entity needs a key and a store, so use entities(engine, ${name}, { name })`,
  );
}
