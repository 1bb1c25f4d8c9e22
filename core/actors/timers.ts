import { methodNamed } from "../records/method.ts";
import { currentMark } from "../util/async_context.ts";
import type { Clock } from "../util/clock.ts";
import { Alarm } from "../util/heap.ts";
import { abortError, interruptAtNextWait } from "../util/interruption.ts";
import { List } from "../util/list.ts";
import type { Timer } from "./actor.ts";
import type { Cell } from "./cell.ts";
import type { Task } from "./mailbox.ts";
import type { RunQueue } from "./run_queue.ts";
import type { RunningTimer, Scope, Sleep } from "./scope.ts";
import type { Turns } from "./turns.ts";

const TIMER = methodNamed("(timer)");
const ON_TICK = methodNamed("onTick");

interface TimerParts {
  readonly clock: Clock;
  readonly turns: Turns;
  readonly runQueue: RunQueue;
  /** Called when a sleep of the handler that holds an actor's mailbox ends. */
  readonly onHolderWoke: (cell: Cell) => void;
}

/** The timers, sleeps and ticks of one thread's actors. */
export class Timers {
  readonly #parts: TimerParts;
  readonly #tickers = new Map<Cell, Ticker>();
  /** Once the engine is stopping: the time past which a sleep could not end in time. */
  #lastCall: number | undefined = undefined;

  constructor(parts: TimerParts) {
    this.#parts = parts;
  }

  /** `period` is undefined for a timer that runs once. */
  start(
    cell: Cell,
    scope: Scope,
    ms: number,
    period: number | undefined,
    run: () => unknown,
  ): Timer {
    const timer = new ActorTimer(this.#parts, cell, scope, period, run);
    if (!scope.timersEnded && this.#lastCall === undefined) timer.start(ms);
    return new TimerHandle(timer);
  }

  /** It ends early, and well, if `until` resolves. */
  sleep(cell: Cell, scope: Scope, ms: number, until?: Promise<void>): Promise<void> {
    const { clock, turns, onHolderWoke } = this.#parts;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const end = (): void => {
      scope.sleeps?.delete(sleep);
      clock.cancel(alarm);
      turns.noteResumed(cell);
    };
    const sleep: Sleep = {
      turn: currentMark(),
      due: clock.now() + ms,
      interrupt(): void {
        end();
        promise.catch(() => {});
        reject(abortError());
      },
      drop: end,
    };
    const owed = sleep.turn !== undefined && sleep.turn === scope.owesInterruption?.mark;
    if (owed) scope.owesInterruption = undefined;
    // Even a doomed sleep goes by the clock, so that a loop which ignores its error still yields.
    const doomed = owed || scope.closed || interruptAtNextWait.delete(sleep.turn!) ||
      (!scope.cleaningUp && sleep.due > (this.#lastCall ?? Infinity));
    const alarm = doomed
      ? clock.after(clock.closed ? 0 : Math.min(ms, 1), sleep.interrupt)
      : clock.at(sleep.due, () => {
        end();
        resolve();
        if (cell.turn !== undefined && sleep.turn === cell.turn.mark) onHolderWoke(cell);
      });
    if (!scope.closed) (scope.sleeps ??= new Set()).add(sleep);
    if (!doomed) until?.then(() => resolve(end()));
    return promise;
  }

  startTicking(cell: Cell): void {
    if (this.#lastCall === undefined) this.#tickers.set(cell, new Ticker(this.#parts, cell));
  }

  stopTicking(cell: Cell): void {
    if (!this.ticking) return;
    this.#tickers.get(cell)?.end();
    this.#tickers.delete(cell);
  }

  get ticking(): boolean {
    return this.#tickers.size > 0;
  }

  tick(): void {
    for (const ticker of this.#tickers.values()) ticker.tick();
  }

  /** Ends the ticks and refuses new timers, and sleeps that would go on past `lastCall`. */
  windDown(lastCall: number): void {
    this.#lastCall = lastCall;
    for (const cell of this.#tickers.keys()) this.stopTicking(cell);
  }
}

/** A tick goes behind waiting mail, or an `async` one would take every turn. */
class Ticker implements Task {
  readonly #parts: TimerParts;
  readonly #cell: Cell;
  #waiting = false;
  #ended = false;

  constructor(parts: TimerParts, cell: Cell) {
    this.#parts = parts;
    this.#cell = cell;
  }

  tick(): void {
    const cell = this.#cell;
    if (this.#waiting || !cell.available) return;
    if (!cell.hasMail) return this.run();
    this.#waiting = true;
    this.#parts.runQueue.schedule(cell, ON_TICK, this);
  }

  run(): void {
    const cell = this.#cell;
    this.#waiting = false;
    if (!this.#ended) this.#parts.turns.perform(cell, ON_TICK, () => cell.instance!.onTick());
  }

  end(): void {
    this.#ended = true;
  }
}

/** What the user holds, which shows none of the runtime to `console.log` or `JSON.stringify`. */
class TimerHandle implements Timer {
  readonly #timer: ActorTimer;

  constructor(timer: ActorTimer) {
    this.#timer = timer;
  }

  cancel(): void {
    this.#timer.cancel();
  }

  [Symbol.dispose](): void {
    this.cancel();
  }
}

class ActorTimer extends Alarm implements RunningTimer, Task {
  list: object | undefined = undefined;
  older: RunningTimer | undefined = undefined;
  younger: RunningTimer | undefined = undefined;
  readonly #parts: TimerParts;
  readonly #cell: Cell;
  readonly #scope: Scope;
  readonly #period: number | undefined;
  readonly #callback: () => unknown;
  #immediate = false;
  #over = false;

  constructor(
    parts: TimerParts,
    cell: Cell,
    scope: Scope,
    period: number | undefined,
    callback: () => unknown,
  ) {
    super();
    this.#parts = parts;
    this.#cell = cell;
    this.#scope = scope;
    this.#period = period;
    this.#callback = callback;
  }

  start(ms: number): void {
    const { clock } = this.#parts;
    (this.#scope.timers ??= new List()).add(this);
    this.#immediate = ms === 0 && this.#period === undefined;
    if (this.#immediate) this.#scope.immediates++;
    clock.set(this, clock.now() + ms);
  }

  cancel(): void {
    this.#parts.clock.cancel(this);
    this.#over = true;
    if (this.#scope.timers?.delete(this) && this.#immediate) this.#scope.immediates--;
  }

  run(): void {
    const { clock, turns } = this.#parts;
    const period = this.#period;
    if (this.#over) return;
    if (period === undefined) this.cancel();
    else {
      // Set only now, so that one tick at most is waiting; and on the beat, so that it never drifts.
      const now = clock.now();
      const late = period > 0 ? Math.max(0, now - this.due) % period : 0;
      clock.set(this, now + period - late);
    }
    turns.perform(this.#cell, TIMER, this.#callback);
  }

  ring(): void {
    this.#parts.runQueue.schedule(this.#cell, TIMER, this);
  }
}
