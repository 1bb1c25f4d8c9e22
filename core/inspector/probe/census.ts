import type { Cell } from "../../actors/cell.ts";
import type { CellTable } from "../../actors/cell_table.ts";
import { keyOf, keyOfThread, threadOf } from "../../records/address.ts";
import { clip, Search, shortId } from "../names.ts";
import type { Filter, Selection } from "../queries.ts";
import type { ActorState, Order, Who } from "../view.ts";
import type { Scans, Walk } from "./scans.ts";

const FIGURES: Record<Order, (cell: Cell) => number> = {
  spawned: () => 0,
  mailbox: (cell) => cell.mailbox?.messages ?? 0,
  restarts: (cell) => cell.incarnation,
};

export function whoIs({ key, type, extras }: Cell): Who {
  return {
    id: shortId(key),
    thread: threadOf(key),
    className: clip(type?.name ?? "Actor"),
    name: extras?.name === undefined ? undefined : clip(extras.name),
  };
}

export function stateOf(cell: Cell): ActorState {
  const { key, parent, order, phase, turn } = cell;
  return {
    ...whoIs(cell),
    ...{ key, parent, order, phase },
    mailbox: FIGURES.mailbox(cell),
    restarts: FIGURES.restarts(cell),
    holding: turn && clip(turn.method.name),
  };
}

/** Picks actors from one thread's table. The pick may be some seconds old; their states never are. */
export class Census {
  readonly #cells: CellTable;
  readonly #scans: Scans;

  constructor(cells: CellTable, scans: Scans) {
    this.#cells = cells;
    this.#scans = scans;
  }

  async select(filter: Filter): Promise<Selection> {
    const pick = await this.#scans.run(JSON.stringify(filter), (walk) => this.#pick(filter, walk));
    const actors = pick.cells.filter((cell) => !cell.gone).map(stateOf);
    const total = filter.parent === undefined
      ? pick.total
      : this.#cells.familyAt(filter.parent).length;
    return { total, actors };
  }

  async #pick(filter: Filter, walk: Walk): Promise<{ total: number; cells: Cell[] }> {
    const { parent, withMail, limit } = filter;
    const search = filter.search === undefined ? undefined : new Search(filter.search);
    const sought = search?.id === undefined ? undefined : this.#find(search.id);
    if (sought !== undefined) return { total: 1, cells: [sought] };
    const figure = FIGURES[filter.order];
    const compare = (a: Cell, b: Cell): number =>
      figure(b) - figure(a) || a.order - b.order || a.key - b.key;
    let cells: Cell[] = [];
    let last: Cell | undefined;
    let total = 0;
    const trim = (): Cell[] => [...new Set(cells)].sort(compare).slice(0, limit);
    await walk(parent === undefined ? this.#cells.slots : this.#cells.familyAt(parent), (cell) => {
      if (parent !== undefined && cell.parent !== parent) return;
      if (withMail && !cell.mailbox?.messages) return;
      if (search?.fits(cell.type?.name ?? "Actor", cell.extras?.name) === false) return;
      total++;
      if (last !== undefined && compare(cell, last) > 0) return;
      if (cells.push(cell) > 2 * limit) last = (cells = trim()).at(-1);
    });
    return { total, cells: trim() };
  }

  #find(id: string): Cell | undefined {
    const [thread, slot, generation] = id.split(".").map(Number);
    const cell = this.#cells.find(keyOf(keyOfThread(thread) + slot, generation));
    return cell !== undefined && shortId(cell.key) === id ? cell : undefined;
  }
}
