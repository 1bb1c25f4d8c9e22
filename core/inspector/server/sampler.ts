import type { ActorKey } from "../../records/address.ts";
import type { Point } from "../view.ts";
import type { Gauge } from "./gauge.ts";
import { Profile } from "./profile.ts";

/** Mean milliseconds between samples. Where CPUs are few, each takes one from a core for a moment. */
const INTERVAL = 50;
/** A sample that comes later than this stands for no more. */
const LONGEST_WEIGHT = 250;
const POINT_INTERVAL = 1000;
const MOST_POINTS = 600;

export function now(): number {
  return performance.timeOrigin + performance.now();
}

/** Looks at every thread many times a second, and keeps the history and the profiles. */
export class Sampler {
  readonly points: Point[] = [];
  /** By the thread and a value of RUNNING, which means something only there. */
  readonly methods = new Profile<`${number} ${number}`>();
  readonly actors = new Profile<ActorKey>();
  readonly #gauges: readonly Gauge[];
  readonly #onSample: (time: number) => void;
  #timer: ReturnType<typeof setTimeout>;
  #sampledAt = now();
  #pointAt = now();

  constructor(gauges: readonly Gauge[], onSample: (time: number) => void) {
    this.#gauges = gauges;
    this.#onSample = onSample;
    this.#timer = setTimeout(this.#sample, 0);
  }

  close(): void {
    clearTimeout(this.#timer);
  }

  readonly #sample = (): void => {
    const time = now();
    const weight = Math.min(time - this.#sampledAt, LONGEST_WEIGHT);
    this.#sampledAt = time;
    const methods: `${number} ${number}`[] = [];
    const actors: ActorKey[] = [];
    this.#gauges.forEach((gauge, thread) => {
      gauge.sample(weight);
      const { running } = gauge;
      if (running === undefined) return;
      methods.push(`${thread} ${running.mark}`);
      actors.push(running.actor);
    });
    this.methods.add(methods, weight);
    this.actors.add(actors, weight);
    if (time - this.#pointAt >= POINT_INTERVAL) this.#addPoint(time);
    this.#onSample(time);
    // An even beat could fall in step with an actor's timer, and always or never see it.
    this.#timer = setTimeout(this.#sample, INTERVAL * (0.5 + Math.random()));
  };

  #addPoint(time: number): void {
    const readings = this.#gauges.map((gauge) => gauge.read(time));
    this.points.push({
      time,
      utilisation: readings.map(({ utilisation }) => Math.round(utilisation * 1000) / 1000),
      rate: readings.map(({ rate }) => Math.round(rate * 10) / 10),
      backlog: readings.map(({ backlog }) => backlog),
    });
    if (this.points.length > MOST_POINTS) this.points.shift();
    // Kept in step with the seconds, unless the process was suspended.
    this.#pointAt = Math.max(this.#pointAt + POINT_INTERVAL, time - POINT_INTERVAL / 2);
    this.methods.nextSecond();
    this.actors.nextSecond();
  }
}
