// With virtual_actors.ts, all that a host of entities does to the engine.

import { hasOnStop, type Instance } from "../actors/actor_type.ts";
import type { Activator, Cell } from "../actors/cell.ts";
import type { HeaderList, Interception } from "../actors/interceptor.ts";
import { Mailbox, type Message, type Task } from "../actors/mailbox.ts";
import { closedScope } from "../actors/scope.ts";
import { STOPPED } from "../actors/stopper.ts";
import { transfer } from "../codec/transfer.ts";
import { walk } from "../codec/unsendable.ts";
import { type ActorKey, type Asker, keyOfThread, type Place } from "../records/address.ts";
import { HANDLED } from "../records/counters.ts";
import { type Method, methodNamed } from "../records/method.ts";
import { RESULT } from "../records/record.ts";
import type { Logger, StopReason } from "../records/reports.ts";
import { gather } from "../records/services.ts";
import { ActorRef } from "../send/actor_ref.ts";
import { Flow, windowFor } from "../send/flow.ts";
import { runIn } from "../util/async_context.ts";
import type { Thread } from "./thread.ts";

const MARKER = methodNamed("(end of mail)");

/** By parent: who is shown each result that `answerAfter` sends from outside its turn. */
export const resultChecks: WeakMap<object, { check(method: string, result: unknown): void }> =
  new WeakMap();

/** Counts the mail that waits in many mailboxes. Both numbers are negative for mail that leaves. */
export interface MailMeter {
  /** `weight` is one for each message, and one more for each KiB. */
  count(messages: number, weight: number): void;
}

class MeteredMailbox extends Mailbox {
  readonly #meter: MailMeter;

  constructor(meter: MailMeter) {
    super();
    this.#meter = meter;
  }

  override push(message: Message): void {
    super.push(message);
    this.#meter.count(message.task === undefined ? 1 : 0, message.weight);
  }

  override shift(): Message | undefined {
    const message = super.shift();
    if (message !== undefined) {
      this.#meter.count(message.task === undefined ? -1 : 0, -message.weight);
    }
    return message;
  }
}

/**
 * An actor whose instances come and go as its `Activator` says, while the mail stays in its mailbox,
 * as in a restart. So a stop needs no second queue, and the deadlock detector sees all who wait.
 */
export class VirtualActor {
  killed = false;
  readonly #thread: Thread;
  readonly #cell: Cell;
  readonly #ref: ActorRef;

  /** It has no instance at first. `name` is for logs and deadlocks. */
  constructor(
    thread: Thread,
    parent: Cell,
    cell: Cell,
    name: string,
    activator: Activator,
    meter: MailMeter,
  ) {
    this.#thread = thread;
    this.#cell = cell;
    this.#ref = new ActorRef(parent, cell.address, cell.generation);
    const extras = cell.ensureExtras();
    extras.activator = activator;
    // It is not claimed, so it is taken off before the actor stops.
    extras.name = name;
    extras.mailWatched = true;
    cell.mailbox = new MeteredMailbox(meter);
    cell.phase = "suspended";
  }

  get key(): ActorKey {
    return this.#cell.key;
  }

  get starting(): boolean {
    return this.#cell.phase === "starting";
  }

  get running(): boolean {
    return this.#cell.phase === "running";
  }

  /** Whether the actor itself is stopping, or gone. */
  get ending(): boolean {
    return this.#cell.ending;
  }

  /** Whether an instance is there, or is being made. */
  get inhabited(): boolean {
    return !this.#cell.gone && (this.#cell.instance !== undefined || this.starting);
  }

  get instance(): Instance | undefined {
    return this.#cell.instance;
  }

  /** For a stand-in that the activator finds it needs after the start. */
  set instance(standIn: Instance) {
    this.#cell.instance = standIn;
  }

  /** Who sent the message that the running code handles, unless that has let go of the mailbox. */
  get asker(): Asker | undefined {
    return this.#thread.turns.askerOf(this.#cell);
  }

  get hasMail(): boolean {
    return this.#cell.hasMail;
  }

  /** Whether the activator hears of all mail, at the price of the fast path. It does at first. */
  get watched(): boolean {
    return this.#cell.extras!.mailWatched;
  }

  set watched(watched: boolean) {
    this.#cell.extras!.mailWatched = watched;
    this.#cell.refresh();
  }

  /** Whether so much mail waits that a Ref's `ready()` would wait too. */
  get backlogged(): boolean {
    return this.#cell.mailbox!.weight >= windowFor(Infinity);
  }

  /** Its own ref to its parent. */
  get parent(): ActorRef {
    return this.hold(this.#ref.holder);
  }

  /** Its own ref to an actor, whose messages have it as their sender. */
  hold({ address, generation }: Place): ActorRef {
    return this.#cell.refTo(address, generation);
  }

  /** See `Cell.isWorking`. */
  isWorking(patience: number): boolean {
    return this.#cell.isWorking(patience);
  }

  /** Gives `undefined` at once if it has no children. */
  childrenWork(patience: number): Promise<boolean> | undefined {
    const { key, scope } = this.#cell;
    return scope?.childThreads &&
      gather(
        this.#thread.peers,
        scope.childThreads,
        (each) => each.hasWorkingChildren(key, patience),
      )
        .then((answers) => answers.includes(true));
  }

  log(level: keyof Logger, message: string, ...details: unknown[]): void {
    this.#thread.reporter.log(level, this.#cell, message, ...details);
  }

  /** Calls `take` when an instance gets the value that is being decoded for this actor. */
  onHandOver(take: () => void): void {
    this.#thread.handles.onHandOver(take);
  }

  /** Tells an inspector that it is about to get work. */
  expectWork(name: string): void {
    this.#thread.turns.tracker?.expect(this.#cell, name);
  }

  /**
   * Sends it a message in the name of `asker`. That is in the mailbox after the next `fence`. One
   * that is `permitted` is exempt from the limits.
   */
  send(method: Method, args: unknown[], asker: Asker, permitted: boolean): void {
    if (permitted) (this.#ref.route.flow ??= new Flow()).grant(1, 0);
    passOn(this.#thread, this.#ref, method, args, asker);
  }

  /** Has a task run behind the waiting mail. `asker` is whoever waits for that. */
  schedule(method: Method, task: Task, asker?: Asker): void {
    this.#thread.runQueue.schedule(this.#cell, method, task, asker);
  }

  /** Runs code from a task as a turn, in which a throw fails the instance. */
  perform(method: Method, code: () => unknown): void {
    this.#thread.turns.perform(this.#cell, method, code);
  }

  /** Likewise, as a told message that has come from `queue`, in the trace that `headers` tell of. */
  handle(method: Method, code: () => unknown, queue: string, headers?: HeaderList): void {
    const { interceptor, row, turns } = this.#thread;
    const call = { args: [], sender: keyOfThread(this.#thread.self), ticket: 0 };
    const context = headers && interceptor?.extract(headers, queue);
    const metadata = context && runIn(context, () => interceptor!.outgoing());
    row[HANDLED]++;
    if (metadata === undefined) return turns.run(this.#cell, method, call, code);
    turns.runIntercepted(this.#cell, method, call, code, interceptor!.incoming(metadata.value));
  }

  /** Lets the running code go on without the mailbox. */
  free(): void {
    this.#thread.turns.free(this.#cell);
  }

  /** A copy by the rules of a message, into which streams and sockets move. */
  copyOf(value: unknown): unknown {
    if (typeof value !== "object" || value === null) return value;
    return this.#thread.copyArguments([value], this.#cell, true)[0];
  }

  /**
   * Takes over the answer to the `asker`, and gives it a copy's value once `barrier` has resolved, or
   * else its error. That does not depend on the instance, which may have ended by then.
   */
  answerAfter(barrier: Promise<unknown>, method: Method, copy: unknown): void {
    const { replies, turns } = this.#thread;
    const { sender, ticket } = this.asker!;
    resultChecks.get(this.#ref.holder)?.check(method.name, copy);
    this.sendAfter(barrier, [copy], () => replies.send(RESULT, sender, ticket, method, copy));
    turns.handOver(this.#cell);
  }

  /** Calls `send`, which sends `copies`, once `barrier` has resolved. The `asker` gets any error. */
  sendAfter(barrier: Promise<unknown>, copies: unknown[], send: () => void): void {
    const { sender, ticket } = this.asker!;
    barrier.then(() => sendAgain(copies, send))
      .catch((error) => ticket > 0 && this.#thread.replies.thrown(sender, ticket, error));
  }

  /** Waits for `until` as a sleep would. Without an instance, that is interrupted at once. */
  wait(until: Promise<void>, hasInstance: boolean): Promise<void> {
    const scope = hasInstance ? this.#cell.ensureScope() : closedScope();
    return this.#thread.timers.sleep(this.#cell, scope, Infinity, until);
  }

  /** Makes an instance, once its arguments are `prepared`. */
  start(prepared: Promise<unknown[]>, onFailure: (error: unknown) => void): void {
    void this.#thread.starter.restart(this.#cell, onFailure, prepared);
  }

  /** Ends the instance after its handler. The mail waits for the next. */
  suspend(reason: StopReason): Promise<void> {
    return this.#thread.stopper.suspend(this.#cell, reason);
  }

  /** Interrupts the handler that holds up a `suspend`: now, or after the usual time. */
  hurry(now: boolean): void {
    const { deadlines, stopper, turns } = this.#thread;
    const { hasDetached, scope, type } = this.#cell;
    // A reentrant actor's handlers would get a grace period first.
    if (now && hasDetached && type!.reentrant) turns.outside(() => scope!.abort());
    void stopper.hurry(this.#cell, now ? 0 : deadlines.limit);
  }

  /**
   * For `takesOver`, if the activator lets the stop go ahead. The actor is not gone until what `flush`
   * gives after the end of the instance has settled, however long that takes.
   */
  letStop(reason: StopReason, flush: () => Promise<void> | undefined): void {
    const { extras, idle, instance } = this.#cell;
    extras!.name = undefined;
    const isQuiet = idle && !hasOnStop(instance!) && flush() === undefined;
    if (!isQuiet) extras!.retiring = this.suspend(reason).then(flush);
  }

  /** For a simulated crash: none of its code runs again, and it answers nobody. Its mail waits. */
  kill(): void {
    const { requests, timers, turns } = this.#thread;
    const cell = this.#cell;
    this.killed = true;
    cell.phase = "suspended";
    cell.instance = cell.extras!.activator = cell.extras!.name = undefined;
    cell.refresh();
    cell.scope?.silence();
    timers.stopTicking(cell);
    requests.dropFor(cell);
    for (const turn of [...cell.turn ? [cell.turn] : [], ...cell.scope?.detached ?? []]) {
      turn.ticket = 0;
      turn.ensureExtras().cancel = undefined;
      turns.abandon(cell, turn);
    }
  }

  /** Stops an actor that has been killed, and drops its mail. */
  bury(): void {
    this.takeMail(({ arrivals }) => arrivals?.forEach((arrival) => arrival.discard()));
    this.remove();
  }

  /** Stops an actor that is suspended, and has no mail. */
  remove(): void {
    const extras = this.#cell.extras!;
    extras.activator = extras.name = undefined;
    this.#thread.stopper.stop(this.#cell, STOPPED);
  }

  /**
   * Resolves when it has handled its mail, and has had `grace` milliseconds for what goes on beside
   * that, such as the pending promises that `work` gives.
   */
  async finish(grace: number, work: () => Promise<unknown>[]): Promise<void> {
    const { clock } = this.#thread;
    const cell = this.#cell;
    await this.#behindMail();
    // It may go on sending to itself for ever.
    const end = clock.now() + grace;
    while (cell.hasDetached || cell.hasMail || cell.turn || work().length > 0) {
      const ends = [...cell.scope?.detached ?? []].map((turn) => turn.ended);
      const idle = Promise.allSettled([this.#behindMail(), ...ends, ...work()]);
      if (clock.now() >= end || !await clock.within(end - clock.now(), idle)) break;
    }
  }

  /** Empties the mailbox. `take` must see to it that each message is answered. */
  takeMail(take: (message: Message) => void): void {
    const { runQueue, turns } = this.#thread;
    for (let message; (message = runQueue.takeFrom(this.#cell)) !== undefined;) {
      // It goes on in its own trace, and not in that of whoever takes it.
      const context = (message.interception as Interception | undefined)?.context ?? turns.context;
      if (message.task === undefined) runIn(context, take.bind(undefined, message));
      else message.task.drop?.();
    }
  }

  /** Makes a dead letter of the oldest message, because no instance has started. */
  refuseFirst(reason: StopReason): void {
    const { replies, reporter, runQueue } = this.#thread;
    const { key } = this.#cell;
    const message = runQueue.takeFrom(this.#cell);
    if (message === undefined || message.task !== undefined) return message?.task?.drop?.();
    if (reason.kind !== "failed" || message.ticket === 0) {
      return runQueue.bounce(key, message, "stopped");
    }
    // Its asker is better served by the cause than by a refusal.
    message.arrivals?.forEach((arrival) => arrival.discard());
    reporter.deadLetter(key, message, "stopped");
    replies.thrown(message.sender, message.ticket, reason.error);
  }

  #behindMail(): Promise<void> | undefined {
    if (!this.hasMail && this.#cell.turn === undefined) return undefined;
    return new Promise((run) => this.schedule(MARKER, { run, drop: run }));
  }
}

/** Sends on a message that has arrived, in its sender's name. */
export function passOn(
  { caller }: Thread,
  to: ActorRef,
  method: Method,
  args: unknown[],
  asker: Asker,
): void {
  sendAgain(args, () => caller.passOn(to, method, args, asker));
}

/** Calls `send`, for values that have been received. */
function sendAgain(values: unknown[], send: () => void): void {
  try {
    send();
  } catch (error) {
    // A port moves only if it is marked each time. Looking for one first would slow every call.
    const ports = [...walk(values, String)].filter(([, value]) => value instanceof MessagePort);
    if (ports.length === 0) throw error;
    for (const [, port] of ports) transfer(port as MessagePort);
    send();
  }
}
