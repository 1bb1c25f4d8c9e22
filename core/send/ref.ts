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

/**
 * The names of the messages that `T` takes: its public methods and function-valued fields.
 *
 * Through a `Ref`, TypeScript sees only the last signature of an overloaded method, and a generic
 * method's type parameters as `unknown`.
 */
export type MessageName<T> = {
  [K in keyof T]: K extends ReservedName | symbol ? never
    : T[K] extends (...args: never) => void ? K
    : never;
}[keyof T];

/**
 * What an ask returns for a handler that returns `R`: a stream of its items, or a promise.
 *
 * Any async iterable is streamed. To move a `ReadableStream` instead, return it inside an object. A
 * stream stays open until it finishes, one of its two actors stops, or the reader leaves it by
 * `break`, a signal or a time-out. Leaving drops the unread items and ends the producer: a
 * `ReadableStream` is cancelled, a Node stream is destroyed, and any other iterator has its
 * `return()` called.
 *
 * A waiting generator is interrupted then. Its sleeps and inner streams reject at once, and its
 * asks once they are 50 to 100 ms old. This happens only once, so a `finally` block can still wait,
 * but a sleep left over from a `Promise.race` can absorb the interruption.
 */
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
   * this long for each item. An ask defaults to the engine's `askTimeout`, which may fire up to 100
   * ms late. `ready` and `stop` have no default.
   */
  readonly timeout?: number;
  /** Ends the wait with the signal's reason. An ask whose handler has not begun is withdrawn. */
  readonly signal?: AbortSignal;
}

/**
 * The calls that can be made on an actor.
 *
 * Arguments and results are copied as by `structuredClone`, which includes `Blob`, `File`,
 * `CryptoKey`, `KeyObject`, `X509Certificate` and `WebAssembly.Module`. Note that:
 *
 * - An object that would lose its methods, such as an `fs.Stats`, is refused: send its fields. A
 *   refused send moves nothing. A result that cannot be sent rejects only that ask.
 * - In a thrown value, an error's fields or a log record, a part that cannot be sent is replaced by
 *   a description.
 * - A getter arrives as its value. It may be read more than once, and must not send messages.
 * - A view arrives as just its bytes, at offset 0, unless its buffer is resizable or occurs twice.
 * - A `ReadableStream` is locked, and the receiver gets a stream that reads from it. The original
 *   is cancelled if that stream is, if the message is not handled, or if the actor that has the
 *   stream stops without having sent it on unread.
 * - A tell or forward that throws has sent nothing, even after a stack overflow. An ask, spawn or
 *   broadcast that overflows the stack may have been sent.
 */
export interface Calls<T = unknown> {
  /** Sends a message and does not wait. Throws if the arguments cannot be sent. */
  readonly tell: Tells<T>;
  /** Sends a message and gives its handler's result, or the items of an `async *` handler. */
  readonly ask: Asks<T>;
  /**
   * Resolves when the actor has room for more messages, and rejects if it stops. A producer that
   * awaits this before each message never hits the mailbox limit, and uses constant memory. One
   * round trip grants up to 1,024 messages or 1 MiB.
   */
  ready(): Promise<void>;
  /** Stops the actor after the messages already sent. Resolves when it is gone. */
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
