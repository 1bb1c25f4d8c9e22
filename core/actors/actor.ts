import type {
  accept,
  adopt,
  connect,
  HttpHandler,
  HttpOptions,
  HttpServer,
  serve,
  watchFiles,
} from "../../io/mod.ts";
import type { Logger, StopReason } from "../records/reports.ts";
import type { Forwards, Ref, Tells } from "../send/ref.ts";
import { takeContext } from "./construction.ts";
import type { BalancedSpawnOptions, SpawnParameters, Strategy } from "./spawn_options.ts";

/**
 * The base class of every actor. Each public method handles one kind of message. One actor's
 * handlers, timers and I/O callbacks never overlap.
 *
 * Each of those, and each hook, starts with no `AsyncLocalStorage` store, and keeps the stores that
 * it sets across `await`. Listeners of `ctx.signal`, the logger and `onDeadLetter` see no store
 * either, except for the trace of a log record.
 *
 * @example
 * ```ts
 * import { Actor, type Ref } from "@troupe/actors";
 *
 * export class Player extends Actor<Player> {
 *   hit(left: number, from: Ref<Player>): void {
 *     if (left > 0) from.tell.hit(left - 1, this.ctx.self);
 *     else this.ctx.shutdown();
 *   }
 * }
 * ```
 *
 * @example A subclass that sends itself its own messages declares `ctx` again, to change its type
 * ```ts
 * import { Actor, type Context } from "@troupe/actors";
 *
 * export abstract class Job extends Actor<Job> {
 *   abstract run(): void;
 *   runLater(): void {
 *     this.ctx.after(1000, () => this.ctx.self.tell.run());
 *   }
 * }
 *
 * export class Backup extends Job {
 *   declare protected readonly ctx: Context<Backup>;
 *   run(): void {
 *     this.ctx.self.tell.upload("shop.db");
 *   }
 *   upload(file: string): void {
 *     this.ctx.log.info(`Uploading ${file}`);
 *   }
 * }
 * ```
 *
 * @typeParam Self The class itself, for an actor that uses `ctx.self`.
 */
export abstract class Actor<Self = unknown> {
  /** The actor's access to the runtime. It works as soon as `super()` returns. */
  protected readonly ctx: Context<Self> = takeContext(this) as Context<Self>;

  /** Runs before any message, and again after each restart. A throw makes `spawn` reject. */
  protected onStart(): unknown {
    return;
  }

  /**
   * Runs after the actor's children have stopped and before its connections close. It may send and
   * ask, for up to 5 seconds.
   *
   * Children that have an `onStop` stop one by one, the youngest first. After a second, the rest
   * stop together. A child that is still in a handler a second after it was told to stop is
   * interrupted: its `ctx.signal` aborts, its connections close, and the sleeps and asks that it
   * awaits reject. It may then sleep and ask for four seconds, to clean up. If it was awaiting
   * neither, its next sleep rejects, and it has one second. Five seconds after the interruption the
   * handler is abandoned, and `onStop` is skipped.
   */
  protected onStop(_reason: StopReason): unknown {
    return;
  }

  /** Runs once for each actor given to `ctx.watch`, when that actor is gone. */
  protected onTerminated(_ref: Ref, _reason: StopReason): unknown {
    return;
  }

  /**
   * Runs once per pass of the core's loop, after any waiting messages. Overriding it keeps that
   * core awake.
   */
  protected onTick(): unknown {
    return;
  }
}

/** A class that can be spawned, and the settings it may declare as static fields. */
export interface ActorClass<T extends Actor = Actor, Args extends unknown[] = never> {
  /** Takes the `args` of `spawn`. */
  new (...args: Args): T;
  /**
   * `import.meta.url` of the module that exports the class, which then need not be in `modules`.
   *
   * Classes that one function makes, such as mixins, are told apart by where they are exported.
   * `export const Double = scaler(2), Triple = scaler(3)` gives two classes, but spawning
   * `scaler(4)` rejects, because a core cannot repeat that call. To tell them apart, the main
   * thread also imports their module.
   *
   * - A base class made in this way must be exported, or extended by an exported class, in its
   *   `module` or a listed one. Otherwise `lookup` also accepts the function's other classes, and
   *   `broadcast` throws once its thread has seen one of them.
   * - A thread can mistake an unexported class for the exported one while a module loaded by
   *   `import()` is at a top-level `await`. The same happens if a listed module has only `export
   *   const Adder = adder(1)` and the class is named `Adder` too; setting `module` prevents that.
   */
  readonly module?: string;
  /** Lets the next message start while an `async` handler is waiting. */
  readonly reentrant?: boolean;
  /**
   * Milliseconds that a handler, timer or I/O callback may compute before its first `await`. 20 ms
   * after that it is interrupted, its ask rejects with `"timeout"`, and the actor fails. Default
   * none. It is real time, also in a simulation.
   *
   * - In a streamed reply the limit runs from each `yield` to the next `await` or `yield`. It does
   *   not cover the `finally` block of a stream that is left.
   * - No `catch`, `finally` or disposal runs, and a Web stream may be left half-changed. A send,
   *   spawn or save that is interrupted happens whole or not at all.
   * - The interruption comes once, and some built-in calls can swallow it. `console`,
   *   `Deno.inspect` and `structuredClone` are wrapped against that in each thread that uses a
   *   limit. A loop that spends its time in `util.inspect`, or in calls that fail and are caught,
   *   may go on.
   * - `retry` treats the error as any other time-out, and repeats the input.
   */
  readonly timeLimit?: number;
  /** Which supervised children restart when one fails. Default `"one-for-one"`. */
  readonly strategy?: Strategy;
}

/** An actor class, or an abstract base of some. */
export type ActorBase<T extends Actor = Actor> = abstract new (...args: never) => T;

/** A callback that is due to run. */
export interface Timer extends Disposable {
  /** Makes sure that the callback does not run again, even if it is already due. */
  cancel(): void;
}

/** What the main thread and an actor can both do. An `Engine` is one, and so is `ctx`. */
export interface Runtime {
  /** How many cores the engine has. */
  readonly cores: number;
  /** Starts a child on the core that is `"least-busy"`. */
  spawn<T extends Actor, Args extends unknown[]>(
    Class: ActorClass<T, Args>,
    options: BalancedSpawnOptions<NoInfer<Args>>,
  ): Promise<Ref<T>>;
  /** Starts an actor as a child of this one. Resolves after `onStart`, or rejects with its error. */
  spawn<T extends Actor, Args extends unknown[]>(
    Class: ActorClass<T, Args>,
    ...options: SpawnParameters<NoInfer<Args>>
  ): Promise<Ref<T>>;
  /** Finds the actor spawned under `name`, if any. Rejects if it is not an instance of `Class`. */
  lookup<T extends Actor>(Class: ActorBase<T>, name: string): Promise<Ref<T> | undefined>;
  /**
   * Tells every live instance of `Class` and its subclasses, the sender included, on one core or on
   * all. `Class` may be abstract.
   */
  broadcast<T extends Actor>(Class: ActorBase<T>, options?: { readonly core?: number }): Tells<T>;
  /** Resolves after `ms` milliseconds. Rejects with an `AbortError` if its caller stops first. */
  sleep(ms: number): Promise<void>;
  /** Milliseconds since 1970, on a clock that never goes back. It is virtual in a simulation. */
  now(): number;
  /** Like `Math.random`, but it follows the seed in a simulation. */
  random(): number;
}

/** What an actor reaches through `this.ctx`. Whatever it opens here closes when it stops. */
export interface Context<Self = unknown> extends Runtime {
  /** This actor. */
  readonly self: Ref<Self>;
  /**
   * Who sent the current message; `undefined` for the main thread, a timer or I/O. It is also
   * `undefined` after an `await` in code that does not hold the mailbox.
   */
  readonly sender: Ref | undefined;
  /** The core that this actor runs on. */
  readonly core: number;
  /** Aborts when this instance stops or is restarted. */
  readonly signal: AbortSignal;
  /**
   * Aborts when the asker of the current message gives up: by its signal, a time-out or a deadlock,
   * by leaving a stream, or by stopping. For a tell it never aborts. It works through `forward`,
   * `later`, pools and `askMany`, until the handler's promise or stream ends.
   *
   * `throwIfAborted()` needs no `await` before it. But a loop that never yields blocks its core, so
   * it cannot see an asker on the same core give up, or any asker stop.
   */
  readonly askSignal: AbortSignal;
  /** Writes to the engine's logger, labelled with core and actor. */
  readonly log: Logger;
  /** Has `onTerminated` called once `ref` is gone, also if it already is. */
  watch(ref: Ref): void;
  /** Has another actor answer the current message. That actor sees the original sender. */
  forward<T>(ref: Ref<T>): Forwards<T>;
  /**
   * `return ctx.later(promise)` frees the mailbox now, and answers when the promise settles. Called
   * from code that has outlived its handler, it frees nothing.
   */
  later<T>(promise: PromiseLike<T>): Promise<T>;
  /** Runs `callback` once, taking its turn with messages. A throw fails the actor. */
  after(ms: number, callback: () => unknown): Timer;
  /** Runs `callback` every `ms` milliseconds. Ticks that it is too busy for are skipped. */
  every(ms: number, callback: () => unknown): Timer;
  /**
   * Sends the messages that are batched for other threads now, as far as those have room. Otherwise
   * only a handler's first four messages to a core leave before it returns or awaits.
   */
  flush(): void;
  /** Stops this actor after the current handler. Waiting messages become dead letters. */
  stop(): void;
  /** Starts to stop the whole engine, as `engine.stop()` does. */
  shutdown(): void;
  /** Serves a protocol, with callbacks that take turns with messages. */
  readonly serve: typeof serve;
  /**
   * Runs `Deno.serve` on an `http://` or `https://` URI. Each request starts in turn with the
   * actor's messages, and frees the mailbox at its first `await`. A throw is logged and answered
   * with 500. At a stop, requests under way finish first.
   *
   * @example
   * ```ts
   * import { Actor } from "@troupe/actors";
   *
   * export class Visits extends Actor {
   *   #count = 0;
   *   protected override async onStart(): Promise<void> {
   *     await this.ctx.serveHttp("http://127.0.0.1:8000", () => new Response(`${++this.#count}`));
   *   }
   * }
   * ```
   */
  serveHttp(uri: string | URL, handler: HttpHandler, options?: HttpOptions): Promise<HttpServer>;
  /** Opens a connection, with callbacks that take turns with messages. */
  readonly connect: typeof connect;
  /** Listens for bare sockets, which can be sent to an actor on any core. */
  readonly accept: typeof accept;
  /** Runs a protocol on a `Socket`, and returns the connection. */
  readonly adopt: typeof adopt;
  /** Reports files that are created, changed or removed. */
  readonly watchFiles: typeof watchFiles;
}
