import { type ActorKey, threadOf } from "../../records/address.ts";
import {
  type AsyncQueries,
  comparing,
  type Filter,
  type HeldAsks,
  type Selection,
} from "../queries.ts";
import type { ActorState, Wait } from "../view.ts";

/** The probes of all threads, asked as one. */
export class AllProbes implements AsyncQueries {
  readonly #probes: readonly AsyncQueries[];

  constructor(probes: readonly AsyncQueries[]) {
    this.#probes = probes;
  }

  async select(filters: Filter[]): Promise<Selection[]> {
    const answers = await Promise.all(this.#probes.map((probe) => probe.select(filters)));
    return filters.map((filter, index) => ({
      partial: answers.some((answer) => answer[index].partial),
      total: answers.reduce((sum, answer) => sum + answer[index].total, 0),
      actors: answers.flatMap((answer) => answer[index].actors)
        .sort(comparing(filter)).slice(0, filter.limit),
    }));
  }

  async describe(actors: ActorKey[]): Promise<ActorState[]> {
    const answers = [...Map.groupBy(actors, threadOf)]
      .map(([thread, keys]) => this.#probes[thread].describe(keys));
    return (await Promise.all(answers)).flat();
  }

  async countChildren(parents: ActorKey[]): Promise<number[]> {
    const answers = await Promise.all(this.#probes.map((probe) => probe.countChildren(parents)));
    return parents.map((_, index) => answers.reduce((sum, counts) => sum + counts[index], 0));
  }

  async waits(): Promise<Wait[]> {
    return (await Promise.all(this.#probes.map((probe) => probe.waits()))).flat();
  }

  async holds(): Promise<HeldAsks[]> {
    const answers = await Promise.all(this.#probes.map((probe) => probe.holds()));
    return answers.flat().sort((a, b) => a.hold.since - b.hold.since);
  }
}
