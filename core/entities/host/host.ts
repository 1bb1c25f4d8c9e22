import type { Message } from "../../actors/mailbox.ts";
import type { Asker } from "../../records/address.ts";
import type { Method } from "../../records/method.ts";
import type { DeadLetter } from "../../records/reports.ts";
import type { ActorRef } from "../../send/actor_ref.ts";
import type { VirtualActor } from "../../thread/virtual_actor.ts";
import type { VirtualActors } from "../../thread/virtual_actors.ts";
import { messageOf } from "../../util/checks.ts";
import { failure } from "../commit/session.ts";
import { Entity } from "../entity.ts";
import { type Envelope, seal } from "../envelope.ts";
import { lacksTables, tablesOf } from "../features/limits.ts";
import { enqueueChange } from "../features/messages.ts";
import { Terms } from "../features/terms.ts";
import { fullTitleOf, partitionOf, titleOf } from "../keys.ts";
import type { LostSaves } from "../lost_saves.ts";
import type { Settings } from "../options.ts";
import { DEQUEUE, ROOM } from "../router.ts";
import { type MailChange, sizeOf } from "../stores/changes.ts";
import type { Due, Store } from "../stores/store.ts";
import { Activation, type Home, type Leftovers } from "./activation.ts";
import { Alarms } from "./alarms.ts";
import { Backlog } from "./backlog.ts";
import { FailureLog } from "./failure_log.ts";
import { LeaseWatch } from "./lease_watch.ts";
import type { Lookups } from "./lookups.ts";
import { Mailroom } from "./mailroom.ts";
import { Meter } from "./meter.ts";
import { Population } from "./population.ts";
import { Room } from "./room.ts";
import { Slots } from "./slots.ts";

/** Milliseconds. A short `idleTimeout` must not cut off an instance that reads slowly. */
const LEAST_READ_PATIENCE = 5000;

/**
 * Runs the entities of some partitions on one core, as children of an `EntityHost`.
 *
 * A host knows nothing of the others. Whoever deals out the partitions must see to it that each has
 * one host at a time, and must itself hold or pass on mail for keys that this one does not `own`.
 */
export class Host implements Home {
  readonly actors: VirtualActors;
  readonly name: string;
  readonly args: unknown[];
  readonly store: Store;
  readonly population: Population;
  readonly alarms: Alarms;
  readonly backlog: Backlog;
  readonly failures: FailureLog;
  readonly meter: Meter;
  readonly lease: LeaseWatch;
  readonly transactional: boolean;
  readonly idempotencyTtl: number;
  readonly readPatience: number;
  /** Set by whoever closes it. */
  lost: LostSaves | undefined = undefined;
  readonly #room: Room;
  /** A store without `Tables` has no queued messages. */
  readonly #mailroom: Mailroom | undefined;
  readonly #partitions = new Set<number>();
  readonly #activations = new Map<string, Activation>();
  readonly #withheld = new Set<string>();
  #warnedOfAlarms = false;

  /** The limits in `settings` are this host's share. */
  constructor(actors: VirtualActors, store: Store, readonly lookups: Lookups, settings: Settings) {
    const { name, args, idleTimeout, maxActive, maxBackground, mailboxLimit } = settings;
    this.actors = actors;
    this.name = name;
    this.args = args;
    this.store = store;
    this.population = new Population(actors.clock, maxActive, idleTimeout);
    this.backlog = new Backlog(mailboxLimit, () => this.population.waiting);
    this.failures = new FailureLog(actors);
    this.meter = new Meter(actors.clock.now);
    this.lease = new LeaseWatch(actors.clock, () => void this.lose());
    this.#room = new Room(this, mailboxLimit);
    this.transactional = settings.transactional;
    this.idempotencyTtl = settings.idempotencyTtl;
    this.readPatience = Math.max(idleTimeout, LEAST_READ_PATIENCE);
    const slots = new Slots(maxBackground);
    this.#mailroom = store.tables && new Mailroom(store.tables, {
      name,
      actors,
      slots,
      idempotencyTtl: settings.idempotencyTtl,
      maxAttempts: settings.maxAttempts,
      failures: this.failures,
      population: this.population,
      meter: this.meter,
      partitions: this.#partitions,
      serves: (key) => this.#mayWake(key) && !this.#withheld.has(key),
      activate: (key) => this.#activate(key),
    });
    this.alarms = new Alarms({
      time: actors,
      slots,
      room: () => this.population.room,
      read: (from) => store.due(this.#partitions, from),
      ring: (key) => this.#mayWake(key) ? this.#activate(key).alarmTurn.ring() : undefined,
      onFailure: (error) => actors.log("error", `Cannot read the alarms of "${name}"`, error),
    });
  }

  /** Whether it has keys, and may start them. */
  get serving(): boolean {
    const { ending, engineStopping } = this.actors;
    return this.#partitions.size > 0 && !ending && !engineStopping && !this.lease.expired;
  }

  owns(key: string): boolean {
    return this.#partitions.has(partitionOf(key));
  }

  /**
   * Takes on partitions, and their alarms. This host must have no instance left in them. The keys
   * that are `withheld` get their mail, but do not start until `admit`.
   */
  acquire(partitions: Iterable<number>, withheld: Iterable<string>): void {
    for (const partition of partitions) this.#partitions.add(partition);
    for (const key of withheld) this.#withheld.add(key);
    this.alarms.expect(-Infinity);
    this.#mailroom?.gained();
  }

  admit(key: string): void {
    const activation = this.#activations.get(key);
    if (!this.#withheld.delete(key)) return;
    if (activation !== undefined) this.population.enter(activation);
    this.#mailroom?.gained(key);
  }

  /** Work that the keys which it has gained may have. */
  expect(work: Due[]): void {
    for (const due of work) if (this.owns(due.key)) this.store.expect?.(due);
  }

  /**
   * Gives up partitions, key by key. Each instance handles the mail that it has, gets `grace`
   * milliseconds for its streams and what else goes on beside its mailbox, and then stops. Mail
   * that comes too late goes to `gateway`.
   */
  async release(partitions: Iterable<number>, grace: number, gateway: ActorRef): Promise<void> {
    const released = new Set(partitions);
    for (const partition of released) this.#partitions.delete(partition);
    this.#mailroom?.lost();
    const leaving = [...this.#activations.values()]
      .filter(({ key }) => released.has(partitionOf(key)));
    const sendBack: Leftovers = (key, message) => this.#sendBack(key, message, gateway);
    await this.actors.fence();
    await Promise.all(leaving.map(async (each) => {
      await each.finish(grace);
      await each.depart(false, sendBack);
    }));
    this.#forgetDeparted();
  }

  /** Another host may have every partition by now. Handlers are interrupted, and cannot save. */
  async lose(): Promise<void> {
    this.#partitions.clear();
    this.#withheld.clear();
    this.#mailroom?.lost();
    const bounce: Leftovers = (key, message) =>
      this.actors.bounce(this.#titleOf(key), message, "unreachable");
    await Promise.all([...this.#activations.values()].map((each) => each.depart(true, bounce)));
    this.#forgetDeparted();
  }

  /** The keys that it has given up, and is not yet done with. */
  lingering(): string[] {
    return [...this.#activations.keys()].filter((key) => !this.owns(key));
  }

  /** Passes on the message that its actor is handling. The answer goes straight to the asker. */
  receive({ key, destination }: Envelope, method: Method, args: unknown[], asker: Asker): void {
    const { actors } = this;
    if (destination !== undefined) {
      return this.lookups.get(destination).receive(key, method, args, asker);
    }
    if (this.lease.expired) return this.#refuse(key, method, args, asker, "unreachable");
    if (method === ROOM) return void this.#room.grant(key, asker);
    if (method.name === "onAlarm") return this.#refuse(key, method, args, asker, "no-such-method");
    const permitted = this.#room.takePermit(asker.sender);
    const last = args.at(-1);
    const terms = last instanceof Terms ? last : undefined;
    const isPost = method === DEQUEUE || terms?.sender !== undefined;
    // A key that is there may be free to handle it at once. If not, its mailbox refuses it.
    if (!permitted && this.backlog.full && (isPost || !this.#activations.has(key))) {
      return this.#refuse(key, method, args, asker, "mailbox-full");
    }
    if (isPost) return void this.#post(key, method, args, asker);
    if (terms !== undefined && this.store.tables === undefined) {
      return actors.reject(asker, lacksTables("use an idempotency key"));
    }
    try {
      const activation = this.#activate(key);
      if (terms !== undefined) activation.expectKeyed(terms.idempotencyKey!);
      activation.send(method, args, asker, permitted);
    } catch (error) {
      actors.log("error", "Cannot pass on a message", error);
      this.#refuse(key, method, args, asker, "mailbox-full");
    }
  }

  /** Resolves when the mail passed on so far is handled. What is behind `later` gets a grace. */
  async drain(): Promise<void> {
    await this.actors.fence();
    const { grace } = this.actors;
    await Promise.all([...this.#activations.values()].map((each) => each.finish(grace)));
  }

  /**
   * To be called once the entities have stopped. Calls `onSaved` when their last writes are over,
   * and resolves when its own are.
   */
  async close(onSaved: () => void): Promise<void> {
    this.#stopWork();
    for (const activation of [...this.#activations.values()]) {
      await activation.session?.writing;
      activation.reportLostSave();
    }
    onSaved();
    await this.#mailroom?.posted();
    this.failures.flush();
    this.store.close();
  }

  /** In a simulation, ends it as `kill -9` would. Gives what its successor has to see to. */
  crash(): { partitions: number[]; actors: VirtualActor[] } {
    const partitions = [...this.#partitions];
    const actors = [...this.#activations.values()].map(({ actor }) => actor);
    this.#partitions.clear();
    for (const actor of actors) actor.kill();
    this.#stopWork();
    return { partitions, actors };
  }

  actorOf(key: string): VirtualActor | undefined {
    return this.#activations.get(key)?.actor;
  }

  instanceOf(key: string): Entity | undefined {
    return this.#activations.get(key)?.instance;
  }

  now(): number {
    return this.actors.wallTime();
  }

  receiptStored(): void {
    this.#mailroom!.receipts.expect();
  }

  takesAlarms(instance: Entity): boolean {
    if (Reflect.get(instance, "onAlarm") !== Reflect.get(Entity.prototype, "onAlarm")) return true;
    this.alarms.close();
    const problem = `Alarms of ${
      JSON.stringify(this.name)
    } are due, and their class has no onAlarm`;
    if (!this.#warnedOfAlarms) this.actors.log("warn", `${problem}. They stay in the store`);
    this.#warnedOfAlarms = true;
    return false;
  }

  saveLost(error: unknown): void {
    if (this.lost === undefined) return;
    this.lost.count++;
    this.lost.first ??= messageOf(error);
  }

  forget({ key }: Activation): void {
    this.#activations.delete(key);
    this.store.forget?.(key);
  }

  #titleOf(key: string): string {
    return fullTitleOf(this.actors.Class.name, key, this.name);
  }

  #refuse(
    key: string,
    method: Method,
    args: unknown[],
    asker: Asker,
    reason: DeadLetter["reason"],
  ): void {
    this.actors.refuse(this.#titleOf(key), method, args, asker, reason);
  }

  #sendBack(key: string, message: Message, gateway: ActorRef): void {
    try {
      this.actors.passOn(gateway, message.method, seal([...message.args], key), message);
    } catch {
      // It came by the instance's own Ref, with something that cannot leave the process.
      this.actors.bounce(this.#titleOf(key), message, "stopped");
    }
  }

  #forgetDeparted(): void {
    for (const key of this.alarms.failing()) if (!this.owns(key)) this.alarms.settle(key);
    this.store.retain?.((key) => this.owns(key));
  }

  #activate(key: string): Activation {
    let activation = this.#activations.get(key);
    if (activation !== undefined) this.population.use(activation);
    else {
      this.#activations.set(key, activation = new Activation(this, key));
      if (!this.#withheld.has(key)) this.population.enter(activation);
    }
    activation.actor.expectWork(key);
    return activation;
  }

  #stopWork(): void {
    this.alarms.close();
    this.#mailroom?.close();
    this.lease.watch(undefined);
    this.population.close();
    this.lookups.close();
  }

  #mayWake(key: string): boolean {
    const { ending, engineStopping } = this.actors;
    return !ending && !engineStopping && this.owns(key) && !this.lease.expired;
  }

  /** Makes the commit of an `enqueue` or a `dequeue` from outside any entity. */
  async #post(key: string, method: Method, args: unknown[], asker: Asker): Promise<void> {
    const { actors, name } = this;
    const action = `${method === DEQUEUE ? "dequeue" : "enqueue"} a message`;
    try {
      tablesOf(action, this.store);
      const now = actors.wallTime();
      const change: MailChange = method === DEQUEUE
        ? { kind: "dequeue", name, key, id: args[0] as string }
        : enqueueChange(
          { name, key, method: method.name, terms: args.pop() as Terms, args },
          { now, headers: actors.headers(), since: now - this.idempotencyTtl },
        );
      const weight = Math.ceil(sizeOf(change) / 1024);
      this.backlog.count(1, weight);
      await this.#mailroom!.post(key, [change])
        .catch((cause) => Promise.reject(failure(`${action} for ${titleOf(key, name)}`, cause)))
        .finally(() => this.backlog.count(-1, -weight));
      this.meter.commits++;
      actors.answer(asker, method, undefined);
    } catch (error) {
      actors.reject(asker, error);
    }
  }
}
