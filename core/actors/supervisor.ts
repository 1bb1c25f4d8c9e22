import { type ActorKey, isActor, threadOf } from "../records/address.ts";
import { RESTARTS } from "../records/counters.ts";
import type { StopReason } from "../records/reports.ts";
import type { Child, Peers } from "../records/services.ts";
import type { Clock } from "../util/clock.ts";
import { isInterruption } from "../util/interruption.ts";
import type { Cell } from "./cell.ts";
import type { CellTable } from "./cell_table.ts";
import { describeChild, findChildren } from "./family.ts";
import type { Reporter } from "./reporter.ts";
import type { Starter } from "./starter.ts";
import type { StopDeadlines } from "./stop_deadlines.ts";
import { STOPPED, type Stopper } from "./stopper.ts";

const CHILD = "a child";
/** Without it, the log would not explain why one child has ended a whole server. */
const UNSUPERVISED_PARENT = ", and all its children with it. That child ran out of restarts, and " +
  "this actor is not supervised, so nothing restarts it and the failure goes no higher. Spawn this " +
  "actor with supervise: {}, or the child with supervise: { escalate: false }";

/** Hears who waits for whom in the restart of a group, since a deadlock can run through one. */
export interface GroupObserver {
  suspended(member: Cell): void;
  /** The restart for `member` waits until the `earlier` ones of its group are over. */
  behind(parent: ActorKey, member: ActorKey, earlier: Promise<void> | undefined): Promise<void>;
  /** The restart of `group` waits for `member` until `step` settles. */
  during<T>(parent: Cell, group: ActorKey[], member: ActorKey, step: Promise<T>): Promise<T>;
}

interface SupervisorParts {
  readonly groupWaits: GroupObserver;
  readonly row: Float64Array;
  readonly peers: Peers;
  readonly clock: Clock;
  readonly random: () => number;
  readonly deadlines: StopDeadlines;
  readonly cells: CellTable;
  readonly reporter: Reporter;
  readonly starter: Starter;
  readonly stopper: Stopper;
}

/**
 * Decides what follows a failure. A child's own thread counts its restarts, and restarts it alone;
 * its parent's thread leads the restart of a group. Neither needs the parent's mailbox.
 */
export class Supervisor {
  readonly #parts: SupervisorParts;
  readonly #backoffs = new Set<() => void>();
  /** Actors that have failed when a restart had already begun to end their instance. */
  readonly #failedLate = new WeakSet<Cell>();

  constructor(parts: SupervisorParts) {
    this.#parts = parts;
  }

  /** `what` says what failed, for the log. */
  fail(cell: Cell, what: string, error: unknown): void {
    const { clock, deadlines, peers, random, reporter, stopper } = this.#parts;
    const log = (outcome: string): void =>
      reporter.log("error", cell, `${what} failed${outcome}`, error);
    if (cell.ending || cell.phase === "suspended") {
      if (isInterruption(error) || (error && error === cell.extras?.activator?.reported)) return;
      this.#failedLate.add(cell);
      return log("");
    }
    // A stopping engine ends long sleeps early. The handler is over, and the actor is sound.
    if (isInterruption(error) && deadlines.engineStopping && cell.phase === "running") return;

    const reason: StopReason = { kind: "failed", error };
    const policy = cell.extras?.policy;
    const delay = policy?.delayAfterFailure(clock.now(), random());
    // Such a stop waits for an instance that has started, and none may ever.
    if (policy === undefined || (cell.phase === "starting" && stopper.isDue(cell))) {
      const advice = policy === undefined && what === CHILD ? UNSUPERVISED_PARENT : "";
      log(
        cell.extras?.activator ? ", so the instance is replaced" : `, so the actor stops${advice}`,
      );
      stopper.stop(cell, reason);
    } else if (delay === undefined) {
      const { escalate, maxRestarts, within } = policy.supervision;
      const escalation = isActor(cell.parent) ? "its parent fails" : "the engine stops";
      const outcome = escalate ? escalation : "the actor stops";
      log(` after the ${maxRestarts} restarts allowed in ${within} ms, so ${outcome}`);
      if (escalate) this.#failParent(cell, error);
      stopper.stop(cell, reason);
    } else {
      log(`, so the actor restarts${delay > 0 ? ` in ${Math.round(delay)} ms` : ""}`);
      const suspended = stopper.suspend(cell, reason);
      if (policy.supervision.strategy === "one-for-one") {
        void suspended.then(() => this.#backOff(delay)).then(() => this.resume(cell.key));
      } else {
        this.#parts.groupWaits.suspended(cell);
        // Until its first start is over, it does not count as one of the group.
        void Promise.resolve(cell.extras!.starting).then(() =>
          peers.notify(threadOf(cell.parent)).restartGroup(cell.parent, cell.key, delay)
        );
      }
    }
    // The failure may have come from a child, or from code beside the current handler.
    void stopper.hurry(cell, deadlines.grace);
  }

  escalate(parent: ActorKey, error: unknown): void {
    const cell = this.#parts.cells.find(parent);
    if (cell?.phase === "running" || cell?.phase === "starting") this.fail(cell, CHILD, error);
  }

  supervisedChildren(parent: ActorKey): Child[] {
    return this.#parts.cells.childrenOf(parent)
      .filter(({ extras, ending }) => !ending && extras?.policy && !extras.spawnRequest)
      .map(describeChild);
  }

  restartGroup(parentKey: ActorKey, failed: ActorKey, delay: number): void {
    const parent = this.#parts.cells.find(parentKey);
    const scope = parent?.scope;
    if (parent === undefined || scope === undefined) return;
    scope.groupRestart = this.#parts.groupWaits.behind(parentKey, failed, scope.groupRestart)
      .then(() => this.#restartGroup(parent, failed, delay))
      // A core is lost, and the engine is stopping.
      .catch(() => {});
  }

  async suspend(child: ActorKey): Promise<boolean> {
    const { cells, deadlines, stopper } = this.#parts;
    const cell = cells.find(child);
    if (cell === undefined || cell.ending) return false;
    const suspended = stopper.suspend(cell, STOPPED);
    this.#parts.groupWaits.suspended(cell);
    void stopper.hurry(cell, deadlines.grace);
    await suspended;
    return this.#failedLate.delete(cell);
  }

  async resume(child: ActorKey): Promise<void> {
    const { cells, row, starter } = this.#parts;
    const cell = cells.find(child);
    await cell?.extras?.retiring;
    if (cell?.phase !== "suspended") return;
    row[RESTARTS]++;
    await starter.restart(cell, (error) => this.fail(cell, "onStart", error));
  }

  /** An engine that stops has no time for backoff, and queued mail still needs its actor. */
  skipBackoffs(): void {
    this.#backoffs.forEach((end) => end());
  }

  #failParent(cell: Cell, error: unknown): void {
    const { peers, reporter } = this.#parts;
    const { parent } = cell;
    if (isActor(parent)) return peers.notify(threadOf(parent)).escalate(parent, error);
    for (const listener of reporter.listeners) listener.fatal?.(cell, error);
    peers.notify(peers.main).fail(error);
  }

  async #restartGroup(parent: Cell, failedKey: ActorKey, delay: number): Promise<void> {
    const { groupWaits, peers } = this.#parts;
    const list = (): Promise<Child[]> =>
      findChildren(peers, parent, (each) => each.supervisedChildren(parent.key));
    let all = await list();
    const failed = all.find(({ key }) => key === failedKey);
    // It has been stopped since, or the restart for a sibling's failure has taken it along.
    if (!failed?.suspended) return;
    const eldest = parent.type!.strategy === "one-for-all" ? -Infinity : failed.order;
    let keys = all.map(({ key }) => key);
    const step = (key: ActorKey, service: "suspend" | "resume"): Promise<unknown> =>
      groupWaits.during<unknown>(parent, keys, key, peers.query(threadOf(key))[service](key));
    const orders = new Map<ActorKey, number>();
    for (;;) {
      let failedAgain = false;
      for (const { key, order } of all.toReversed()) {
        if (order < eldest || orders.has(key)) continue;
        orders.set(key, order);
        if (await step(key, "suspend")) failedAgain = true;
      }
      if (!failedAgain) break;
      // That failure gets no restart of its own, so this one takes along those who have joined.
      all = await list();
      keys = all.map(({ key }) => key);
    }
    await this.#backOff(delay);
    for (const [key] of [...orders].sort(([, a], [, b]) => a - b)) await step(key, "resume");
  }

  async #backOff(delay: number): Promise<void> {
    const { clock, deadlines } = this.#parts;
    const { promise, resolve } = Promise.withResolvers<void>();
    this.#backoffs.add(resolve);
    // Even no delay goes by the clock, so that an `onStart` that keeps failing starves nobody.
    await clock.within(deadlines.engineStopping ? 0 : delay, promise);
    this.#backoffs.delete(resolve);
  }
}
