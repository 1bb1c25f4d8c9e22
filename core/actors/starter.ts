import type { Owner } from "../../io/owned.ts";
import type { Asker } from "../records/address.ts";
import { nameSpawnedBy } from "../records/class_name.ts";
import { exclusiveMethod, type Method, NAMELESS } from "../records/method.ts";
import type { Peers } from "../records/services.ts";
import type { Replies } from "../send/replies.ts";
import type { ActorClass } from "./actor.ts";
import { ActorType, hasOnTick, type Instance, misspeltHooks } from "./actor_type.ts";
import type { Catalog } from "./classes/catalog.ts";
import type { Cell } from "./cell.ts";
import type { CellTable } from "./cell_table.ts";
import { construct } from "./construction.ts";
import { type Arrival, handOver } from "./mailbox.ts";
import type { Reporter } from "./reporter.ts";
import { RestartPolicy, type Supervision } from "./restart_policy.ts";
import type { RunQueue } from "./run_queue.ts";
import type { Stopper } from "./stopper.ts";
import type { TimeLimits } from "./time_limit.ts";
import type { Timers } from "./timers.ts";
import type { Turns } from "./turns.ts";

const ON_START = exclusiveMethod("onStart");

/** What a spawn says besides its class and arguments. Most say nothing. */
export interface SpawnDetails {
  readonly name: string | undefined;
  readonly mailboxLimit: number | undefined;
  readonly supervision: Supervision | undefined;
}

/** A spawn as it arrives. */
interface SpawnOrder extends Asker {
  /** Names the class. */
  readonly method: Method;
  readonly details: SpawnDetails | undefined;
  readonly args: unknown[];
  /** Whether `args` has instances of classes that were not known, as before its module is loaded. */
  readonly unrevived: boolean;
  readonly arrivals: Arrival[] | undefined;
}

interface StarterParts {
  readonly catalog: Catalog;
  readonly peers: Peers;
  readonly cells: CellTable;
  readonly turns: Turns;
  readonly runQueue: RunQueue;
  readonly replies: Replies;
  readonly reporter: Reporter;
  readonly timers: Timers;
  readonly timeLimits: TimeLimits;
  readonly stopper: Stopper;
  readonly ownerOf: (cell: Cell) => Owner;
  readonly contextFor: (cell: Cell) => object;
  readonly copyArguments: (args: unknown[], holder: Cell, mayMove: boolean) => unknown[];
}

/** Makes instances of actors: the first of each, and those that replace it. */
export class Starter {
  readonly #parts: StarterParts;
  readonly #types = new Map<string, ActorType>();

  constructor(parts: StarterParts) {
    this.#parts = parts;
  }

  /** Starts a new cell's actor, and answers the spawn. If that fails, the stop answers it. */
  spawn(cell: Cell, order: SpawnOrder): void {
    // Before a name is claimed: whoever looks it up can send mail at once.
    const mailboxLimit = order.details?.mailboxLimit;
    if (mailboxLimit !== undefined) cell.ensureExtras().mailboxLimit = mailboxLimit;
    if (order.arrivals !== undefined) handOver(order.arrivals, this.#parts.ownerOf(cell));
    const type = this.#types.get(order.method.name);
    let starting: Promise<void> | undefined;
    try {
      starting = type !== undefined && order.details?.name === undefined
        ? this.#startFirst(cell, type, order)
        : this.#prepareAndStart(cell, order);
      if (starting === undefined) return this.#announce(cell, order);
    } catch (error) {
      starting = Promise.reject(error);
    }
    this.#awaitStart(cell, order, starting);
  }

  #awaitStart(cell: Cell, { sender, ticket }: Asker, starting: Promise<void>): void {
    const { replies, stopper } = this.#parts;
    const asker = { sender, ticket };
    const extras = cell.ensureExtras();
    extras.spawnRequest = asker;
    extras.starting = starting.then(() => {
      if (cell.instance === undefined) return stopper.stop(cell, { kind: "stopped" });
      extras.spawnRequest = undefined;
      this.#announce(cell, asker);
    }, (error) => {
      cell.instance = undefined;
      if (!cell.ending) return stopper.stop(cell, { kind: "failed", error });
      // The stop that is under way would not give its spawner the error.
      replies.thrown(sender, ticket, error);
      extras.spawnRequest = undefined;
    });
  }

  /** Starts an actor of the runtime's own at once. Its `args` are not copied, nor is it awaited. */
  startHere(type: ActorType, args: unknown[]): Cell {
    const { cells, peers } = this.#parts;
    cells.root.ensureScope().noteChildOn(peers.self);
    // It counts as older than any user's actor, whose `onStop` may need it.
    const cell = cells.add(cells.root.key, -1, NAMELESS);
    cells.setType(cell, type);
    void this.#start(cell, args);
    this.#open(cell);
    return cell;
  }

  /**
   * Gives a suspended actor its next instance. `onFailure` hears if that does not start. One that
   * is not supervised waits for the arguments that are `prepared`.
   */
  restart(
    cell: Cell,
    onFailure: (error: unknown) => void,
    prepared?: Promise<unknown[]>,
  ): Promise<void> {
    const extras = cell.extras!;
    extras.retiring = undefined;
    cell.phase = "starting";
    const start = async (): Promise<void> => {
      const args = prepared === undefined ? extras.policy!.args : await prepared;
      if (cell.phase !== "starting") return;
      await this.#start(cell, this.#parts.copyArguments(args, cell, false));
    };
    return extras.starting = start().then(() => this.#open(cell), (error) => {
      cell.instance = undefined;
      onFailure(error);
    });
  }

  async #prepareAndStart(cell: Cell, order: SpawnOrder): Promise<void> {
    const { catalog, peers } = this.#parts;
    const { method, details } = order;
    const key = method.name;
    if (!this.#types.has(key)) {
      const found = catalog.find(nameSpawnedBy(method), peers);
      const Class = found instanceof Promise ? await found : found;
      if (!this.#types.has(key)) this.#learn(key, Class);
    }
    const type = this.#types.get(key)!;
    const name = details?.name;
    if (name !== undefined) {
      const entry = { key: cell.key, lineage: type.lineage };
      if (!await peers.query(peers.main).claimName(name, entry)) {
        throw new Deno.errors.AlreadyExists(
          `Cannot spawn "${type.name}": the name ${JSON.stringify(name)} is in use`,
        );
      }
      cell.ensureExtras().name = name;
      cell.caller.labels.setName(cell.key, name);
    }
    if (!cell.ending) await this.#startFirst(cell, type, order);
  }

  #learn(key: string, Class: ActorClass): void {
    const { catalog, reporter } = this.#parts;
    // Threads may have different names for one class.
    const known = this.#types.values().find((type) => type.Class === Class);
    this.#types.set(key, known ?? new ActorType(Class, catalog));
    if (known !== undefined) return;
    for (const warning of misspeltHooks(Class)) reporter.log("warn", undefined, warning);
  }

  #startFirst(cell: Cell, type: ActorType, order: SpawnOrder): Promise<void> | undefined {
    const { details, args } = order;
    this.#parts.cells.setType(cell, type);
    if (details?.supervision === undefined) {
      return this.#start(
        cell,
        order.unrevived ? this.#parts.copyArguments(args, cell, true) : args,
      );
    }
    cell.ensureExtras().policy = new RestartPolicy(details.supervision, args);
    return this.#start(cell, this.#parts.copyArguments(args, cell, false));
  }

  #start(cell: Cell, args: unknown[]): Promise<void> | undefined {
    const started = this.#parts.turns.call(cell, ON_START, this.#construct, cell, args);
    // The turn also ends if a stop gives up on it.
    return started && Promise.race([started, cell.turn!.ended]) as Promise<void>;
  }

  readonly #construct = (cell: Cell, args: unknown[]): unknown => {
    const type = cell.type!;
    const instance = construct(type.Class, args, this.#parts.contextFor(cell)) as Instance;
    const guarded = type.timeLimit === 0 ? instance : this.#parts.timeLimits.guard(type, instance);
    cell.instance = cell.extras?.activator?.standIn(guarded) ?? guarded;
    return instance.onStart();
  };

  #open(cell: Cell): void {
    if (cell.phase !== "starting") return;
    cell.phase = "running";
    if (hasOnTick(cell.instance!)) this.#parts.timers.startTicking(cell);
    this.#parts.runQueue.release(cell);
  }

  #announce(cell: Cell, { sender, ticket }: Asker): void {
    this.#open(cell);
    this.#parts.replies.result(sender, ticket, ON_START, cell.key);
  }
}
