import { setImmediate } from "node:timers";
import type { Thread } from "../thread/thread.ts";
import type { Lane, World } from "./world.ts";

/** Virtual milliseconds that a step takes, so that actors which never rest cannot stop the clock. */
const STEP_TIME = 0.01;
/** Now and then a step takes up to this long, which lets a timer overtake a message. */
const HICCUP_TIME = 2;
const HICCUP_CHANCE = 1 / 256;
/** While only ticks run, each takes this share of the time that this has lasted, up to a cap. */
const TICK_SHARE = 1 / 16;
const LONGEST_TICK = 60_000;
/**
 * Some races need one ring to fall far behind, which fair choices almost never bring about. So a
 * run draws one of these: how many times a thread's or lane's weight may be halved.
 */
const SKEWS = [0, 2, 4, 6];
const REWEIGH_CHANCE = 1 / 48;
/** A real pass takes several records before any continuation runs, so some steps do as well. */
const BURST_CHANCES = [0, 0.3, 0.7];

/** Decides, from a seed alone, which thread does what next, and how much time that takes. */
export class Interleaver {
  /** How many steps it has taken. */
  steps = 0;
  readonly #world: World;
  readonly #random: () => number;
  readonly #beforeAlarms: (thread: Thread) => void;
  readonly #skew: number;
  readonly #burstChance: number;
  /** When there was last anything to do but tick. */
  #lastBusy: number;

  /** `beforeAlarms` is called when some of a thread's alarms are about to ring. */
  constructor(world: World, random: () => number, beforeAlarms: (thread: Thread) => void) {
    this.#world = world;
    this.#random = random;
    this.#beforeAlarms = beforeAlarms;
    this.#skew = SKEWS[Math.floor(random() * SKEWS.length)];
    this.#burstChance = BURST_CHANCES[Math.floor(random() * BURST_CHANCES.length)];
    this.#lastBusy = world.now;
    this.#reweigh();
  }

  /** Steps until `isDone`, or until nothing can ever happen again, or for `maxSteps` in all. */
  async run(isDone: () => boolean, maxSteps: number): Promise<"done" | "stuck" | "endless"> {
    for (;;) {
      await drainMicrotasks();
      if (isDone()) return "done";
      if (this.steps >= maxSteps) return "endless";
      let lane = this.#choose(undefined) ?? this.#wait();
      if (lane === undefined) return "stuck";
      while (lane !== undefined) {
        this.#step(lane);
        if (this.#random() >= this.#burstChance) break;
        // Between two real passes, continuations get one turn each.
        if (this.#random() < 0.5) await undefined;
        lane = this.#choose(lane.thread);
      }
    }
  }

  #step(lane: Lane): void {
    const world = this.#world;
    const { thread } = lane;
    this.steps++;
    world.now += this.#random() < HICCUP_CHANCE ? this.#random() * HICCUP_TIME : STEP_TIME;
    if (this.#random() < REWEIGH_CHANCE) this.#reweigh();
    if (thread.clock.nextDue <= world.now) this.#beforeAlarms(thread);
    lane.step(world.now);
  }

  /** One of the lanes with work, of `thread` if that is given. None if there are only ticks. */
  #choose(thread: Thread | undefined): Lane | undefined {
    const world = this.#world;
    world.flush();
    const lanes = thread ? world.lanes.filter((lane) => lane.thread === thread) : world.lanes;
    if (!lanes.some((lane) => lane.isReady(world.now))) return undefined;
    this.#lastBusy = world.now;
    return this.#draw(lanes.filter((lane) => lane.isReady(world.now) || lane.isTicking));
  }

  /** Lets time pass until the next alarm or tick, and gives the lane to run then. */
  #wait(): Lane | undefined {
    const world = this.#world;
    const ticking = world.lanes.filter((lane) => lane.isTicking);
    const gap = Math.min((world.now - this.#lastBusy) * TICK_SHARE, LONGEST_TICK);
    const until = Math.min(world.nextDue, ticking.length > 0 ? world.now + gap : Infinity);
    if (until === Infinity) return undefined;
    world.now = until;
    return this.#choose(undefined) ?? this.#draw(ticking);
  }

  #draw(lanes: Lane[]): Lane {
    let left = this.#random() * lanes.reduce((sum, { weight }) => sum + weight, 0);
    return lanes.find(({ weight }) => (left -= weight) < 0) ?? lanes[0];
  }

  #reweigh(): void {
    const draw = (): number => 1 / (1 << Math.floor(this.#random() * (this.#skew + 1)));
    const ofThread = this.#world.threads.map(draw);
    for (const lane of this.#world.lanes) lane.weight = ofThread[lane.thread.self] * draw();
  }
}

/** Resolves once every continuation has run, and unhandled rejections have been reported. */
export function drainMicrotasks(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
