import type { ActorBase } from "../../actors/actor.ts";
import type { Instance } from "../../actors/actor_type.ts";
import type { Message } from "../../actors/mailbox.ts";
import { STOPPED } from "../../actors/stopper.ts";
import type { Asker } from "../../records/address.ts";
import type { Method } from "../../records/method.ts";
import type { StopReason } from "../../records/reports.ts";
import type { VirtualActor } from "../../thread/virtual_actor.ts";
import type { VirtualActors } from "../../thread/virtual_actors.ts";
import type { Alarm } from "../../util/heap.ts";
import { isInterruption, uninterrupted } from "../../util/interruption.ts";
import { failure, Session, type SessionOwner } from "../commit/session.ts";
import type { Entities, Entity, EntityActivator, EntityStorage } from "../entity.ts";
import { EntitiesHandle } from "../handles.ts";
import { titleOf } from "../keys.ts";
import type { Enqueuer, HandleHolder } from "../router.ts";
import type { Store } from "../stores/store.ts";
import { type AlarmHome, AlarmTurn } from "./alarm_turn.ts";
import type { Backlog } from "./backlog.ts";
import { EntityEnqueuer } from "./enqueuer.ts";
import type { FailureLog } from "./failure_log.ts";
import { Handlers, type HandlersHome } from "./handlers.ts";
import { LookupRouter } from "./lookup_router.ts";
import type { Lookups } from "./lookups.ts";
import type { Meter } from "./meter.ts";
import type { Population, Resident } from "./population.ts";
import { QueuedTurns } from "./queued_turns.ts";
import { Storage } from "./storage.ts";

/** Milliseconds. An instance that stays busy for longer is left to `idleTimeout`. */
const LONGEST_PASSIVATION_GAP = 60_000;

/** What the activations of one host share. */
export interface Home extends AlarmHome, HandlersHome {
  readonly actors: VirtualActors;
  readonly name: string;
  readonly args: unknown[];
  readonly store: Store;
  readonly population: Population;
  readonly backlog: Backlog;
  readonly lookups: Lookups;
  readonly failures: FailureLog;
  readonly meter: Meter;
  /** Milliseconds after which an instance has abandoned a stream that it has not read from. */
  readonly readPatience: number;
  /** An instance could not save as it stopped. */
  saveLost(error: unknown): void;
  /** The key's actor is gone, and its writes are over. */
  forget(activation: Activation): void;
}

/** Takes a message that no handler has begun. It has its sender, and is still to be answered. */
export type Leftovers = (key: string, message: Message) => void;

/** How a host gives up a key. */
interface Departure {
  /** Whether another host may have it already. */
  lost: boolean;
  readonly left: Leftovers;
  readonly end: PromiseWithResolvers<void>;
}

/** One key's actor, from the first message until its mailbox is empty and no instance is left. */
export class Activation implements EntityActivator, HandleHolder, Resident, SessionOwner {
  list: object | undefined = undefined;
  older: Resident | undefined = undefined;
  younger: Resident | undefined = undefined;
  usedAt = 0;
  reported: unknown = undefined;
  /** The current instance's. */
  session: Session | undefined = undefined;
  /** What handles its messages, with any `timeLimit` and no stand-in of `#handlers`. */
  bare: Instance | undefined = undefined;
  readonly actor: VirtualActor;
  readonly #home: Home;
  /** The instance itself, where `actor.instance` may be a stand-in. */
  #instance: Entity | undefined = undefined;
  /** Set once a class that is not transactional has been sent an idempotency key. */
  #keyed = false;
  #handlers: Handlers | undefined = undefined;
  #enqueuer: Enqueuer | undefined = undefined;
  #alarmTurn: AlarmTurn | undefined = undefined;
  #queuedTurns: QueuedTurns | undefined = undefined;
  /** Why the last instance has ended. */
  #lastEnd: StopReason = STOPPED;
  /** Counts the messages sent to the actor, to tell whether any is still on its way. */
  #sent = 0;
  /** What the current instance has pending behind `later`. */
  #work: Set<Promise<unknown>> | undefined = undefined;
  /** Set while an instance ends, until it is decided what follows. */
  #retiring = false;
  /** The session of an instance that is stopping, and not for a failure. */
  #stopping: Session | undefined = undefined;
  #departure: Departure | undefined = undefined;
  #passivation: Alarm | undefined = undefined;

  constructor(home: Home, readonly key: string) {
    this.#home = home;
    this.actor = home.actors.add(key, this, home.backlog);
  }

  get title(): string {
    return titleOf(this.key, this.#home.name);
  }

  get instance(): Entity | undefined {
    return this.#instance;
  }

  get busy(): boolean {
    return this.actor.isWorking(this.#home.readPatience) || this.saving ||
      (this.#work?.size ?? 0) > 0;
  }

  get saving(): boolean {
    return this.session?.writing !== undefined;
  }

  get starting(): boolean {
    return this.actor.starting;
  }

  get full(): boolean {
    return this.#home.backlog.full;
  }

  get watched(): boolean {
    return this.actor.watched;
  }

  set watched(watched: boolean) {
    this.actor.watched = watched;
  }

  get endError(): unknown {
    const reason = this.#lastEnd;
    return reason.kind === "failed" ? reason.error : new Error("the instance has stopped");
  }

  get alarmTurn(): AlarmTurn {
    return this.#alarmTurn ??= new AlarmTurn(this, this.#home);
  }

  get queuedTurns(): QueuedTurns {
    return this.#queuedTurns ??= new QueuedTurns(this, this.#home.name);
  }

  newStorage(instance: Entity): EntityStorage<unknown> {
    this.#instance = instance;
    return new Storage(this, this.session!);
  }

  get enqueuer(): Enqueuer | undefined {
    return this.session && this.#enqueuerOf(this.session);
  }

  receiveHandle(take: (enqueuer: Enqueuer | undefined) => void): void {
    this.actor.onHandOver(() => take(this.enqueuer));
  }

  ensureHandlers(): Handlers {
    const session = this.session!;
    return this.#handlers ??= new Handlers(
      session,
      this,
      this.#home,
      () => this.#enqueuerOf(session),
    );
  }

  standIn(instance: Instance): Instance {
    this.bare = instance;
    return this.#home.transactional || this.#keyed
      ? this.ensureHandlers().standIn(instance)
      : instance;
  }

  wrap<Code extends (...args: never) => unknown>({ exclusive }: Method, code: Code): Code {
    if (!this.#home.transactional || this.session === undefined) return code;
    const handlers = this.ensureHandlers();
    return ((...args: never) => handlers.transact(() => code(...args), exclusive)) as Code;
  }

  forward(args: unknown[], send: (args: unknown[]) => void): void {
    if (this.#handlers === undefined) send(args);
    else this.#handlers.forward(args, send);
  }

  /** An ask with an idempotency key is about to be sent to it. */
  expectKeyed(idempotencyKey: string): void {
    const wasBare = !this.#keyed && !this.#home.transactional;
    this.#keyed = true;
    if (wasBare && this.actor.instance !== undefined) {
      this.actor.instance = this.standIn(this.bare!);
    }
    if (this.actor.running) this.ensureHandlers().idempotency.expect(idempotencyKey);
  }

  wait(session: Session, until: Promise<void>): Promise<void> {
    return this.actor.wait(until, this.isLive(session));
  }

  lookup(session: Session, Class?: ActorBase, name = this.#home.name): Entities {
    const { actors, lookups } = this.#home;
    const lookup = lookups.get({ name, classKey: actors.keyOf(Class) });
    return new EntitiesHandle(new LookupRouter(lookup, this.actor, this.#enqueuerOf(session)));
  }

  now(): number {
    return this.#home.actors.wallTime();
  }

  isDue(alarm: number | undefined): boolean {
    return alarm !== undefined && alarm <= this.now();
  }

  send(method: Method, args: unknown[], asker: Asker, permitted: boolean): void {
    this.actor.send(method, args, asker, permitted);
    this.#sent++;
  }

  mailArrived(): void {
    this.#home.population.touch(this);
  }

  stayFor<T>(work: Promise<T>): Promise<T> {
    this.session?.leaveMailbox();
    const pending = (this.#work ??= new Set()).add(work);
    return work.then((result) => {
      pending.delete(work);
      return result;
    }, (error) => {
      pending.delete(work);
      // The engine logs no interruption, and no asker may be there to hear of it.
      if (isInterruption(error)) {
        this.actor.log("warn", `Work behind later was cut off, in ${this.title}`, error);
      }
      throw error;
    });
  }

  /** Makes an instance. Settles when the store has done its part. */
  start(): Promise<unknown> {
    const { actors, args, store } = this.#home;
    // Until its first message is in the mailbox, the instance would pass for idle. This also lets
    // the others work between two starts, however fast the store is.
    const arrived = actors.fence();
    const prepared = store.load(this.key).then(async (loaded) => {
      await arrived;
      this.session = new Session(this, store, loaded);
      return args;
    }).catch((cause) => Promise.reject(failure(`load ${this.title}`, cause)));
    this.actor.start(prepared, (error) => this.#replace({ kind: "failed", error }));
    return prepared;
  }

  stop(): void {
    const childrenWork = this.actor.childrenWork(this.#home.readPatience);
    if (childrenWork === undefined) this.#replace(STOPPED);
    else void this.#stopUnless(childrenWork);
  }

  passivate(session: Session, ms: number, notSooner = false): void {
    if (session !== this.session) return;
    const { actors: { clock }, population } = this.#home;
    if (notSooner) population.exempt(this);
    else population.endExemption(this);
    clock.cancel(this.#passivation);
    this.#passivation = clock.after(ms, () => {
      population.endExemption(this);
      if (this.actor.running && !this.busy) this.stop();
      else if (!this.actor.ending && ms < LONGEST_PASSIVATION_GAP) {
        this.passivate(session, 2 * ms + 1);
      }
    });
  }

  takesOver(reason: StopReason): boolean {
    if (!this.#home.actors.ending) {
      this.#replace(reason);
      return true;
    }
    if (!this.#retiring) this.#beginStop(reason);
    this.actor.letStop(reason, () => this.session?.writing);
    this.#home.population.leave(this);
    return false;
  }

  /** Resolves when it has handled its mail, and has had `grace` milliseconds for other work. */
  finish(grace: number): Promise<void> {
    return this.actor.finish(grace, () => [...this.#work ?? []]);
  }

  /** Ends the instance after its handler, and gives `left` the mail that it has not begun. */
  async depart(lost: boolean, left: Leftovers): Promise<void> {
    if (this.actor.ending) return;
    const departure = this.#departure ??= { lost, left, end: Promise.withResolvers() };
    departure.lost ||= lost;
    this.#replace(STOPPED);
    this.actor.hurry(lost);
    await departure.end.promise;
  }

  /** To be called when an instance has stopped, and its writes are over. */
  reportLostSave(): void {
    const error = this.#stopping?.saveError;
    this.#stopping = undefined;
    if (error !== undefined) this.#home.saveLost(error);
  }

  objectionTo(session: Session): string | undefined {
    // Its changes go nowhere, and a refusal would let its code go on.
    if (this.actor.killed) return undefined;
    if (this.#departure?.lost) return "this instance has lost its key";
    return this.isLive(session) ? undefined : "this instance has stopped";
  }

  isLive(session: Session): boolean {
    return session === this.session && this.actor.inhabited;
  }

  saveFailed(error: Error, byStore: boolean): void {
    const message = "A save failed, so the instance is replaced";
    if (byStore) this.#home.failures.add(this.actor, message, this.reported = error);
    else this.actor.log("error", message, error);
    // A handler calls this, and its `timeLimit` must not leave the key half retired.
    uninterrupted(() => this.#replace({ kind: "failed", error }));
  }

  countFailure(error: unknown): void {
    this.#home.meter.failed(this.key, error);
  }

  commitStored(): void {
    this.#home.meter.commits++;
  }

  alarmWritten(time: number | undefined, changed: boolean): void {
    // An `onAlarm` that sets it to now, and then throws, must back off like any other.
    if (changed && !(this.#alarmTurn?.ringing && this.isDue(time))) {
      this.#home.alarms.settle(this.key);
    }
    this.#home.alarms.expect(time);
  }

  /** That of an instance which has ended refuses all, as its session does. */
  #enqueuerOf(session: Session): Enqueuer {
    if (session !== this.session) return new EntityEnqueuer(session, this.#home);
    return this.#enqueuer ??= new EntityEnqueuer(session, this.#home);
  }

  /** A child may be doing a caller's work, as after a `forward`. */
  async #stopUnless(childrenWork: Promise<boolean>): Promise<void> {
    const { population } = this.#home;
    const [sent, session] = [this.#sent, this.session];
    population.leave(this);
    const working = await childrenWork;
    if (session !== this.session || !this.actor.running) return;
    if (working || sent !== this.#sent || this.busy) population.keep(this);
    else this.#replace(STOPPED);
  }

  #replace(reason: StopReason): void {
    // A failed save also makes its handler throw, which is no second failure.
    const isCounted = this.#retiring && this.#lastEnd.kind === "failed";
    if (reason.kind === "failed" && !isCounted) this.countFailure(reason.error);
    if (this.#retiring || this.actor.ending) return;
    this.#retiring = true;
    this.#home.population.leave(this);
    void this.#retire(reason, this.actor.starting);
  }

  #beginStop({ kind }: StopReason): void {
    if (kind === "failed" || this.session === undefined) return;
    this.#stopping = this.session;
    this.session.saveError = undefined;
  }

  async #retire(reason: StopReason, unstarted: boolean): Promise<void> {
    const { actors, population } = this.#home;
    const { actor } = this;
    this.#lastEnd = reason;
    this.#beginStop(reason);
    await actor.suspend(reason);
    await this.#closeSession();
    for (let sent = -1; sent !== this.#sent;) {
      sent = this.#sent;
      await actors.fence();
      if (actor.hasMail && this.#departure === undefined) break;
    }
    this.#retiring = false;
    const departure = this.#departure;
    if (departure !== undefined) {
      actor.takeMail((message) => departure.left(this.key, message));
      departure.end.resolve();
    } else if (unstarted) {
      if (reason.kind === "failed") actor.log("error", "Could not start", reason.error);
      // Each try costs a message, or one bad key would be started for ever.
      actor.refuseFirst(reason);
    }
    if (actor.hasMail) return population.enter(this);
    actor.remove();
    this.#home.forget(this);
  }

  async #closeSession(): Promise<void> {
    const { session } = this;
    if (session === undefined) return;
    await session.writing;
    this.reportLostSave();
    this.#home.actors.clock.cancel(this.#passivation);
    this.#passivation = undefined;
    this.session = this.#instance = this.#work = undefined;
    this.bare = this.#handlers = this.#enqueuer = undefined;
    this.#queuedTurns?.instanceEnded();
    if (this.#alarmTurn?.ringing) this.#alarmTurn.cutOff(session.storedAlarm);
    // It may have been passed over for a change that the store then refused.
    else this.#home.alarms.expect(session.storedAlarm);
  }
}
