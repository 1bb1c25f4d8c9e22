import type { Asks, CallOptions, Tells } from "../send/ref.ts";

/** What an entity reaches through `this.entity`. Changes made without an `await` between them are stored together, or not at all. */
export interface EntityStorage<State> {
  /** The key that this instance stands for. */
  readonly key: string;
  /** A copy of what was last given to `save`, or `undefined`. Changing it stores nothing. */
  readonly state: State | undefined;
  /** When `onAlarm` is due, in milliseconds since 1970. During `onAlarm` it is `undefined` until it is set again. */
  readonly alarm: number | undefined;
  /**
   * Copies `state` now, and resolves once it would survive a power cut. If it rejects, this
   * instance is replaced after its handler.
   */
  save(state: State): Promise<void>;
  /** Removes the state and the alarm from the store. Settles as `save` does. */
  delete(): Promise<void>;
  /** Sets the one alarm, on the clock of `ctx.now()`, or takes it off. Settles as `save` does. */
  setAlarm(time: number | Date | undefined): Promise<void>;
}

/** The calls that can be made on an entity. */
export interface EntityCalls<T = unknown> {
  /** Sends a message and does not wait. Throws if the arguments cannot be sent. */
  readonly tell: Tells<Omit<T, "onAlarm">>;
  /** Sends a message and gives its handler's result, or the items of an `async *` handler. */
  readonly ask: Asks<Omit<T, "onAlarm">>;
  /** Resolves when the entity has room for more. It does not start the entity. */
  ready(): Promise<void>;
}

/** The address of an entity, whether or not it has an instance now. It can be sent. */
export interface EntityRef<T = unknown> extends EntityCalls<T> {
  /** The key that it was got by. */
  readonly key: string;
  /** A view whose calls wait as `options` say. */
  with(options: CallOptions): EntityCalls<T>;
}

/** All the entities of one name. It can be sent, and ends with the actor or engine that opened it. */
export interface Entities<T = unknown> extends AsyncDisposable {
  /** The entity of a key: any string of 1 to 512 UTF-16 units. Nothing starts until it gets a message. */
  get(key: string): EntityRef<T>;
  /** The keys that have a stored state or alarm, in no promised order. */
  keys(): AsyncIterable<string>;
  /** Lets the entities handle the mail already sent, stops them, and lets go of the store. */
  close(): Promise<void>;
  /** Resolves when they have ended, in whatever way. */
  readonly closed: Promise<void>;
}

/** Where entities are stored, and how long their instances live. */
export interface EntitiesOptions {
  /** What they are stored under: text of 1 to 128 bytes. */
  readonly name: string;
  /**
   * The path or file URL of an SQLite database, which is made if need be, and which several names
   * may share. Without it, state is kept in memory until the engine stops.
   */
  readonly store?: string | URL;
  /** Milliseconds without a message after which an instance stops, or `Infinity`. Default 60,000. */
  readonly idleTimeout?: number;
  /** With more instances than this, the least recently used that are idle stop. Default 100,000. */
  readonly maxActive?: number;
  /** How many alarms run at once. Default 1,000, or `maxActive` if that is less. */
  readonly maxBackground?: number;
  /**
   * How many messages may wait, over all the keys. More are refused as `"mailbox-full"`. With or
   * without it, they may take a quarter of each core's heap.
   */
  readonly mailboxLimit?: number;
}
