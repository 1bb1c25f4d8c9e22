// With virtual_actor.ts, all that a host of entities does to the engine.

import type { ActorBase, ActorClass } from "../actors/actor.ts";
import { ActorType, misspeltHooks } from "../actors/actor_type.ts";
import type { Activator, Cell } from "../actors/cell.ts";
import type { HeaderList } from "../actors/interceptor.ts";
import { Message } from "../actors/mailbox.ts";
import type { Asker } from "../records/address.ts";
import { spawnMethodFor } from "../records/class_name.ts";
import type { Method } from "../records/method.ts";
import type { DeadLetter, Logger } from "../records/reports.ts";
import type { ActorRef } from "../send/actor_ref.ts";
import type { Clock } from "../util/clock.ts";
import { type MailMeter, passOn, VirtualActor } from "./virtual_actor.ts";
import type { Thread } from "./thread.ts";

/** Milliseconds by which the system's time must differ from the engine's clock to have been changed. */
const LEAST_STEP = 100;

/** An actor, the parent, that passes its mail on to `VirtualActor`s of one class on its own core. */
export class VirtualActors {
  readonly clock: Clock;
  readonly random: () => number;
  readonly #thread: Thread;
  readonly #parent: Cell;
  readonly #type: ActorType;
  readonly #spawnMethod: Method;
  #nextFence: Promise<void> | undefined = undefined;

  /** `name` is the parent's, for logs. */
  constructor(thread: Thread, parent: Cell, Class: ActorClass, name: string) {
    const { caller, catalog, peers } = this.#thread = thread;
    this.clock = thread.clock;
    this.random = thread.random;
    this.#parent = parent;
    this.#type = new ActorType(Class, catalog);
    this.#spawnMethod = spawnMethodFor(catalog.nameOf(Class));
    parent.ensureScope().noteChildOn(peers.self);
    caller.labels.setName(parent.key, name);
    if (peers.self === 0) misspeltHooks(Class).forEach((warning) => this.log("warn", warning));
  }

  get Class(): ActorBase {
    return this.#type.Class as ActorBase;
  }

  /** Whether the parent is stopping, and they with it. */
  get ending(): boolean {
    return this.#parent.ending;
  }

  get engineStopping(): boolean {
    return this.#thread.deadlines.engineStopping;
  }

  /** Milliseconds for which work may go on once its actor has been told to stop. */
  get grace(): number {
    return this.#thread.deadlines.grace;
  }

  /** Whether `wallTime` may jump. A simulation's does not. */
  get timeMayStep(): boolean {
    return this.#thread.platform.repeatable !== true;
  }

  /** The system's time. The engine's clock is finer, but misses a suspend and ignores a step. */
  wallTime(): number {
    const steady = this.clock.now();
    const system = this.timeMayStep ? Date.now() : steady;
    return Math.abs(system - steady) < LEAST_STEP ? steady : system;
  }

  /** The running code's trace, for a message that is stored. */
  headers(): HeaderList | undefined {
    return this.#thread.interceptor?.inject();
  }

  /** What all threads know a class by; by default, that of these actors. */
  keyOf(Class: ActorBase = this.Class): string {
    return this.#thread.catalog.nameOf(Class).key;
  }

  add(name: string, activator: Activator, meter: MailMeter): VirtualActor {
    const { cells } = this.#thread;
    const cell = cells.add(this.#parent.key, 0, this.#spawnMethod);
    cells.setType(cell, this.#type);
    return new VirtualActor(this.#thread, this.#parent, cell, name, activator, meter);
  }

  log(level: keyof Logger, message: string, ...details: unknown[]): void {
    this.#thread.reporter.log(level, this.#parent, message, ...details);
  }

  /** Resolves when all that this thread has sent to itself so far is in the mailboxes. */
  fence(): Promise<void> {
    const { peers } = this.#thread;
    return this.#nextFence ??= Promise.resolve().then(() => {
      this.#nextFence = undefined;
      return peers.query(peers.self).ping();
    });
  }

  /** Who sent the message that the parent is handling. The end of that turn will not answer it. */
  takeAsker(): Asker {
    const { turns } = this.#thread;
    const asker = turns.askerOf(this.#parent)!;
    turns.handOver(this.#parent);
    return asker;
  }

  /** Whether it is an ask that has timed out, or been aborted. */
  isGivenUp(asker: Asker): boolean {
    const why = asker.ticket === 0 ? undefined : this.#thread.abandoned.whyAbandoned(asker);
    return why === "timeout" || why === "aborted";
  }

  answer({ sender, ticket }: Asker, method: Method, result: unknown): void {
    this.#thread.replies.result(sender, ticket, method, result);
  }

  reject({ sender, ticket }: Asker, error: unknown): void {
    this.#thread.replies.thrown(sender, ticket, error);
  }

  /** Sends a message to any actor, in the name of `asker`. */
  passOn(to: ActorRef, method: Method, args: unknown[], asker: Asker): void {
    passOn(this.#thread, to, method, args, asker);
  }

  /** Makes a dead letter for `whom`, and tells its asker. `problem` says why no method can take it. */
  bounce(whom: string, message: Message, reason: DeadLetter["reason"], problem?: string): void {
    this.#thread.runQueue.bounce(this.#parent.key, message, reason, problem, whom);
  }

  /** `bounce`, for a message that has not been in a mailbox. */
  refuse(
    whom: string,
    method: Method,
    args: unknown[],
    { sender, ticket }: Asker,
    reason: DeadLetter["reason"],
  ): void {
    this.bounce(whom, new Message(method, args, sender, ticket, 0, undefined, undefined), reason);
  }
}
