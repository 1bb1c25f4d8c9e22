import { setTimeout as sleep } from "node:timers/promises";
import type { EntityChoices, EntityPoint, NameView } from "../view.ts";
import { now } from "./sampler.ts";

/** Milliseconds: how long a view waits for fresh figures, the least between two points, and their age. */
const PATIENCE = 300;
const LEAST_GAP = 700;
const HISTORY = 600_000;

/** What the main thread last said of each name of entities, and their figures over time. */
export class EntityWatch {
  names: NameView[] = [];
  points: EntityPoint[] = [];
  readonly #list: (choices?: EntityChoices) => Promise<NameView[] | undefined>;
  #asking: Promise<void> | undefined = undefined;
  /** Each name's count of commits at the last point. */
  #commits = new Map<string, number>();

  constructor(list: (choices?: EntityChoices) => Promise<NameView[] | undefined>) {
    this.#list = list;
  }

  /** An answer that comes late serves the next view. */
  async refresh(choices?: EntityChoices): Promise<void> {
    this.#asking ??= this.#list(choices).then((names) => {
      this.#asking = undefined;
      if (names !== undefined) this.#note(names);
    });
    await Promise.race([this.#asking, sleep(PATIENCE, undefined, { ref: false })]);
  }

  #note(names: NameView[]): void {
    const before = new Map(this.names.map(({ id, details }) => [id, details]));
    this.names = names.map((each) =>
      each.details ? each : { ...each, details: before.get(each.id), stale: each.open }
    );
    const time = now();
    const gap = time - (this.points.at(-1)?.time ?? -Infinity);
    if (gap < LEAST_GAP || names.length === 0) return;
    const figures = names.map(({ id, stats }) => {
      const commits = stats.commits - (this.#commits.get(id) ?? stats.commits);
      return [id, { ...stats, commits: Math.max(0, commits) / gap * 1000 }];
    });
    this.#commits = new Map(names.map(({ id, stats }) => [id, stats.commits]));
    this.points = this.points.filter((point) => point.time > time - HISTORY);
    this.points.push({ time, figures: Object.fromEntries(figures) });
  }
}
