import process from "node:process";
import { clearImmediate, setImmediate } from "node:timers";
import { EMPTY_CONTEXT, runIn } from "../util/async_context.ts";
import type { Driver, Platform, Work } from "./platform.ts";

/** Milliseconds of work after which the event loop gets a turn. */
const SLICE = 0.5;
/**
 * A busy Deno polls its sockets only once in about 60 turns of the event loop. One turn for each
 * 32 µs of work gets them polled every 2 ms, for 4% of the time.
 */
const WORK_PER_TURN = 0.032;
const MAX_TURNS = 64;
/** Longer than it takes to wake a thread, or two that answer each other would park every time. */
const SPIN = 0.2;
/** After this many spins in vain, only one wait in `SPIN_RETRY` spins. */
const SPIN_PATIENCE = 2;
const SPIN_RETRY = 32;
/** Looks for work between two readings of the clock: about a microsecond's worth. */
const POLLS = 32;
const LONGEST_TIMEOUT = 2 ** 31 - 1;

const CPUS = navigator.hardwareConcurrency;
const ORIGIN = performance.timeOrigin;
const RESOLVED = Promise.resolve();

function now(): number {
  return ORIGIN + performance.now();
}

/** Real time, and a loop that shares its thread with Deno's event loop. */
export const realPlatform: Platform = {
  context: EMPTY_CONTEXT,
  now,
  random: Math.random,
  cpuTime(): number {
    const { user, system } = process.threadCpuUsage();
    return (user + system) / 1000;
  },
  drive: (work) => new Loop(work),
};

/**
 * Works while there is work, then spins briefly if an answer is likely, then parks. It never blocks
 * in `Atomics.wait`: that speeds up ping-pong between more cores than CPUs, but slows the main
 * thread's asks and pools.
 */
class Loop implements Driver {
  readonly #work: Work;
  #running = false;
  #stopped = false;
  #sliceStart = 0;
  /** Pending from the moment of parking until the event loop has had a turn. */
  #breather: ReturnType<typeof setImmediate> | undefined = undefined;
  #pauseEnder: ReturnType<typeof setImmediate> | undefined = undefined;
  #timer: ReturnType<typeof setTimeout> | undefined = undefined;
  #timerDue = Infinity;
  #vainSpins = 1;

  constructor(work: Work) {
    this.#work = work;
  }

  readonly wake = (): void => {
    if (this.#running) return;
    // The waker's context would otherwise become the loop's. It may also be out of stack.
    runIn(EMPTY_CONTEXT, this.#schedule);
    this.#running = true;
  };

  readonly #schedule = (): unknown => RESOLVED.then(this.#run);

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
    clearImmediate(this.#breather);
    this.#work.doorbell.dismiss();
  }

  readonly #run = async (): Promise<void> => {
    const work = this.#work;
    work.doorbell.unpark();
    let time = now();
    work.noteAwake(true, time);
    // Parking and waking can go round in microtasks alone, so a slice may outlast a park.
    if (this.#breather === undefined) this.#sliceStart = time;
    try {
      do {
        const start = time;
        do {
          work.pass(time);
          const { pause } = work;
          if (pause !== undefined) this.#pauseEnder ??= setImmediate(this.#endPause);
          // Lets the handlers and askers that this pass resumed go on.
          await pause;
        } while (!work.spent && (work.hasWork() || (this.#vainSpins === 0 && work.poll(POLLS))));
        time = now();
        work.took(time - start);
        if (time - this.#sliceStart > SLICE) {
          await yieldTurns(Math.min((time - this.#sliceStart) / WORK_PER_TURN, MAX_TURNS));
          this.#sliceStart = time = now();
        }
        if (work.hasWork() || work.nextDue <= time || !this.#shouldSpin()) continue;
        const until = Math.min(time + SPIN, work.nextDue);
        while (!work.poll(POLLS) && !work.hasWork() && (time = now()) < until) await undefined;
        if (time < until) this.#vainSpins = 0;
      } while (work.hasWork() || work.nextDue <= time || !this.#park());
    } catch (error) {
      // Only a fault of the runtime gets here. It is reported, and the thread goes on.
      setImmediate(this.wake);
      throw error;
    } finally {
      this.#running = false;
      work.noteAwake(false, time);
    }
  };

  #shouldSpin(): boolean {
    const work = this.#work;
    if (!work.takeConversing() || this.#stopped) {
      this.#vainSpins ||= 1;
      return false;
    }
    if (++this.#vainSpins > SPIN_PATIENCE && this.#vainSpins % SPIN_RETRY !== 0) return false;
    return work.doorbell.countAwake() <= CPUS;
  }

  #park(): boolean {
    if (this.#stopped) return this.#work.nextDue > now();
    if (!this.#work.doorbell.park(this.#hasWork, this.wake)) return false;
    this.#breather ??= setImmediate(this.#breathed);
    const due = this.#work.nextDue;
    if (due < this.#timerDue) {
      clearTimeout(this.#timer);
      this.#timerDue = due;
      const delay = Math.max(0, Math.ceil(due - now()));
      this.#timer = setTimeout(this.#timerFired, Math.min(delay, LONGEST_TIMEOUT));
      // Whether the engine keeps the process alive is for main/host.ts to say.
      Deno.unrefTimer(this.#timer);
    }
    return true;
  }

  readonly #hasWork = (): boolean => this.#work.hasWork();

  readonly #endPause = (): void => {
    this.#pauseEnder = undefined;
    this.#work.endPause();
  };

  readonly #breathed = (): void => {
    this.#breather = undefined;
  };

  readonly #timerFired = (): void => {
    this.#timerDue = Infinity;
    this.wake();
  };
}

function yieldTurns(turns: number): Promise<void> {
  return new Promise((resolve) => {
    const turn = (): unknown => --turns > 0 ? setImmediate(turn) : resolve();
    setImmediate(turn);
  });
}
