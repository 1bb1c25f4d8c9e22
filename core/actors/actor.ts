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
 * The base of every actor. A public method is a message, and its parameters type the call. One
 * actor's messages, timers and I/O callbacks never overlap.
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
 * @typeParam Self The class itself, for an actor that uses `ctx.self`.
 */
export abstract class Actor<Self = unknown> {
  /** All that an actor can do beyond its own fields. It works as soon as `super()` returns. */
  protected readonly ctx: Context<Self> = takeContext(this) as Context<Self>;

  /** Runs before any mail, and again after each restart. A throw makes `spawn` reject. */
  protected onStart(): unknown {
    return;
  }

  /** Runs after its children have stopped and before its connections close. It may send and ask. */
  protected onStop(_reason: StopReason): unknown {
    return;
  }

  /** Runs once for each actor given to `ctx.watch`, when that is gone. */
  protected onTerminated(_ref: Ref, _reason: StopReason): unknown {
    return;
  }

  /** Runs once per pass of the core's loop. Overriding it keeps that core awake. */
  protected onTick(): unknown {
    return;
  }
}

/** A class that can be spawned, and the settings it may declare as static fields. */
export interface ActorClass<T extends Actor = Actor, Args extends unknown[] = never> {
  /** Takes the `args` of `spawn`. */
  new (...args: Args): T;
  /** `import.meta.url` of the module that exports it, which then needs no listing. */
  readonly module?: string;
  /** Lets the next message start while an `async` handler is waiting. */
  readonly reentrant?: boolean;
  /**
   * Milliseconds that a handler, timer or I/O callback may compute before its first `await`. Past
   * that it is interrupted, its ask rejects with `"timeout"`, and the actor fails. Default none.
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
  /** Tells every live instance of `Class` and its subclasses, on one core or on all. */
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
   * Aborts when the asker of the current message gives up: by its signal or time-out, by leaving a
   * stream, or by stopping. `throwIfAborted()` needs no `await` before it. For a tell it never aborts.
   */
  readonly askSignal: AbortSignal;
  /** Writes to the engine's logger, labelled with core and actor. */
  readonly log: Logger;
  /** Has `onTerminated` called once `ref` is gone, also if it already is. */
  watch(ref: Ref): void;
  /** Hands the current message's sender and pending reply to another actor. */
  forward<T>(ref: Ref<T>): Forwards<T>;
  /** `return ctx.later(promise)` frees the mailbox now, and answers when the promise settles. */
  later<T>(promise: PromiseLike<T>): Promise<T>;
  /** Runs `callback` once, in turn with the mail. A throw fails the actor. */
  after(ms: number, callback: () => unknown): Timer;
  /** Runs `callback` every `ms` milliseconds. Ticks that it is too busy for are skipped. */
  every(ms: number, callback: () => unknown): Timer;
  /** Lets the mail that has been sent leave for other threads now, though the handler goes on. */
  flush(): void;
  /** Stops this actor after the current handler. Waiting mail becomes dead letters. */
  stop(): void;
  /** Starts to stop the whole engine, as `engine.stop()` does. */
  shutdown(): void;
  /** Serves a protocol, with callbacks that run in turn with the mail. */
  readonly serve: typeof serve;
  /**
   * Runs `Deno.serve` on an `http://` or `https://` URI. Each request begins in turn with the mail,
   * and goes on as if behind `later`. A throw is a logged 500. At a stop, requests under way finish
   * first.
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
  /** Opens a connection, with callbacks that run in turn with the mail. */
  readonly connect: typeof connect;
  /** Listens for bare sockets, which can be sent to an actor on any core. */
  readonly accept: typeof accept;
  /** Makes the connection for such a socket. */
  readonly adopt: typeof adopt;
  /** Reports files that are created, changed or removed. */
  readonly watchFiles: typeof watchFiles;
}
