import type { Doorbell } from "../../channel/doorbell.ts";
import { keyOf } from "../../records/address.ts";
import * as counters from "../../records/counters.ts";
import * as slots from "../pulse.ts";
import type { Evidence } from "../view.ts";

const { HANDLED, PASSES, RECEIVED, RUNNING, SENT } = counters;
const { BEAT_CPU, BEAT_INTERVAL, BEAT_TIME } = slots;
/** A pass lets one microtask run, and a value may take this many to reach whoever awaits it. */
const PASSES_TO_RESUME = 16;

/** The handler that has a thread, as far as can be told. */
interface Running {
  readonly evidence: Evidence;
  /** A value of RUNNING, or 0. */
  readonly mark: number;
  /** An actor's key, or 0. */
  readonly actor: number;
}

/** One thread over about a second. */
interface Reading {
  readonly utilisation: number;
  readonly rate: number;
  readonly backlog: number;
}

interface GaugeParts {
  readonly row: Float64Array;
  readonly doorbell: Doorbell;
  readonly pulse: Float64Array;
  readonly isMain: boolean;
  /** How many messages wait for it. */
  readonly waiting: () => number;
}

/** Reads one thread's state from shared memory, which needs nothing of that thread. */
export class Gauge {
  readonly #row: Float64Array;
  readonly #doorbell: Doorbell;
  readonly #pulse: Float64Array;
  readonly #isMain: boolean;
  readonly #waiting: () => number;
  /** Whether its loop was at work at the latest sample. */
  #working = false;
  #progress = -1;
  /** A doorbell that has been rung says "awake" even if other code keeps the loop from running. */
  #progressWhenParked = -1;
  #beat = 0;
  #silence = 0;
  #sampled = 0;
  #worked = 0;
  #backlog = Infinity;
  #last: { time: number; messages: number; beat: number; cpu: number };

  constructor({ row, doorbell, pulse, isMain, waiting }: GaugeParts, now: number) {
    this.#row = row;
    this.#doorbell = doorbell;
    this.#pulse = pulse;
    this.#isMain = isMain;
    this.#waiting = waiting;
    this.#last = { time: now, messages: this.#messages, beat: 0, cpu: 0 };
  }

  /** For how many milliseconds it has certainly been blocked. */
  get blockedFor(): number {
    return this.#working ? this.#silence : Math.max(0, this.#silence - BEAT_INTERVAL);
  }

  /** Whom to name if it is blocked. */
  get suspect(): Running {
    const pulse = this.#pulse;
    // The program's own code goes on from within the main thread's loop, and leaves no mark.
    if (this.#isMain) return { evidence: "last", mark: 0, actor: 0 };
    const row = this.#row;
    // Until its probe gets in, only the handler is kept up to date.
    if (pulse[BEAT_TIME] === 0) return { evidence: "last", mark: row[RUNNING], actor: 0 };
    const actor = keyOf(row[counters.RUNNING_ADDRESS], row[counters.RUNNING_GENERATION]);
    const begun = { mark: row[RUNNING], actor };
    if (row[counters.ON_STACK] === 1) return { evidence: "running", ...begun };
    const mark = pulse[slots.AWAITING_MARK];
    if (mark === 0) return { evidence: "last", ...begun };
    return { evidence: "awaiting", mark, actor: pulse[slots.AWAITING_ACTOR] };
  }

  /** Whom to charge this moment to, if anybody. */
  get running(): Running | undefined {
    const { suspect } = this;
    if (suspect.evidence === "running") return suspect;
    const passes = this.#row[PASSES] - this.#pulse[slots.AWAITING_SINCE];
    const goesOn = suspect.evidence === "awaiting" && passes <= PASSES_TO_RESUME;
    return goesOn && this.#busy ? suspect : undefined;
  }

  /** Takes a sample that stands for `weight` milliseconds. */
  sample(weight: number): void {
    const progress = this.#row[PASSES] + this.#row[RECEIVED];
    const beat = this.#pulse[BEAT_TIME];
    if (this.#doorbell.parked) this.#progressWhenParked = progress;
    this.#working = progress !== this.#progressWhenParked;
    // Weights are added, not times compared: the whole process may have been suspended.
    this.#silence = progress === this.#progress && beat === this.#beat ? this.#silence + weight : 0;
    this.#progress = progress;
    this.#beat = beat;
    this.#sampled += weight;
    if (this.#busy) this.#worked += weight;
    this.#backlog = Math.min(this.#backlog, this.#waiting());
  }

  /** Sums up the time since the last reading. */
  read(time: number): Reading {
    const last = this.#last;
    const { [BEAT_TIME]: beat, [BEAT_CPU]: cpu } = this.#pulse;
    const messages = this.#messages;
    // The samples miss code outside the loop, and the CPU's time misses a call that blocks.
    const computed = last.beat > 0 && beat > last.beat ? (cpu - last.cpu) / (beat - last.beat) : 0;
    const utilisation = Math.min(1, Math.max(computed, this.#worked / this.#sampled));
    this.#last = { time, messages, beat, cpu };
    this.#sampled = this.#worked = 0;
    const backlog = this.#backlog;
    this.#backlog = Infinity;
    return { utilisation, backlog, rate: (messages - last.messages) * 1000 / (time - last.time) };
  }

  get #busy(): boolean {
    return this.#working || this.blockedFor > BEAT_INTERVAL;
  }

  get #messages(): number {
    return this.#isMain ? this.#row.subarray(SENT).reduce((a, b) => a + b) : this.#row[HANDLED];
  }
}
