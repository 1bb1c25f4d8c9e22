import type { Context } from "../../../mod.ts";
import type { EntityStorage } from "../entity.ts";
import { Execution, type ExecutionOwner } from "./execution.ts";
import { countFailure } from "./internals.ts";
import { entriesOf, type Entry, reportsOf, rowsOf } from "./journal.ts";
import { ignore, isFinished, recordOf, type RunRecord, unawaited, update } from "./record.ts";
import type { StepReport } from "./types.ts";

/** Milliseconds after which a crashed run goes on: a quarter of its time at work, within these. */
const SHORTEST_LEASE = 1000;
const LONGEST_LEASE = 30_000;
/** Milliseconds for which a run that its alarm has woken counts against `maxBackground`, at most. */
const LONGEST_WAKING = 10_000;
/** Milliseconds that an idle instance stays: at least, and for each call that it would have to replay. */
const LEAST_LINGER = 5;
const LINGER = 100;
/** A run with this many calls is too dear to replay after each wait. */
const LONG_RUN = 100;

/**
 * Keeps one run going, beside its entity's mailbox. The alarm is always set for when the run next
 * needs an instance: soon while it works, in case of a crash; then the end of its wait, or its expiry.
 */
export class Runner implements ExecutionOwner {
  owned: RunRecord | undefined = undefined;
  readonly #run: (input: unknown) => unknown;
  readonly #keepFor: number;
  #execution: Execution | undefined = undefined;
  /** Set while it works, and keeps the instance. */
  #working: PromiseWithResolvers<void> | undefined = undefined;
  #workingSince = 0;
  /** Set while a transaction may have a record or an alarm that is going to overwrite the run's. */
  #contested = false;
  /** Those who wait for the run to finish or rest. */
  readonly #listeners = new Set<PromiseWithResolvers<void>>();

  constructor(
    readonly ctx: Context,
    readonly entity: EntityStorage<RunRecord>,
    run: (input: unknown) => unknown,
    keepFor: number,
  ) {
    this.#run = run;
    this.#keepFor = keepFor;
  }

  /** The steps that are under way, by their keys. */
  get running(): Map<string, Entry> | undefined {
    return this.#execution?.running;
  }

  /** Where each of its calls stands. */
  async steps(): Promise<StepReport[]> {
    const [running, record] = [this.running, recordOf(this)];
    const entries = entriesOf(record, await Array.fromAsync(rowsOf(this).list()));
    return reportsOf(entries, isFinished(record.status), running);
  }

  /** For a handler that has given the run something to do. A run that `isNew` has no journal. */
  wake(change: Partial<RunRecord> = {}, isNew = false): void {
    this.owned = undefined;
    update(this, { ...change, status: "running" });
    this.#leaseInTransaction(isNew);
  }

  /** For any other handler. A run that a crash has cut off need not wait for its alarm then. */
  visit(): void {
    if (this.#working !== undefined) return;
    if (recordOf(this).status === "running") this.#goOn(false);
    else this.#linger();
  }

  onAlarm(): Promise<void> | void {
    const { status } = recordOf(this);
    if (status === undefined || isFinished(status)) {
      this.owned = undefined;
      this.#linger();
      return unawaited(this.entity.delete());
    }
    if (this.#working !== undefined) {
      // So that those whose askers have given up do not pile up during a long step.
      this.#notify();
      return this.#leaseInTransaction(false);
    }
    this.wake();
    const listener = this.#listen();
    const timer = this.ctx.after(LONGEST_WAKING, () => listener.resolve());
    return this.ctx.later(listener.promise.catch(() => {}).then(() => timer.cancel()));
  }

  /**
   * Gives the record once the run has finished, or the asker of the present message has given up. A
   * moment later, a `retry` may have changed it.
   */
  async finished(): Promise<RunRecord> {
    if (recordOf(this).status === "running") await this.#listen().promise;
    // The signal is taken only now, since most runs are over by here, and it costs a message.
    while (!isFinished(recordOf(this).status) && !this.ctx.askSignal.aborted) {
      const { askSignal } = this.ctx;
      const listener = this.#listen();
      const leave = (): void => {
        this.#listeners.delete(listener);
        this.#linger();
        listener.resolve();
      };
      askSignal.addEventListener("abort", leave);
      await listener.promise.finally(() => askSignal.removeEventListener("abort", leave));
    }
    return recordOf(this);
  }

  /** Has the key removed after `keepFor`. */
  expire(): void {
    this.#setAlarm(this.ctx.now() + this.#keepFor);
  }

  resumed(): void {
    if (this.#working !== undefined) return;
    this.#working = Promise.withResolvers();
    this.#workingSince = this.ctx.now();
    void this.ctx.later(this.#working.promise);
    if (recordOf(this).status === "running") return;
    update(this, { status: "running" });
    this.#renewLease();
  }

  rested(until: number): void {
    update(this, { status: "waiting" });
    this.#setAlarm(until);
    this.#release();
  }

  ended(change: Partial<RunRecord>): void {
    // A timer comes after the handler's transaction.
    if (this.#contested) this.ctx.after(0, () => this.#finish(change));
    else this.#finish(change);
  }

  unreadable(error: unknown): void {
    if (this.ctx.signal.aborted) return;
    this.ctx.log.error("Cannot go on with the run, and will try again", error);
    this.#execution = undefined;
    this.#setAlarm(this.ctx.now() + LONGEST_LEASE);
    for (const listener of this.#listeners) listener.reject(error);
    this.#release();
  }

  /** The run must not finish before that commit, or the lease would take the place of its expiry. */
  #leaseInTransaction(isNew: boolean): void {
    this.#contested = true;
    this.#renewLease();
    this.#goOn(isNew);
  }

  #goOn(isNew: boolean): void {
    // A timer comes after the handler's transaction, which a subclass may yet discard.
    this.ctx.after(0, () => {
      this.#contested = false;
      // A run that has rested meanwhile must do so again, since the lease has replaced its alarm.
      if (recordOf(this).status !== "running") return this.#execution?.advanceSoon();
      this.resumed();
      if (this.#execution !== undefined) return this.#execution.advanceSoon();
      if (isNew) this.owned = recordOf(this);
      void (this.#execution = new Execution(this)).start(this.#run, isNew);
    });
  }

  #finish(change: Partial<RunRecord>): void {
    this.#execution = undefined;
    const stored = update(this, change);
    if (change.status === "failed") stored.then(() => this.#report(change.error), ignore);
    this.expire();
    this.#release();
  }

  /** Nobody need be waiting for its result. It is a warning, since a run may fail by design. */
  #report(error: unknown): void {
    this.ctx.log.warn(`The run ${JSON.stringify(this.entity.key)} has failed`, error);
    countFailure(this.ctx, error);
  }

  #release(): void {
    this.#working?.resolve();
    this.#working = undefined;
    this.#notify();
    this.#linger();
  }

  #notify(): void {
    for (const listener of this.#listeners) listener.resolve();
    this.#listeners.clear();
  }

  #listen(): PromiseWithResolvers<void> {
    const listener = Promise.withResolvers<void>();
    this.#listeners.add(listener);
    return listener;
  }

  /**
   * Replays must not make a loop's cost quadratic. So a long run stays for as long as it has lasted,
   * and is replayed only after a wait that has doubled its age.
   */
  #linger(): void {
    const { length = 0, began = 0 } = this.#execution ?? {};
    if (length < LONG_RUN) this.entity.passivate(LEAST_LINGER + LINGER * length);
    else this.entity.keepAlive(Math.max(this.ctx.now() - began, LINGER));
  }

  #renewLease(): void {
    const now = this.ctx.now();
    const worked = this.#working === undefined ? 0 : now - this.#workingSince;
    this.#setAlarm(now + Math.min(Math.max(worked / 4, SHORTEST_LEASE), LONGEST_LEASE));
  }

  #setAlarm(time: number): void {
    unawaited(this.entity.setAlarm(time === Infinity ? undefined : time));
  }
}
