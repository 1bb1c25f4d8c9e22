import type {
  Actor,
  ActorClass,
  Asks,
  CallOptions,
  Calls,
  Ref,
  Runtime,
  SpawnParameters,
  SuperviseOptions,
} from "../../mod.ts";
import { allOrNone } from "./all_or_none.ts";
import { type MapOptions, Mapping } from "./pool_map.ts";
import {
  checkCallback,
  checkCount,
  checkOptions,
  checkRefs,
  checkRuntime,
  reject,
} from "./checks.ts";
import { refusedAsk } from "./pool_member.ts";
import { checkRoute, type PoolKey, PoolRouter, type Reach, type Route } from "./pool_router.ts";

const ACTION = "make a pool";
const MAX_SIZE = 1_000_000;
const POOL_OPTIONS = ["args", "size", "cores", "route", "supervise", "mailboxLimit"];

/**
 * Several actors that are called like one. `stop()` stops them all. `ready()` waits for the member
 * that gets the next call, or with `"by-key"` for every member.
 *
 * A member that has stopped is skipped once an ask or `ready()` has found that out, and its keys
 * move to the next member. That ask is not repeated, since its handler may have begun.
 */
export interface Pool<T> extends Calls<T>, AsyncDisposable {
  /** Its actors. A pool cannot be sent: send these, and have the receiver call `poolOf`. */
  readonly members: readonly Ref<T>[];
  /** The member that `key` belongs to. Every holder of the same members finds the same one. */
  memberFor(key: PoolKey): Ref<T>;
  /** A view whose calls wait as `options` say. */
  with(options: CallOptions): Calls<T>;
  /**
   * Calls `question` for each item, and yields the results. Items are read only as results are
   * taken, so memory use is constant. A failure is thrown after the results before it. A failure,
   * or leaving the loop, cancels the remaining asks and closes the items' iterator. The asks have
   * no time-out.
   *
   * Members get the items in turn, and a free member takes over those of a busy one. Each is sent
   * only what it can begin within a few milliseconds at its recent pace, so after a run of tiny
   * items, some may wait behind a slow one. This applies to the first ask that `question` makes
   * before any `await`. Other asks follow the pool's route, as do all asks of a pool that is
   * `"by-key"` or has members on other nodes.
   */
  map<Item, Result>(
    items: Iterable<Item> | AsyncIterable<Item>,
    question: (ask: Asks<T>, item: Item, index: number) => Result,
    options?: MapOptions,
  ): AsyncIterable<Awaited<Result>>;
}

/** How a pool is made. */
export interface PoolOptions {
  /** How many members, up to 1,000,000. By default one for each of `cores`. */
  readonly size?: number;
  /** The cores that the members are spread over. By default all. */
  readonly cores?: readonly number[];
  /** Default `"round-robin"`. */
  readonly route?: Route;
  /** How each member restarts. The default allows 3 restarts within 5,000 ms. */
  readonly supervise?: SuperviseOptions;
  /** How many messages may wait for each member. */
  readonly mailboxLimit?: number;
}

/** The options of `pool`, which must give `args` if the constructor needs any. */
export type PoolParameters<Args extends unknown[]> = [] extends Args
  ? [options?: PoolOptions & { readonly args?: Readonly<Args> }]
  : [options: PoolOptions & { readonly args: Readonly<Args> }];

/**
 * Spawns supervised actors over the cores, as children of the caller, to be called like one. If
 * one does not start, it rejects with that error and none is left.
 *
 * @example
 * ```ts
 * import type { Engine } from "@troupe/actors";
 * import { Actor } from "@troupe/actors";
 * import { pool } from "@troupe/actors/patterns";
 *
 * export class Squarer extends Actor {
 *   square = (n: number): number => n * n;
 * }
 *
 * async function squareAll(engine: Engine, numbers: number[]): Promise<number[]> {
 *   await using squarers = await pool(engine, Squarer);
 *   return await Promise.all(numbers.map((n) => squarers.ask.square(n)));
 * }
 * ```
 */
export async function pool<T extends Actor, Args extends unknown[]>(
  runtime: Runtime,
  Class: ActorClass<T, Args>,
  ...[options]: PoolParameters<NoInfer<Args>>
): Promise<Pool<T>> {
  checkRuntime(ACTION, runtime);
  checkOptions(ACTION, options ?? {}, POOL_OPTIONS);
  const {
    cores = Array.from({ length: runtime.cores }, (_, core) => core),
    size = cores?.length,
    route = "round-robin",
    supervise = {},
    mailboxLimit,
    args,
  } = options ?? {} as PoolOptions & { args?: Args };
  if (!Array.isArray(cores) || cores.length === 0) {
    reject(ACTION, "cores", cores, "an array of one or more cores, such as [1, 2]");
  }
  checkCount(ACTION, "size", size, MAX_SIZE);
  checkRoute(ACTION, route);
  const spawns = Array.from({ length: size }, (_, index) => {
    const placed = { core: cores[index % cores.length], supervise, mailboxLimit, args };
    return runtime.spawn(Class, ...[placed] as unknown as SpawnParameters<Args>);
  });
  return poolOf(await allOrNone(spawns), { route });
}

/**
 * Makes a pool of actors that already exist. This is how a pool is shared: each caller picks
 * members by itself, so no actor stands between the caller and the members.
 *
 * @example
 * ```ts
 * import { Actor, type Ref } from "@troupe/actors";
 * import { type Pool, poolOf } from "@troupe/actors/patterns";
 *
 * interface Store {
 *   get(key: string): string | undefined;
 * }
 *
 * export class Session extends Actor {
 *   readonly #stores: Pool<Store>;
 *   constructor(stores: readonly Ref<Store>[]) {
 *     super();
 *     this.#stores = poolOf(stores, { route: "by-key" });
 *   }
 *   theme(user: string): Promise<string | undefined> {
 *     return this.#stores.ask.get(user);
 *   }
 * }
 * ```
 */
export function poolOf<T>(
  members: readonly Ref<T>[],
  options: Pick<PoolOptions, "route"> = {},
): Pool<T> {
  checkOptions(ACTION, options, ["route"]);
  const { route = "round-robin" } = options;
  checkRefs(ACTION, "members", members);
  checkRoute(ACTION, route);
  const router = new PoolRouter(members, route);
  const calls = callsOver<T>(router, (member) => member.ref);
  return {
    ...calls,
    members: Object.freeze([...members]),
    memberFor: (key) => router.forKey(undefined, key).ref as Ref<T>,
    with(options: CallOptions): Calls<T> {
      const fixed = { ...options };
      // Bad options throw here, as they do for a Ref.
      router.members[0].ref.with(fixed);
      return callsOver(router, (member) => member.ref.with(fixed), fixed.signal);
    },
    map(items, question, options = {}) {
      checkCallback("map over a pool", "the question", question);
      return new Mapping(
        items,
        (item, index, signal, free) => {
          const reach: Reach = (member) => member.ref.with({ signal, timeout: Infinity });
          const pick: PoolRouter["pick"] = (method, args) => {
            const member = free ?? router.pick(method, args);
            free = undefined;
            return member;
          };
          const result = question(asksOver({ pick }, reach, signal) as Asks<T>, item, index);
          // After an await, the member that was free may have other work.
          free = undefined;
          return result;
        },
        options,
        router,
      );
    },
    [Symbol.asyncDispose]: calls.stop,
  };
}

type Stub = (...args: unknown[]) => unknown;
type Stubs = Record<string, Stub>;

function callsOver<T>(router: PoolRouter, reach: Reach, signal?: AbortSignal): Calls<T> {
  return {
    tell: stubs((method) => (...args) => {
      (reach(router.pick(method, args)).tell as Stubs)[method](...args);
    }),
    ask: asksOver(router, reach, signal),
    ready: () => router.ready(reach),
    async stop(): Promise<void> {
      await Promise.all(router.members.map((member) => reach(member).stop()));
    },
  } as Calls<T>;
}

function asksOver(
  router: Pick<PoolRouter, "pick">,
  reach: Reach,
  signal: AbortSignal | undefined,
): object {
  return stubs((method) => (...args) => {
    let member;
    try {
      member = router.pick(method, args);
    } catch (error) {
      return refusedAsk(error);
    }
    return member.track(
      (reach(member).ask as Stubs)[method](...args) as Promise<unknown>,
      signal,
    );
  });
}

/** An object with every message as a method. Only the first use of a name meets the `Proxy`. */
function stubs(make: (method: string) => Stub): object {
  return Object.create(
    new Proxy({}, {
      get(plain, name, receiver): unknown {
        if (typeof name === "symbol" || name in plain || name === "then" || name === "toJSON") {
          return Reflect.get(plain, name);
        }
        return Object.defineProperty(receiver, name, { value: make(name) })[name];
      },
    }),
  );
}
