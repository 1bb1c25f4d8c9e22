import type { ActorKey } from "../../records/address.ts";
import { Search } from "../names.ts";
import { comparing, figureOf, type Filter, type ProbeQueries, type Selection } from "../queries.ts";
import type { ActorState } from "../view.ts";
import { now } from "./sampler.ts";

/** What was heard this long before a thread's latest word may be about an actor that has gone. */
const KEPT_FOR = 3000;

/** Answers in place of a thread that is stuck, from what it said in its last seconds. */
export class LastSeen implements Omit<ProbeQueries, "waits" | "holds"> {
  readonly #actors = new Recent<ActorState>();
  readonly #counts = new Recent<number>();

  noteActors(actors: readonly ActorState[]): void {
    this.#actors.add(actors.map((actor) => [actor.key, actor]));
  }

  noteCounts(parents: readonly ActorKey[], counts: readonly number[]): void {
    this.#counts.add(parents.map((parent, index) => [parent, counts[index]]));
  }

  select(filters: Filter[]): Selection[] {
    const known = this.describe(this.#actors.keys());
    return filters.map(({ parent, search: text = "", nonZero, order, limit }) => {
      const search = new Search(text);
      const actors = known.filter((actor) =>
        (parent === undefined || actor.parent === parent) &&
        (!nonZero || figureOf(actor, order) > 0) &&
        (actor.id === search.id || search.fits(actor.className, actor.name))
      );
      const counted = parent === undefined ? 0 : this.#counts.get(parent) ?? 0;
      return {
        partial: true,
        total: Math.max(actors.length, counted),
        actors: actors.sort(comparing({ order, search: text })).slice(0, limit),
      };
    });
  }

  describe(actors: ActorKey[]): ActorState[] {
    return actors.flatMap((key) => this.#actors.get(key) ?? [])
      .map((actor) => ({ ...actor, stale: true }));
  }

  countChildren(parents: ActorKey[]): number[] {
    return parents.map((parent) => this.#counts.get(parent) ?? 0);
  }
}

/** Forgets old entries only as it is told new ones. */
class Recent<T> {
  readonly #entries = new Map<ActorKey, { value: T; time: number }>();

  add(entries: readonly (readonly [ActorKey, T])[]): void {
    const time = now();
    for (const [key, value] of entries) {
      this.#entries.delete(key);
      this.#entries.set(key, { value, time });
    }
    for (const [key, entry] of this.#entries) {
      if (time - entry.time < KEPT_FOR) break;
      this.#entries.delete(key);
    }
  }

  get(key: ActorKey): T | undefined {
    return this.#entries.get(key)?.value;
  }

  keys(): ActorKey[] {
    return [...this.#entries.keys()];
  }
}
