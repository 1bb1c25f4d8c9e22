import { AsyncLocalStorage } from "node:async_hooks";
import { nextTick } from "node:process";
import type { Timer } from "../../../mod.ts";
import { AlarmHeap } from "../../util/heap.ts";
import { Call } from "./call.ts";
import { Failures, storableError, unlessStopping } from "./failures.ts";
import { Inbox } from "./inbox.ts";
import { inTrace, type Storable, storable } from "./internals.ts";
import { type Entry, Journal, keyOf, type Kind, type Outcome } from "./journal.ts";
import { type Home, ignore, recordOf, type RunRecord, unawaited, update } from "./record.ts";
import { Scope } from "./scope.ts";
import { Attempt, pauseAfter, type Step } from "./step.ts";

/** Of `step`, `sleep` and `waitFor` together. */
const MAX_CALLS = 100_000;
/** How many steps that the end of a run cuts off are recorded, since a commit has a limit. */
const MAX_CUT_OFF = 10_000;
/** A step that keeps failing is logged once in so many attempts. */
const ATTEMPTS_PER_WARNING = 10;
/** How many are open at a time, as a rule. */
const USUAL_CALLS = 4;

export const scopes: AsyncLocalStorage<Scope<Execution>> = new AsyncLocalStorage();

export interface ExecutionOwner extends Home {
  /** It has work again. */
  resumed(): void;
  /** It has nothing to do until that time, or an event. */
  rested(until: number): void;
  ended(change: Partial<RunRecord>): void;
  /** What is stored cannot be read now. */
  unreadable(error: unknown): void;
}

/**
 * One pass through `run`, from the top. An outcome is stored before `run` gets it. It gets them one at a
 * time, in the order stored, and only when it has done all that it can with the last. So its
 * promises settle in the same order in every pass.
 *
 * When its instance stops, it simply does no more: nothing that `run` awaits is rejected.
 */
export class Execution {
  /** How many calls `run` has made. */
  length = 0;
  /** When it made the first, in whichever pass. */
  began = Infinity;
  readonly #owner: ExecutionOwner;
  readonly #scope = new Scope<Execution>(this);
  readonly #journal: Journal;
  readonly #inbox: Inbox<Call>;
  readonly #failures = new Failures();
  readonly #counts = new Map<string, number>();
  /** The calls that have not ended. Each is in `#waiting` or in `#running`. */
  readonly #open = new Set<Call>();
  readonly #waiting = new AlarmHeap(USUAL_CALLS);
  readonly #running = new Map<Call, Attempt>();
  /** Those whose outcome is stored, and not yet given to `run`. */
  readonly #ready = new AlarmHeap(USUAL_CALLS);
  #openSteps = 0;
  /** How many outcomes are on their way to the store. */
  #unstored = 0;
  /** Whether `run` has not yet got past what is stored. */
  #replaying = true;
  /** Whether `#advance` is going to be called. */
  #scheduled = true;
  /** Set once `run` has thrown, while it is not yet known whether a stop is the cause. */
  #thrown = false;
  #over = false;
  #timer: Timer | undefined = undefined;

  constructor(owner: ExecutionOwner) {
    this.#owner = owner;
    this.#journal = new Journal(owner);
    this.#inbox = new Inbox(owner, (call, event) => {
      call.event = event;
      this.#waiting.delete(call);
      this.#wait(call, Math.min(event.time, owner.ctx.now()));
    });
  }

  /** The steps that are under way, by their keys. */
  get running(): Map<string, Entry> {
    return new Map(this.#running.keys().map(({ key, entry }) => [key, entry]));
  }

  /** A run that `isNew` has no journal to read. */
  async start(run: (input: unknown) => unknown, isNew: boolean): Promise<void> {
    const { ctx } = this.#owner;
    const { input, trace } = recordOf(this.#owner);
    let result: Promise<unknown>;
    try {
      // A copy, since `run` may change it.
      const { copy, bytes } = storable("start a run", "input", input);
      await (isNew ? this.#journal.begin(bytes) : this.#journal.load());
      result = inTrace(
        ctx,
        trace,
        () => scopes.run(this.#scope, () => Promise.try(run, copy)),
      );
    } catch (error) {
      return this.#giveUp(error);
    }
    this.#scheduled = false;
    this.advanceSoon();
    await result.then((output) => this.#complete(output), async (error) => {
      this.#thrown = true;
      await unlessStopping(ctx, error);
      this.#fail(error);
    });
  }

  /** Takes a call of `run`'s. `ms` is how long it waits, unless the journal knows of it. */
  call(kind: Kind, name: string, ms: number, step?: Step): Promise<unknown> {
    const first = keyOf(kind, name, 0);
    const count = this.#counts.get(first) ?? 0;
    this.#counts.set(first, count + 1);
    const call = new Call(kind, name, count === 0 ? first : keyOf(kind, name, count));
    call.step = step;
    if (++this.length > MAX_CALLS) {
      this.#abort(
        new RangeError(
          `Cannot go on with ${JSON.stringify(name)}: a run may have ${MAX_CALLS} steps, sleeps ` +
            "and waits. Let it start another run, under a new key",
        ),
      );
    }
    if (this.#over) return call.promise;
    const entry = this.#journal.take(call.key);
    const began = this.#owner.ctx.now();
    call.entry = entry ?? { began, due: began + ms };
    this.began = Math.min(this.began, call.entry.began);
    if (entry?.outcome !== undefined) {
      this.#failures.expect(call);
      this.#makeReady(call);
    } else {
      if (step !== undefined) this.#openSteps++;
      else if (entry === undefined) unawaited(this.#journal.write(call.key, call.entry));
      this.#open.add(call);
      this.#wait(call, call.entry.due!);
      if (kind === "waitFor") this.#inbox.addWaiter(name, call);
    }
    this.advanceSoon();
    return call.promise;
  }

  /** Looks at what is to be done next, once every promise that can settle has. */
  readonly advanceSoon = (): void => {
    if (this.#scheduled) return;
    this.#scheduled = true;
    // From a microtask, `nextTick` waits until no more of them are left. A timer would not.
    Promise.resolve(this.#advance).then(nextTick);
  };

  readonly #advance = (): void => {
    if (this.#over) return;
    if (this.#inbox.hasNews) return void this.#inbox.read().then(this.#advance, this.#giveUp);
    this.#scheduled = false;
    const next = this.#ready.first as Call | undefined;
    if (next === undefined) return this.#work();
    this.#ready.delete(next);
    this.#failures.note(next);
    next.ring();
    this.advanceSoon();
  };

  /** Does what is due, when `run` has had every stored outcome. */
  #work(): void {
    // It must not rest for a call that is still open, since nothing might wake it to fail.
    if (this.#thrown) return this.#owner.resumed();
    const { ctx } = this.#owner;
    // The journal decides, since a slow handler's commit may have put back an older record.
    const isRequested = recordOf(this.#owner).cancel === "requested" &&
      !this.#failures.cancelThrown;
    // A step that follows an error may be undoing something.
    const cancelling = isRequested && !(this.#openSteps > 0 && this.#failures.any);
    // A step that a replay comes to may have had its effect already, so it is seen through.
    if (!cancelling || (this.#openSteps > 0 && this.#replaying)) this.#fireDue();
    if (this.#open.size > 0) this.#replaying = false;
    if (cancelling) this.#running.forEach((attempt) => attempt.abort(cancellation()));
    const until = cancelling ? Infinity : this.#waiting.first?.due ?? Infinity;
    this.#timer?.cancel();
    if (this.#running.size > 0 || this.#unstored > 0 || this.#open.size === 0) {
      this.#owner.resumed();
      if (until === Infinity || this.#journal.crowded) return;
      this.#timer = ctx.after(Math.max(0, until - ctx.now()), this.advanceSoon);
    } else if (cancelling) {
      // All at once, since `run` may have left some of them behind in a race.
      for (const call of this.#open) this.#settle(call, "cancelled", asItIs(cancellation()));
      update(this.#owner, { cancel: "thrown" });
    } else this.#owner.rested(until);
  }

  #fireDue(): void {
    const now = this.#owner.ctx.now();
    for (let call; (call = this.#waiting.first as Call | undefined) && call.due <= now;) {
      if (this.#journal.crowded) return;
      const { event, kind, name } = call;
      if (kind === "step") void this.#attempt(call, call.step!);
      else if (kind === "sleep") this.#settle(call, "completed", asItIs(undefined));
      else if (event !== undefined) {
        this.#inbox.take(event);
        call.event = undefined;
        this.#settle(call, "completed", asItIs(event.value, event.bytes));
      } else {
        const problem = `The event ${JSON.stringify(name)} has not come in time`;
        this.#settle(call, "failed", asItIs(new DOMException(problem, "TimeoutError")));
      }
    }
  }

  async #attempt(call: Call, step: Step): Promise<void> {
    const { ctx } = this.#owner;
    const { key, name } = call;
    const number = (call.entry.attempts ?? 0) + 1;
    const attempt = new Attempt(ctx, recordOf(this.#owner), key, name, number);
    this.#waiting.delete(call);
    this.#running.set(call, attempt);
    // No step runs for a start that may yet be lost, or in an instance that has stopped.
    if (!await this.#sync()) return;
    const fn: Step["fn"] = (argument) => scopes.run(attempt.scope, step.fn, argument);
    let failed = false;
    let value;
    try {
      value = await attempt.run(fn, step.timeout);
    } catch (error) {
      [failed, value] = [true, error];
    }
    attempt.close();
    if (failed) await unlessStopping(ctx, value);
    while (this.#journal.crowded) if (!await this.#sync()) return;
    if (this.#over) return;
    this.#running.delete(call);
    try {
      if (failed) this.#attemptFailed(call, attempt, value);
      else {
        const action = `store the result of the step ${JSON.stringify(name)}`;
        this.#settle(call, "completed", storable(action, "result", value), attempt.number);
      }
    } catch (error) {
      this.#abort(error);
    }
  }

  #attemptFailed(call: Call, attempt: Attempt, error: unknown): void {
    const { ctx, entity } = this.#owner;
    const [step, attempts] = [call.step!, attempt.number];
    if (attempt.interrupted) {
      this.#wait(call, ctx.now());
      return this.advanceSoon();
    }
    const failure = storableError(`the step ${JSON.stringify(call.name)}`, error);
    if (attempts >= step.attempts || attempt.scope.misused || !step.retryIf(error)) {
      return this.#settle(call, "failed", failure, attempts);
    }
    if (attempts % ATTEMPTS_PER_WARNING === 0) {
      const which = `The step ${JSON.stringify(call.name)} of ${JSON.stringify(entity.key)}`;
      ctx.log.warn(`${which} has failed ${attempts} times, and is tried again`, error);
    }
    const due = ctx.now() + pauseAfter(step, attempts, ctx.random());
    call.entry = { ...call.entry, attempts, due, value: failure.value };
    this.#journal.write(call.key, call.entry, failure).then(this.advanceSoon, ignore);
    this.#wait(call, due);
  }

  /** Tells whether the execution may go on. */
  #sync(): Promise<boolean> {
    return this.#owner.entity.sync().then(() => !this.#over, () => false);
  }

  #wait(call: Call, due: number): void {
    call.due = due;
    this.#waiting.add(call);
  }

  #settle(call: Call, outcome: Outcome, end: Storable, attempts = call.entry.attempts): void {
    this.#open.delete(call);
    if (call.index >= 0) this.#waiting.delete(call);
    if (call.kind === "step") this.#openSteps--;
    if (call.kind === "waitFor") this.#inbox.removeWaiter(call.name, call, call.event);
    const order = this.#journal.nextOrder();
    const [{ began }, ended] = [call.entry, this.#owner.ctx.now()];
    const entry = { began, ended, outcome, order, attempts, value: end.value };
    call.entry = { ...entry, value: end.copy };
    this.#failures.expect(call);
    this.#unstored++;
    this.#journal.write(call.key, entry, end).then(() => {
      this.#unstored--;
      this.#makeReady(call);
      this.advanceSoon();
    }, ignore);
  }

  #makeReady(call: Call): void {
    call.due = call.entry.order!;
    this.#ready.add(call);
  }

  #complete(output: unknown): void {
    try {
      output = storable("store the output of the run", "output", output).copy;
    } catch (error) {
      return this.#abort(error);
    }
    this.#end({ status: "completed", output });
  }

  #fail(thrown: unknown): void {
    const error = storableError("the run", thrown).copy;
    if (this.#failures.cancelled) this.#end({ status: "cancelled", error });
    else this.#end({ status: "failed", error, failures: this.#failures.behind(thrown) });
  }

  /** Fails the run for a fault in its code. Its `catch` must not undo a step that has succeeded. */
  #abort(thrown: unknown): void {
    this.#end({ status: "failed", error: storableError("the run", thrown).copy });
  }

  #end(change: Partial<RunRecord>): void {
    if (!this.#stop()) return;
    // A step that is cut off may have had its effect, so `status` must show it.
    const unrecorded = this.#open.values().filter(({ step, entry }) => step && !entry.attempts);
    for (const { key, entry } of unrecorded.take(MAX_CUT_OFF)) {
      unawaited(this.#journal.write(key, entry));
    }
    this.#owner.ended(change);
  }

  readonly #giveUp = (error: unknown): void => {
    if (this.#stop()) this.#owner.unreadable(error);
  };

  /** Tells whether it was going on. */
  #stop(): boolean {
    if (this.#over) return false;
    this.#over = true;
    this.#scope.execution = undefined;
    this.#timer?.cancel();
    for (const attempt of this.#running.values()) {
      attempt.abort(new DOMException("The run has ended", "AbortError"));
    }
    return true;
  }
}

function cancellation(): DOMException {
  return new DOMException("The run has been cancelled", "AbortError");
}

/** For what has been through the store already, or is made here. */
function asItIs(value: unknown, bytes = 0): Storable {
  return { value, copy: value, bytes };
}
