import type { ActorKey, Asker } from "../records/address.ts";
import { ACTORS, REVOCATIONS } from "../records/counters.ts";
import { exclusiveMethod, methodNamed } from "../records/method.ts";
import type { StopReason } from "../records/reports.ts";
import type { Replies } from "../send/replies.ts";
import type { Requests } from "../send/requests.ts";
import { isInterruption } from "../util/interruption.ts";
import { hasOnStop } from "./actor_type.ts";
import type { Cell } from "./cell.ts";
import type { CellTable } from "./cell_table.ts";
import { type FamilyParts, stopChildren } from "./family.ts";
import type { Reporter } from "./reporter.ts";
import type { RunQueue } from "./run_queue.ts";
import type { Timers } from "./timers.ts";
import type { Turn } from "./turn.ts";
import type { Turns } from "./turns.ts";
import type { Watches } from "./watches.ts";

const STOP = methodNamed("(stop)");
const STOPPING_CHILDREN = exclusiveMethod("(stopping children)");
const ON_STOP = exclusiveMethod("onStop");
/** Milliseconds between further interruptions of a handler that has gone on after the first. */
const INSIST_INTERVAL = 10;

const NOBODY: readonly Asker[] = [];
const RESOLVED = Promise.resolve();

export const STOPPED: StopReason = Object.freeze({ kind: "stopped" });

interface StopperParts extends FamilyParts {
  readonly row: Float64Array;
  readonly cells: CellTable;
  readonly turns: Turns;
  readonly runQueue: RunQueue;
  readonly replies: Replies;
  readonly requests: Requests;
  readonly reporter: Reporter;
  readonly timers: Timers;
  readonly watches: Watches;
}

/**
 * Ends instances of actors, and actors. The way of a plain stop uses `bind`: a closure anywhere in
 * a function costs an allocation at each call of it.
 */
export class Stopper {
  readonly #parts: StopperParts;

  constructor(parts: StopperParts) {
    this.#parts = parts;
  }

  /** Stops an actor after the mail that it has. A parent gives its `reason`, and insists. */
  request(cell: Cell, asker: Asker, reason: StopReason | undefined): void {
    this.#comply(cell, reason);
    if (cell.gone) this.#parts.replies.result(asker.sender, asker.ticket, STOP, undefined);
    else (cell.ensureExtras().stopRequests ??= []).push(asker);
  }

  #comply(cell: Cell, reason: StopReason | undefined, waited = false): void {
    const { clock, deadlines, runQueue } = this.#parts;
    if (!waited && cell.phase === "running" && cell.scope?.hasWorkToFinish) {
      // It goes on running meanwhile, since that work may need its mailbox.
      void cell.scope.finishWork(clock, deadlines.limit).then(
        this.#comply.bind(this, cell, reason, true),
      );
    } else if (reason !== undefined) void this.#dismiss(cell, reason);
    else if (!cell.hasMail && (cell.available || cell.phase === "suspended")) {
      this.stop(cell, STOPPED);
    } else runQueue.schedule(cell, STOP, { run: this.stop.bind(this, cell, STOPPED) });
  }

  /** Whether a stop that was asked for has no mail left to wait for. */
  isDue(cell: Cell): boolean {
    return cell.mailbox?.first?.method === STOP;
  }

  /** Stops an actor after its current handler. Waiting mail becomes dead letters. */
  stop(cell: Cell, reason: StopReason): void {
    if (cell.ending || cell.extras?.activator?.takesOver(reason)) return;
    const plain = cell.phase === "running" && this.#isPlain(cell);
    cell.phase = "stopping";
    cell.refresh();
    if (cell.extras?.grantedRoom) this.#parts.row[REVOCATIONS]++;
    this.#parts.runQueue.discard(cell);
    if (!plain) void this.#stopInSteps(cell, reason);
    else if (this.#parts.turns.isRunning(cell)) {
      RESOLVED.then(this.#stopPlain.bind(this, cell, reason));
    } else this.#stopPlain(cell, reason);
  }

  /** Ends the current instance, and keeps the actor and its mail for the next. */
  suspend(cell: Cell, reason: StopReason): Promise<void> {
    if (!cell.ending) cell.phase = "suspended";
    cell.refresh();
    return this.#retire(cell, reason);
  }

  /** Makes sure that the current handler does not hold up a stop or restart for ever. */
  async hurry(cell: Cell, grace: number): Promise<void> {
    const { clock, deadlines, requests, turns } = this.#parts;
    const turn = cell.turn;
    // These have limits of their own.
    if (turn === undefined || turn.method === ON_STOP || turn.method === STOPPING_CHILDREN) return;
    await clock.within(grace, turn.ended);
    if (cell.turn !== turn) return;
    const scope = cell.ensureScope();
    const interrupt = (): void => {
      const waiting = requests.awaitedBy(cell, 1).length > 0 ||
        scope.sleeps?.values().some((sleep) => sleep.turn === turn.mark);
      // Its last wait has only just ended, or it awaits something that cannot be interrupted.
      scope.owesInterruption = waiting ? undefined : turn;
      turns.outside(() => scope.abort());
      requests.interrupt(cell);
    };
    // From the alarm itself, before the answers of that pass can end the wait that it is in.
    const insist = (): void => {
      if (cell.turn !== turn) return;
      interrupt();
      alarm = clock.after(INSIST_INTERVAL, insist);
    };
    interrupt();
    void scope.closeResources();
    let alarm = clock.after(scope.owesInterruption ? deadlines.grace : deadlines.respite, insist);
    await clock.within(deadlines.limit, turn.ended);
    clock.cancel(alarm);
    if (cell.turn !== turn) return;
    // Its `onStop` would overlap with the handler that is still there.
    cell.instance = undefined;
    this.#abandon(cell, turn);
  }

  /** The children of `parent` that run code when they stop. Entities have no order to stop in. */
  withCleanUp(parent: ActorKey): Cell[] {
    return this.#parts.cells.childrenOf(parent)
      .filter((cell) => cell.extras?.activator === undefined && hasCleanUp(cell));
  }

  /** Stops the children of `parent` that have no mail to handle. Gives those not yet gone. */
  stopIdleChildren(parent: ActorKey, reason: StopReason): ActorKey[] {
    const children = this.#parts.cells.childrenOf(parent);
    // The `onStop` of many entities in a row would block the core, so each of those gets a request.
    for (const cell of children) {
      if (cell.idle && !(cell.extras?.activator && hasCleanUp(cell))) this.stop(cell, reason);
    }
    return children.filter((cell) => cell.phase !== "gone").map((cell) => cell.key);
  }

  async #dismiss(cell: Cell, reason: StopReason): Promise<void> {
    const { clock, runQueue, deadlines } = this.#parts;
    // An engine that stops has already given the mail its time.
    let grace = reason.kind === "shutdown" ? 0 : deadlines.grace;
    if (grace > 0 && !cell.idle && !cell.ending && cell.phase !== "suspended") {
      const { promise, resolve } = Promise.withResolvers<void>();
      const run = (): void => resolve(this.stop(cell, reason));
      runQueue.schedule(cell, STOP, { run, drop: resolve });
      if (!await clock.within(grace, promise)) grace = 0;
    }
    this.stop(cell, reason);
    await this.hurry(cell, grace);
  }

  /** Whether the steps of a stop would find nothing to do, its handler and children apart. */
  #isPlain({ extras, instance, scope }: Cell): boolean {
    return extras?.name === undefined && extras?.retiring === undefined &&
      scope?.isQuiet !== false &&
      instance !== undefined && !hasOnStop(instance);
  }

  /** The steps cost ten times what the rest of a brief actor's life does. */
  #stopPlain(cell: Cell, reason: StopReason): void {
    if (cell.turn !== undefined) {
      cell.turn.ensureExtras().onEnd = this.#stopPlain.bind(this, cell, reason);
      return;
    }
    if (!this.#isPlain(cell) || this.#mayHaveChildren(cell)) {
      return void this.#stopInSteps(cell, reason);
    }
    cell.scope?.close();
    this.#closeInstance(cell);
    this.#remove(cell, reason);
  }

  #mayHaveChildren({ key, scope }: Cell): boolean {
    const { cells, peers } = this.#parts;
    const threads = scope?.childThreads;
    if (threads === undefined) return false;
    return threads.length > 1 || threads[0] !== peers.self ||
      scope!.childrenStarted !== scope!.childrenSpawned || cells.hasChildren(key);
  }

  async #stopInSteps(cell: Cell, reason: StopReason): Promise<void> {
    const { peers } = this.#parts;
    await this.#retire(cell, reason);
    const name = cell.extras?.name;
    // Whoever hears that it is gone must find its name free.
    if (name !== undefined) await peers.query(peers.main).releaseName(name, cell.key).catch(ignore);
    this.#remove(cell, reason);
  }

  #retire(cell: Cell, reason: StopReason): Promise<void> {
    return cell.ensureExtras().retiring ??= this.#windDown(cell, reason);
  }

  async #windDown(cell: Cell, reason: StopReason): Promise<void> {
    const { clock, deadlines, turns } = this.#parts;
    // The handler that asked for this may still be on the stack.
    await undefined;
    await cell.extras!.starting;
    await cell.turn?.ended;
    const scope = cell.ensureScope();
    scope.endTimers();
    if (scope.hasWorkToFinish) {
      scope.resources!.forEach((resource) => resource.turnsEnded?.());
      // A restart must not wait long for the work of an instance that has failed.
      await scope.finishWork(clock, reason.kind === "stopped" ? deadlines.limit : deadlines.grace);
    }
    if (cell.hasDetached) {
      // A reentrant actor's handlers are mail already sent. Other code gets a moment to return.
      const grace = cell.type!.reentrant && reason.kind === "stopped" ? deadlines.grace : 0;
      await clock.within(grace, Promise.all([...scope.detached!].map((turn) => turn.ended)));
    }
    await this.#stopChildren(cell, reason);
    // First, or a generator would be interrupted again in the `finally` that the abort sent it to.
    for (const turn of [...scope.detached ?? []]) turns.abandon(cell, turn);
    turns.outside(() => scope.abort());
    await this.#runOnStop(cell, reason);
    // `onStop` may have spawned more.
    await this.#stopChildren(cell, reason);
    scope.close();
    if (scope.resources?.size && !await clock.within(deadlines.limit, scope.closeResources())) {
      scope.resources.forEach((resource) => resource.abort());
    }
    this.#closeInstance(cell);
  }

  async #stopChildren(cell: Cell, reason: StopReason): Promise<void> {
    const scope = cell.scope!;
    const theirs = reason.kind === "shutdown" ? reason : STOPPED;
    if (!this.#mayHaveChildren(cell)) return;
    scope.refusesChildren = true;
    // As a turn, so that a child which waits for this very stop is found to be a deadlock.
    const stop = (): Promise<void> => stopChildren(this.#parts, cell, theirs);
    await this.#parts.turns.call(cell, STOPPING_CHILDREN, stop, undefined, undefined);
    scope.childThreads = undefined;
    scope.refusesChildren = false;
  }

  async #runOnStop(cell: Cell, reason: StopReason): Promise<void> {
    const { clock, deadlines, reporter, turns } = this.#parts;
    const { instance } = cell;
    if (instance === undefined || !hasOnStop(instance)) return;
    const report = (error: unknown): void => {
      if (!isInterruption(error)) reporter.log("error", cell, "onStop failed", error);
    };
    cell.scope!.cleaningUp = true;
    try {
      turns.call(cell, ON_STOP, () => instance.onStop(reason), undefined, undefined)?.catch(report);
    } catch (error) {
      report(error);
    }
    const turn = cell.turn;
    while (turn !== undefined && !await clock.within(deadlines.limit, turn.ended)) {
      if (deadlines.engineStopping || !cell.extras?.activator?.saving) {
        return this.#abandon(cell, turn);
      }
    }
  }

  #abandon(cell: Cell, turn: Turn): void {
    const { deadlines, peers, reporter, turns } = this.#parts;
    const method = turn.method.name;
    reporter.log("error", cell, `${method} has not ended in time, and is left behind`);
    if (deadlines.engineStopping) {
      peers.notify(peers.main).didNotStop(`${cell.label} on core ${peers.self}, in ${method}`);
    }
    turns.abandon(cell, turn);
  }

  #closeInstance(cell: Cell): void {
    const { requests, timers, watches } = this.#parts;
    timers.stopTicking(cell);
    watches.endAll(cell);
    requests.closeFor(cell);
    cell.instance = cell.scope = undefined;
    cell.incarnation++;
  }

  #remove(cell: Cell, reason: StopReason): void {
    const { cells, peers, replies, row, watches } = this.#parts;
    cell.phase = "gone";
    cells.remove(cell);
    watches.announce(cell, reason);
    const spawnRequest = cell.extras?.spawnRequest;
    if (spawnRequest !== undefined) {
      const { sender, ticket } = spawnRequest;
      if (reason.kind === "failed") replies.thrown(sender, ticket, reason.error);
      else replies.stopped(sender, ticket);
    }
    for (const { sender, ticket } of cell.extras?.stopRequests ?? NOBODY) {
      replies.result(sender, ticket, STOP, undefined);
    }
    if (row[ACTORS] === 0) peers.notify(peers.main).coreEmptied();
  }
}

function hasCleanUp({ instance, scope }: Cell): boolean {
  return instance === undefined || scope?.childThreads !== undefined ||
    scope?.hasWorkToFinish === true || hasOnStop(instance);
}

function ignore(): void {}
