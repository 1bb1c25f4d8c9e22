import type { Cell } from "../../actors/cell.ts";
import type { CellTable } from "../../actors/cell_table.ts";
import { threadOf } from "../../records/address.ts";
import { clip, keyOfId, Search, shortId } from "../names.ts";
import type { Filter, Selection } from "../queries.ts";
import type { ActorState, Order, Who } from "../view.ts";
import type { Scans, Walk } from "./scans.ts";

const FIGURES: Record<Order, (cell: Cell) => number> = {
  spawned: () => 0,
  mailbox: (cell) => cell.mailbox?.messages ?? 0,
  restarts: (cell) => cell.incarnation,
};

/** The library's own actors may have a label where they have claimed no name. */
function nameOf({ caller, extras, key }: Cell): string | undefined {
  return extras?.name ?? caller.labels.nameOf(key);
}

export function whoIs(cell: Cell): Who {
  const { key, type } = cell;
  const name = nameOf(cell);
  return {
    id: shortId(key),
    thread: threadOf(key),
    className: clip(type?.name ?? "Actor"),
    name: name === undefined ? undefined : clip(name),
  };
}

export function stateOf(cell: Cell): ActorState {
  const { key, parent, order, turn } = cell;
  // An entity waits for its state in the phase of a restart.
  const phase = cell.phase === "suspended" && cell.extras?.activator ? "starting" : cell.phase;
  return {
    ...whoIs(cell),
    ...{ key, parent, order, phase },
    mailbox: FIGURES.mailbox(cell),
    restarts: FIGURES.restarts(cell),
    holding: turn && clip(turn.method.name),
    entity: cell.extras?.activator && true,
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
    const { parent, nonZero, limit } = filter;
    const search = filter.search === undefined ? undefined : new Search(filter.search);
    const sought = search?.id === undefined ? undefined : this.#find(search.id);
    if (sought !== undefined) return { total: 1, cells: [sought] };
    const figure = FIGURES[filter.order];
    const exactness = (cell: Cell): number =>
      search?.exactness(cell.type?.name ?? "Actor", nameOf(cell)) ?? 0;
    const compare = (a: Cell, b: Cell): number =>
      exactness(b) - exactness(a) || figure(b) - figure(a) || a.order - b.order || a.key - b.key;
    let cells: Cell[] = [];
    let last: Cell | undefined;
    let total = 0;
    const trim = (): Cell[] => [...new Set(cells)].sort(compare).slice(0, limit);
    await walk(parent === undefined ? this.#cells.slots : this.#cells.familyAt(parent), (cell) => {
      if (parent !== undefined && cell.parent !== parent) return;
      if (nonZero && figure(cell) === 0) return;
      if (search?.fits(cell.type?.name ?? "Actor", nameOf(cell)) === false) return;
      total++;
      if (last !== undefined && compare(cell, last) > 0) return;
      if (cells.push(cell) > 2 * limit) last = (cells = trim()).at(-1);
    });
    return { total, cells: trim() };
  }

  #find(id: string): Cell | undefined {
    const cell = this.#cells.find(keyOfId(id));
    return cell !== undefined && shortId(cell.key) === id ? cell : undefined;
  }
}
