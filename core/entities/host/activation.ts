import type { Cell, Keeper } from "../../actors/cell.ts";
import type { Message, Task } from "../../actors/mailbox.ts";
import { STOPPED } from "../../actors/stopper.ts";
import { methodNamed } from "../../records/method.ts";
import type { StopReason } from "../../records/reports.ts";
import { gather } from "../../records/services.ts";
import { ActorRef } from "../../send/actor_ref.ts";
import type { Thread } from "../../thread/thread.ts";
import type { Alarms } from "./alarms.ts";
import { titleOf } from "../keys.ts";
import type { Population, Resident } from "./population.ts";
import { failure, Session, type SessionOwner } from "../commit/session.ts";
import type { Store } from "../stores/store.ts";

const ON_ALARM = methodNamed("onAlarm");

/** What the activations of one host share. */
export interface Home {
  readonly thread: Thread;
  /** The host's own actor, which is their parent. */
  readonly cell: Cell;
  readonly name: string;
  readonly args: unknown[];
  readonly store: Store;
  readonly population: Population;
  readonly alarms: Alarms;
  /** Resolves when all that this thread has sent to itself so far is in the mailboxes. */
  fence(): Promise<void>;
  /** The key's cell is gone, and its writes are over. */
  forget(activation: Activation): void;
}

/** How a host gives up a key. */
interface Departure {
  /** Whether another host may have it already. */
  readonly lost: boolean;
  readonly mail: PromiseWithResolvers<Message[]>;
}

/**
 * One key's cell, from the first message until its mailbox is empty and no instance is left.
 *
 * Instances come and go inside the cell while the mail stays in it, as in a restart. So a stop
 * needs no second queue, and the deadlock detector sees all who wait.
 */
export class Activation implements Keeper, Resident, SessionOwner {
  list: object | undefined = undefined;
  older: Resident | undefined = undefined;
  younger: Resident | undefined = undefined;
  usedAt = 0;
  /** Counts the messages sent to the cell, to tell whether any is still on its way. */
  forwarded = 0;
  /** The current instance's. */
  session: Session | undefined = undefined;
  readonly ref: ActorRef;
  readonly #home: Home;
  #alarm: "quiet" | "queued" | "ringing" = "quiet";
  /** Set while an instance ends, until it is decided what follows. */
  #retiring = false;
  #departure: Departure | undefined = undefined;

  constructor(home: Home, readonly key: string, readonly cell: Cell) {
    this.#home = home;
    this.ref = new ActorRef(home.cell, cell.address, cell.generation);
    const extras = cell.ensureExtras();
    extras.keeper = this;
    // For logs and deadlocks. It is not claimed, so it is taken off before the cell stops.
    extras.name = key;
    cell.phase = "suspended";
  }

  get title(): string {
    return titleOf(this.key, this.#home.name);
  }

  get busy(): boolean {
    return this.cell.working || this.session!.writing !== undefined;
  }

  /** Makes an instance. Settles when the store has done its part. */
  start(): Promise<unknown> {
    const { args, store, thread } = this.#home;
    // Until its first message is in the mailbox, the instance would pass for idle. This also lets
    // the others work between two starts, however fast the store is.
    const arrived = this.#home.fence();
    const prepared = store.load(this.key).then(async (loaded) => {
      await arrived;
      this.session = new Session(this, store, loaded);
      return args;
    }).catch((cause) => Promise.reject(failure(`load ${this.title}`, cause)));
    const onFailure = (error: unknown): void => this.#replace({ kind: "failed", error });
    void thread.starter.restart(this.cell, onFailure, prepared);
    return prepared;
  }

  stop(): void {
    const threads = this.cell.scope?.childThreads;
    if (threads === undefined) this.#replace(STOPPED);
    else void this.#stopUnlessChildrenWork(threads);
  }

  takesOver(reason: StopReason): boolean {
    if (!this.#home.cell.ending) {
      this.#replace(reason);
      return true;
    }
    this.cell.extras!.name = undefined;
    this.#home.population.leave(this);
    return false;
  }

  /** Ends the instance after its handler, and gives the mail that it has not begun. */
  depart(lost: boolean): Promise<Message[]> {
    const { deadlines, stopper } = this.#home.thread;
    const mail = this.#departure?.mail ?? Promise.withResolvers();
    this.#departure = { lost: lost || this.#departure?.lost === true, mail };
    this.#replace(STOPPED);
    void stopper.hurry(this.cell, lost ? 0 : deadlines.limit);
    return mail.promise;
  }

  /** Has `onAlarm` run behind the waiting mail, if it is still due by then. */
  ring(): void {
    if (this.#alarm !== "quiet") return;
    this.#alarm = "queued";
    const task: Task = {
      run: () => this.#runAlarm(),
      drop: () => {
        this.#alarm = "quiet";
        this.#home.alarms.retry(this.key);
      },
    };
    this.#home.thread.runQueue.schedule(this.cell, ON_ALARM, task);
  }

  objectionTo(session: Session): string | undefined {
    if (this.#departure?.lost) return "this instance has lost its key";
    const isCurrent = session === this.session && !this.cell.gone &&
      (this.cell.instance !== undefined || this.cell.phase === "starting");
    return isCurrent ? undefined : "this instance has stopped";
  }

  saveFailed(error: Error): void {
    const { reporter } = this.#home.thread;
    reporter.log("error", this.cell, "A save failed, so the instance is replaced", error);
    this.#replace({ kind: "failed", error });
  }

  alarmWritten(time: number | undefined, surely: boolean): void {
    if (surely) this.#home.alarms.settle(this.key);
    this.#home.alarms.expect(time);
  }

  #runAlarm(): void {
    const { alarms, thread: { clock, turns } } = this.#home;
    const { cell } = this;
    const session = this.session!;
    this.#alarm = "quiet";
    if ((session.alarm ?? Infinity) > clock.now()) {
      alarms.settle(this.key);
      return alarms.expect(session.alarm);
    }
    this.#alarm = "ringing";
    const instance = cell.instance!;
    turns.perform(cell, ON_ALARM, async () => {
      await session.ring(() => instance.onAlarm());
      if (session !== this.session) return;
      this.#alarm = "quiet";
      // One that was set meanwhile may have come due, and found this one ringing.
      alarms.expect(session.alarm);
    });
  }

  /** A child may be doing a caller's work, as after a `forward`. */
  async #stopUnlessChildrenWork(threads: number[]): Promise<void> {
    const { population, thread: { peers } } = this.#home;
    const { cell, forwarded, session } = this;
    population.leave(this);
    const answers = await gather(peers, threads, (each) => each.hasWorkingChildren(cell.key));
    if (session !== this.session || cell.phase !== "running") return;
    if (answers.includes(true) || forwarded !== this.forwarded || this.busy) population.keep(this);
    else this.#replace(STOPPED);
  }

  #replace(reason: StopReason): void {
    if (this.#retiring || this.cell.ending) return;
    this.#retiring = true;
    this.#home.population.leave(this);
    void this.#retire(reason, this.cell.phase === "starting");
  }

  async #retire(reason: StopReason, unstarted: boolean): Promise<void> {
    const { population, thread } = this.#home;
    const { cell } = this;
    await thread.stopper.suspend(cell, reason);
    await this.#closeSession();
    for (let sent = -1; sent !== this.forwarded;) {
      sent = this.forwarded;
      await this.#home.fence();
      if (cell.hasMail && this.#departure === undefined) break;
    }
    this.#retiring = false;
    if (this.#departure !== undefined) this.#departure.mail.resolve(this.#takeMail());
    // Each try costs a message, or one bad key would be started for ever.
    else if (unstarted) this.#refuseFirst(reason);
    if (cell.hasMail) return population.enter(this);
    cell.extras!.keeper = cell.extras!.name = undefined;
    thread.stopper.stop(cell, STOPPED);
    this.#home.forget(this);
  }

  async #closeSession(): Promise<void> {
    const { alarms, thread: { clock } } = this.#home;
    const { session } = this;
    if (session === undefined) return;
    await session.writing;
    this.session = undefined;
    const alarm = session.storedAlarm;
    // It may have been passed over for a change that the store then refused.
    if (this.#alarm !== "ringing") return alarms.expect(alarm);
    this.#alarm = "quiet";
    if ((alarm ?? Infinity) <= clock.now()) alarms.retry(this.key);
  }

  #takeMail(): Message[] {
    const { runQueue } = this.#home.thread;
    const mail: Message[] = [];
    for (let message; (message = runQueue.takeFrom(this.cell)) !== undefined;) {
      if (message.task === undefined) mail.push(message);
      else message.task.drop?.();
    }
    return mail;
  }

  #refuseFirst(reason: StopReason): void {
    const { replies, reporter, runQueue } = this.#home.thread;
    const message = runQueue.takeFrom(this.cell);
    if (reason.kind === "failed") reporter.log("error", this.cell, "Could not start", reason.error);
    if (message === undefined || message.task !== undefined) return message?.task?.drop?.();
    if (reason.kind !== "failed" || message.ticket === 0) {
      return runQueue.bounce(this.cell.key, message, "stopped");
    }
    // Its asker is better served by the cause than by a refusal.
    message.arrivals?.forEach((arrival) => arrival.discard());
    reporter.deadLetter(this.cell.key, message, "stopped");
    replies.thrown(message.sender, message.ticket, reason.error);
  }
}
