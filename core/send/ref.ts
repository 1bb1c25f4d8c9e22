// Methods are matched against `=> void` where their result is not needed. Any other return type
// makes TypeScript infer theirs, which is circular for a method that sends itself.

/** Names that are never messages, whatever a class does with them. */
export type ReservedName =
  | "ctx"
  | "onStart"
  | "onStop"
  | "onTerminated"
  | "onTick"
  | "then"
  | "toJSON"
  | "constructor"
  | "hasOwnProperty"
  | "isPrototypeOf"
  | "propertyIsEnumerable"
  | "toLocaleString"
  | "toString"
  | "valueOf";

/** The names of the messages that `T` takes: its public methods and function-valued fields. */
export type MessageName<T> = {
  [K in keyof T]: K extends ReservedName | symbol ? never
    : T[K] extends (...args: never) => void ? K
    : never;
}[keyof T];

/** What asking gives for a handler that returns `R`: a stream of its items, or a promise. */
export type Reply<R> = 0 extends 1 & R ? Promise<R>
  : [Awaited<R>] extends [never] ? Promise<never>
  : [Awaited<R>] extends [AsyncIterable<infer Item>] ? AsyncIterable<Item>
  : Promise<Awaited<R>>;

/** The messages of `T` as one-way calls. */
export type Tells<T> = {
  readonly [K in keyof T as K & MessageName<T>]: T[K] extends (...args: infer A) => void
    ? (...args: A) => void
    : never;
};

/** The messages of `T` as calls that are answered. */
export type Asks<T> = {
  readonly [K in keyof T as K & MessageName<T>]: T[K] extends (...args: infer A) => infer R
    ? (...args: A) => Reply<R>
    : never;
};

/**
 * The messages of `T` as calls that pass the current message on. The result has the type of the
 * other actor's answer, so that returning it types your own handler; its value is `undefined`.
 */
export type Forwards<T> = {
  readonly [K in keyof T as K & MessageName<T>]: T[K] extends (...args: infer A) => infer R
    ? (...args: A) => Awaited<R>
    : never;
};

/** How long a call may wait. */
export interface CallOptions {
  /**
   * Milliseconds until an `AskError` with reason `"timeout"`, or `Infinity`. A streamed reply has
   * this long for each item. Asks default to the engine's `askTimeout`, 30,000 unless it is set;
   * `ready` and `stop` to none.
   */
  readonly timeout?: number;
  /** Ends the wait with the signal's reason. An ask whose handler has not begun is withdrawn. */
  readonly signal?: AbortSignal;
}

/** The calls that can be made on an actor. */
export interface Calls<T = unknown> {
  /** Sends a message and does not wait. Throws if the arguments cannot be sent. */
  readonly tell: Tells<T>;
  /** Sends a message and gives its handler's result, or the items of an `async *` handler. */
  readonly ask: Asks<T>;
  /**
   * Resolves when the actor has room for more, and rejects if it stops. A producer that awaits
   * this before each message never meets the mailbox limit, and its memory stays flat.
   */
  ready(): Promise<void>;
  /** Stops the actor after the mail already sent. Resolves when it is gone. */
  stop(): Promise<void>;
}

/**
 * The address of an actor. It can be sent in any message. Within one actor, or the main thread,
 * there is one object per actor, so `===`, `Set` and `Map` work.
 *
 * @example
 * ```ts
 * import type { Ref } from "@troupe/actors";
 *
 * interface Tally {
 *   add(n: number): void;
 *   total(): number;
 * }
 *
 * async function addUp(tally: Ref<Tally>, numbers: Iterable<number>): Promise<number> {
 *   for (const n of numbers) {
 *     await tally.ready();
 *     tally.tell.add(n);
 *   }
 *   return await tally.with({ timeout: 1000 }).ask.total();
 * }
 * ```
 */
export interface Ref<T = unknown> extends Calls<T> {
  /** Names this actor and no other, ever. It stays the same across restarts. */
  readonly id: string;
  /** The core that it runs on, or -1 if it is in another process. */
  readonly core: number;
  /** A view whose calls wait as `options` say. The view is not a `Ref` and cannot be sent. */
  with(options: CallOptions): Calls<T>;
}
