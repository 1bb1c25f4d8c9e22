import type { ActorClass, Context } from "../../actors/actor.ts";
import { ActorType, misspeltHooks } from "../../actors/actor_type.ts";
import type { Cell } from "../../actors/cell.ts";
import type { Interception } from "../../actors/interceptor.ts";
import { Message } from "../../actors/mailbox.ts";
import { transfer } from "../../codec/transfer.ts";
import { walk } from "../../codec/unsendable.ts";
import type { Asker } from "../../records/address.ts";
import { spawnMethodFor } from "../../records/class_name.ts";
import { type Method, methodNamed } from "../../records/method.ts";
import type { ActorRef } from "../../send/actor_ref.ts";
import { windowFor } from "../../send/flow.ts";
import type { Thread } from "../../thread/thread.ts";
import { runIn } from "../../util/async_context.ts";
import { Activation, type Home } from "./activation.ts";
import { Alarms } from "./alarms.ts";
import { internalsOf } from "../internals.ts";
import { partitionOf } from "../keys.ts";
import { Population } from "./population.ts";
import { ROOM } from "../router.ts";
import type { Due, Store } from "../stores/store.ts";

const MARKER = methodNamed("(end of mail)");

interface HostOptions {
  readonly Class: ActorClass;
  readonly name: string;
  readonly args: unknown[];
  readonly store: Store;
  readonly idleTimeout: number;
  /** This host's share of `maxActive`, which may be 0. */
  readonly maxActive: number;
}

/** Takes a message that no handler has begun. It has its sender, and is still to be answered. */
type Leftovers = (key: string, message: Message) => void;

/**
 * Runs the entities of some partitions on one core, as children of the actor that makes it. That
 * actor passes on what a `Router` sends it, and awaits `close` in its `onStop`.
 *
 * A host knows nothing of the others. Whoever deals out the partitions must see to it that each has
 * one host at a time, and must itself hold or pass on mail for keys that this one does not `own`.
 */
export class Host implements Home {
  readonly thread: Thread;
  readonly cell: Cell;
  readonly name: string;
  readonly args: unknown[];
  readonly store: Store;
  readonly population: Population;
  readonly alarms: Alarms;
  readonly #type: ActorType;
  readonly #spawnMethod: Method;
  readonly #partitions = new Set<number>();
  readonly #activations = new Map<string, Activation>();
  readonly #withheld = new Set<string>();
  #nextFence: Promise<void> | undefined = undefined;

  constructor(ctx: Context, { Class, name, args, store, idleTimeout, maxActive }: HostOptions) {
    const { thread, cell } = internalsOf(ctx);
    const { caller, catalog, clock, peers, random } = thread;
    this.thread = thread;
    this.cell = cell;
    this.name = name;
    this.args = args;
    this.store = store;
    this.population = new Population(clock, maxActive, idleTimeout);
    this.alarms = new Alarms({
      clock,
      random,
      read: (from) => store.due(this.#partitions, from),
      ring: (key) => this.#ring(key),
      onFailure: (error) => ctx.log.error(`Cannot read the alarms of "${name}"`, error),
    });
    this.#type = new ActorType(Class, catalog);
    this.#spawnMethod = spawnMethodFor(catalog.nameOf(Class));
    cell.ensureScope().noteChildOn(peers.self);
    caller.labels.setName(cell.key, name);
    if (peers.self === 0) misspeltHooks(Class).forEach((warning) => ctx.log.warn(warning));
  }

  owns(key: string): boolean {
    return this.#partitions.has(partitionOf(key));
  }

  /**
   * Takes on partitions, and their alarms. This host must have no instance left in them. The keys
   * that are `withheld` get their mail, but do not start until `admit`.
   */
  acquire(partitions: Iterable<number>, withheld: Iterable<string> = []): void {
    for (const partition of partitions) this.#partitions.add(partition);
    for (const key of withheld) this.#withheld.add(key);
    this.alarms.expect(-Infinity);
  }

  admit(key: string): void {
    const activation = this.#activations.get(key);
    if (this.#withheld.delete(key) && activation !== undefined) this.population.enter(activation);
  }

  /** Work that the keys which it has gained may have. */
  expect(work: Due[]): void {
    for (const due of work) if (this.owns(due.key)) this.store.expect?.(due);
  }

  /**
   * Gives up partitions, key by key. Each instance handles the mail that it has, gets `grace`
   * milliseconds for its streams and what else goes on beside its mailbox, and then stops.
   */
  async release(partitions: Iterable<number>, grace: number, gateway: ActorRef): Promise<void> {
    const left: Leftovers = (key, message) => {
      try {
        this.thread.caller.forward(gateway, message.method, [...message.args, key], message);
      } catch {
        this.thread.runQueue.bounce(this.cell.key, message, "stopped");
      }
    };
    const released = new Set(partitions);
    for (const partition of released) this.#partitions.delete(partition);
    const leaving = [...this.#activations.values()]
      .filter(({ key }) => released.has(partitionOf(key)));
    await this.fence();
    await this.#dismiss(leaving, false, left, ({ cell }) => this.#finish(cell, grace));
  }

  /** Another host may have every partition by now. Handlers are interrupted, and cannot save. */
  async lose(): Promise<void> {
    const left: Leftovers = (_, message) =>
      this.thread.runQueue.bounce(this.cell.key, message, "unreachable");
    this.#partitions.clear();
    this.#withheld.clear();
    await this.#dismiss([...this.#activations.values()], true, left);
  }

  /** The keys that it has given up, and is not yet done with. */
  lingering(): string[] {
    return [...this.#activations.keys()].filter((key) => !this.owns(key));
  }

  /** Passes on the message that the host's actor is handling, whose key it `owns`. */
  receive(key: string, method: Method, args: unknown[]): void {
    const { turns } = this.thread;
    const asker = turns.askerOf(this.cell)!;
    turns.handOver(this.cell);
    this.deliver(key, method, args, asker);
  }

  /** Passes on a message for a key that it `owns`. The answer goes straight to `asker`. */
  deliver(key: string, method: Method, args: unknown[], asker: Asker): void {
    if (method === ROOM) return this.#grantRoom(key, asker);
    if (method.name === "onAlarm") return this.#refuse(method, args, asker);
    try {
      const activation = this.#activate(key);
      this.#forward(activation, method, args, asker);
      activation.forwarded++;
    } catch (error) {
      this.#refuse(method, args, asker, error);
    }
  }

  /** Resolves when the mail passed on so far is handled. What is behind `later` gets a grace. */
  async drain(): Promise<void> {
    await this.fence();
    const { grace } = this.thread.deadlines;
    await Promise.all([...this.#activations.values()].map(({ cell }) => this.#finish(cell, grace)));
  }

  /** To be called once the entities have stopped. Resolves when their last writes are over. */
  async close(): Promise<void> {
    this.alarms.close();
    this.population.close();
    for (const { session } of [...this.#activations.values()]) await session?.writing;
    this.store.close();
  }

  fence(): Promise<void> {
    const { peers } = this.thread;
    return this.#nextFence ??= Promise.resolve().then(() => {
      this.#nextFence = undefined;
      return peers.query(peers.self).ping();
    });
  }

  forget({ key }: Activation): void {
    this.#activations.delete(key);
    this.store.forget?.(key);
  }

  async #finish(cell: Cell, grace: number): Promise<void> {
    const { clock } = this.thread;
    await this.#behindMail(cell);
    // It may go on sending to itself for ever.
    for (const end = clock.now() + grace; cell.hasDetached || cell.hasMail || cell.turn;) {
      const ends = [...cell.scope?.detached ?? []].map((turn) => turn.ended);
      const idle = Promise.all([this.#behindMail(cell), ...ends]);
      if (clock.now() >= end || !await clock.within(end - clock.now(), idle)) break;
    }
  }

  #behindMail(cell: Cell): Promise<void> | undefined {
    if (!cell.hasMail && cell.turn === undefined) return undefined;
    return new Promise((run) => this.thread.runQueue.schedule(cell, MARKER, { run, drop: run }));
  }

  /** Ends each instance, once `finish` has resolved for it. */
  async #dismiss(
    leaving: Activation[],
    lost: boolean,
    left: Leftovers,
    finish?: (activation: Activation) => Promise<void>,
  ): Promise<void> {
    await Promise.all(leaving.map(async (each) => {
      if (finish !== undefined) await finish(each);
      if (each.cell.ending) return;
      for (const message of (await each.depart(lost)).splice(0)) {
        // It goes on in its own trace, and not in that of whoever has asked for the move.
        const interception = message.interception as Interception | undefined;
        runIn(interception?.context ?? this.thread.turns.context, () => left(each.key, message));
      }
    }));
    for (const key of this.alarms.failing()) if (!this.owns(key)) this.alarms.settle(key);
    this.store.retain?.((key) => this.owns(key));
  }

  #activate(key: string): Activation {
    let activation = this.#activations.get(key);
    if (activation !== undefined) this.population.touch(activation);
    else {
      const { cells } = this.thread;
      const cell = cells.add(this.cell.key, 0, this.#spawnMethod);
      cells.setType(cell, this.#type);
      this.#activations.set(key, activation = new Activation(this, key, cell));
      if (!this.#withheld.has(key)) this.population.enter(activation);
    }
    this.thread.turns.tracker?.expect(activation.cell, key);
    return activation;
  }

  #forward({ ref }: Activation, method: Method, args: unknown[], asker: Asker): void {
    const { caller } = this.thread;
    try {
      caller.forward(ref, method, args, asker);
    } catch (error) {
      // A port moves only if it is marked each time. Looking for one first would slow every call.
      const ports = [...walk(args, String)].filter(([, value]) => value instanceof MessagePort);
      if (ports.length === 0) throw error;
      for (const [, port] of ports) transfer(port as MessagePort);
      caller.forward(ref, method, args, asker);
    }
  }

  #refuse(method: Method, args: unknown[], { sender, ticket }: Asker, error?: unknown): void {
    const { reporter, runQueue } = this.thread;
    const message = new Message(method, args, sender, ticket, 0, undefined, undefined);
    if (error !== undefined) reporter.log("error", this.cell, "Cannot pass on a message", error);
    runQueue.bounce(this.cell.key, message, error ? "mailbox-full" : "no-such-method");
  }

  #grantRoom(key: string, asker: Asker): void {
    const { replies, runQueue } = this.thread;
    const run = (): void => replies.result(asker.sender, asker.ticket, ROOM, undefined);
    const cell = this.#activations.get(key)?.cell;
    if (cell !== undefined && (cell.mailbox?.weight ?? 0) >= windowFor(Infinity)) {
      return runQueue.schedule(cell, ROOM, { run, drop: run }, asker);
    }
    const { room } = this.population;
    if (room === undefined) run();
    else void room.then(run);
  }

  #ring(key: string): Promise<void> | undefined {
    if (this.cell.ending || this.thread.deadlines.engineStopping || !this.owns(key)) return;
    this.#activate(key).ring();
    return this.population.room;
  }
}
