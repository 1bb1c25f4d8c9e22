import { unmarkWithin } from "../codec/transfer.ts";
import { addressOf, generationOf } from "../records/address.ts";
import { classNameOf } from "../records/class_name.ts";
import type { Ref, Tells } from "../send/ref.ts";
import { CallStubs } from "../send/stubs.ts";
import { checkCore, checkDuration, checkOptions, refuse } from "../util/checks.ts";
import type { Clock } from "../util/clock.ts";
import type { Actor, ActorBase, ActorClass, Runtime } from "./actor.ts";
import { broadcastKeyOf, checkActorClass } from "./classes/catalog.ts";
import type { Cell } from "./cell.ts";
import { closedScope, type Scope } from "./scope.ts";
import type { SpawnOptions } from "./spawn_options.ts";
import { requestSpawn, type SpawnParts } from "./spawn_request.ts";
import type { Timers } from "./timers.ts";

const NO_OPTIONS: SpawnOptions = {};

export interface RuntimeParts extends SpawnParts {
  readonly clock: Clock;
  readonly random: () => number;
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

  /** The way in for the optional entry points. */
  static internalsOf<Parts extends RuntimeParts>(
    runtime: CellRuntime<Parts>,
  ): { parts: Parts; cell: Cell } {
    return { parts: runtime.#parts, cell: runtime.#cell };
  }

  get cores(): number {
    return this.#parts.caller.cores;
  }

  spawn<T extends Actor>(Class: ActorBase<T>, options?: object): Promise<Ref<T>> {
    try {
      checkActorClass("spawn", Class);
      const child = requestSpawn(
        this.#parts,
        this.#cell,
        this.scope,
        Class as unknown as ActorClass,
        options ?? NO_OPTIONS,
      );
      return child as Promise<Ref<T>>;
    } catch (error) {
      unmarkWithin([options]);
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
    const key = broadcastKeyOf(catalog, Class);
    return new CallStubs((method, args) =>
      caller.broadcast(this.#cell, threads, method, [key, ...args])
    ) as Tells<T>;
  }

  sleep(ms: number): Promise<void> {
    checkDuration("sleep", "ms", ms);
    return this.#parts.timers.sleep(this.#cell, this.scope, ms);
  }

  now(): number {
    return this.#cell.extras?.activator?.now() ?? this.#parts.clock.now();
  }

  random(): number {
    return this.#parts.random();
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
}
