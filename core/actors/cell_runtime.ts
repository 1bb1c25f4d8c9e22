import type { Actor, ActorBase, ActorClass, Runtime } from "../actor.ts";
import { AskError } from "../ask_error.ts";
import { addressOf, generationOf } from "../base/address.ts";
import { checkCore, checkDuration, checkLimit, checkOptions, refuse } from "../base/checks.ts";
import { asInterruption } from "../base/interruption.ts";
import type { Platform } from "../base/platform.ts";
import type { Peers } from "../base/services.ts";
import type { Caller } from "../calls/caller.ts";
import { CallStubs } from "../calls/stubs.ts";
import type { SpawnOptions, SpawnParameters } from "../options.ts";
import type { Ref, Tells } from "../ref.ts";
import { type Catalog, checkActorClass, classNameOf, spawnMethodFor } from "./catalog.ts";
import type { Cell } from "./cell.ts";
import { supervisionFor } from "./restart_policy.ts";
import { closedScope, type Scope } from "./scope.ts";
import type { SpawnDetails } from "./starter.ts";
import type { Timers } from "./timers.ts";

const NO_OPTIONS: SpawnOptions = {};
const SPAWN_OPTIONS = ["args", "core", "name", "supervise", "mailboxLimit"];
const NO_ARGS: never[] = [];
const ENGINE_STOPPED = "the engine has stopped. `await using` stops it at the end of its block; " +
  "to keep it running, await engine.join() there";

export interface RuntimeParts {
  readonly platform: Platform;
  readonly catalog: Catalog;
  readonly peers: Peers;
  readonly caller: Caller;
  readonly timers: Timers;
}

/** The `Runtime` of one instance of an actor, or of the main thread. */
export class CellRuntime<Parts extends RuntimeParts = RuntimeParts> implements Runtime {
  readonly #parts: Parts;
  readonly #cell: Cell;
  readonly #incarnation: number;

  constructor(parts: Parts, cell: Cell) {
    this.#parts = parts;
    this.#cell = cell;
    this.#incarnation = cell.incarnation;
  }

  get cores(): number {
    return this.#parts.caller.cores;
  }

  spawn<T extends Actor, Args extends unknown[]>(
    Class: ActorClass<T, Args>,
    ...[options]: SpawnParameters<Args>
  ): Promise<Ref<T>> {
    try {
      checkActorClass("spawn", Class);
      return this.#spawn(Class as ActorClass, options ?? NO_OPTIONS) as Promise<Ref<T>>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  async lookup<T extends Actor>(Class: ActorBase<T>, name: string): Promise<Ref<T> | undefined> {
    const { catalog, peers } = this.#parts;
    checkActorClass("look up an actor", Class);
    if (typeof name !== "string") refuse("look up an actor", "the name", name, "a string");
    const entry = await peers.query(peers.main).findName(name);
    if (entry === undefined) return undefined;
    if (!entry.lineage.includes(catalog.nameOf(Class).key)) {
      throw new TypeError(
        `Cannot look up ${JSON.stringify(name)} as "${Class.name}": the actor of that name is a ` +
          `"${classNameOf(entry.lineage[0])}"`,
      );
    }
    return this.#cell.refTo(addressOf(entry.key), generationOf(entry.key)) as Ref as Ref<T>;
  }

  broadcast<T extends Actor>(Class: ActorBase<T>, options?: { readonly core?: number }): Tells<T> {
    const { caller, catalog, peers } = this.#parts;
    const core = options?.core;
    checkActorClass("broadcast", Class);
    if (options !== undefined) checkOptions("broadcast", options, ["core"]);
    if (core !== undefined) checkCore(`broadcast to "${Class.name}"`, core, this.cores);
    const threads = core === undefined ? peers.cores : [core];
    const { key } = catalog.nameOf(Class);
    return new CallStubs((method, args) =>
      caller.broadcast(this.#cell, threads, method, [key, args])
    ) as Tells<T>;
  }

  sleep(ms: number): Promise<void> {
    checkDuration("sleep", "ms", ms);
    return this.#parts.timers.sleep(this.#cell, this.scope, ms);
  }

  now(): number {
    return this.#parts.platform.now();
  }

  random(): number {
    return this.#parts.platform.random();
  }

  protected get parts(): Parts {
    return this.#parts;
  }

  protected get cell(): Cell {
    return this.#cell;
  }

  /** Whether this instance is still the actor's own. */
  protected get current(): boolean {
    return this.#cell.incarnation === this.#incarnation;
  }

  protected get scope(): Scope {
    return this.current ? this.#cell.ensureScope() : closedScope();
  }

  #spawn(Class: ActorClass, options: SpawnOptions & { args?: unknown }): Promise<unknown> {
    const { caller, catalog, peers } = this.#parts;
    const scope = this.scope;
    const action = `spawn "${Class.name}"`;
    checkOptions(action, options, SPAWN_OPTIONS);
    const { args = NO_ARGS } = options;
    const onMain = peers.self === peers.main;
    const core = options.core ?? (onMain ? scope.nextCore++ % this.cores : peers.self);
    checkCore(action, core, this.cores);
    if (!Array.isArray(args)) {
      refuse(action, "args", args, "an array of the constructor's arguments");
    }
    const details = this.#detailsOf(action, options);
    if (scope.closed || scope.refusesChildren) {
      const parent = onMain ? "the engine" : "its parent";
      const state = onMain && scope.closed ? ENGINE_STOPPED : `${parent} is stopping`;
      throw asInterruption(new AskError("stopped", `Cannot ${action}: ${state}`));
    }
    const values = [scope.childrenSpawned++, details, args.length > 0 ? args : undefined];
    const mayMove = details?.supervision === undefined;
    (scope.childThreads ??= new Set()).add(core);
    return caller.spawn(this.#cell, core, spawnMethodFor(catalog.nameOf(Class)), values, mayMove);
  }

  #detailsOf(
    action: string,
    { name, mailboxLimit, supervise }: SpawnOptions,
  ): SpawnDetails | undefined {
    if ((name ?? mailboxLimit ?? supervise) === undefined) return undefined;
    if (name !== undefined && typeof name !== "string") refuse(action, "name", name, "a string");
    if (mailboxLimit !== undefined) checkLimit(action, "mailboxLimit", mailboxLimit, 1);
    const strategy = this.#cell.type?.strategy ?? "one-for-one";
    const supervision = supervise === undefined
      ? undefined
      : supervisionFor(action, supervise, strategy);
    return { name, mailboxLimit, supervision };
  }
}
