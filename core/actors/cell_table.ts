import {
  type ActorKey,
  addressOf,
  generationOf,
  keyOfThread,
  LAST_GENERATION,
  SLOT_MASK,
} from "../records/address.ts";
import { ACTORS } from "../records/counters.ts";
import type { Method } from "../records/method.ts";
import type { ActorType } from "./actor_type.ts";
import { Cell } from "./cell.ts";
import { RELAY } from "./interceptor.ts";

const SLOT = SLOT_MASK;

/** The actors of one thread: by address, by parent and by class. */
export class CellTable {
  /** The thread itself, as a sender and as the parent of the engine's own actors. */
  readonly root: Cell;
  readonly #row: Float64Array;
  readonly #firstGeneration: number;
  readonly #slots: (Cell | undefined)[] = [undefined];
  /** The last tenants of the slots that are free, by the id of the method that spawned them. */
  readonly #vacated: ActorKey[][] = [];
  /** That id, for each slot. A slot keeps to one class, so that `Labels` can name past tenants. */
  #classOfSlot = new Uint16Array(64);
  /** By the parent's address, which is quicker to hash than its key, and is its own until it is gone. */
  readonly #families = new Map<number, Cell[]>();
  readonly #kinds = new Map<ActorType, Cell[]>();

  constructor(thread: number, caller: Cell["caller"], row: Float64Array, firstGeneration: number) {
    this.root = new Cell(caller, keyOfThread(thread), 0, 0, 0);
    this.#row = row;
    this.#firstGeneration = firstGeneration;
  }

  at(address: number, generation: number): Cell | undefined {
    const cell = this.#slots[address & SLOT];
    if (cell === undefined) return undefined;
    return cell.address === address && cell.generation === generation ? cell : undefined;
  }

  find(key: ActorKey): Cell | undefined {
    return this.at(addressOf(key), generationOf(key));
  }

  /** Every slot, the empty ones too. */
  get slots(): readonly (Cell | undefined)[] {
    return this.#slots;
  }

  forEach(visit: (cell: Cell) => void): void {
    this.#slots.forEach((cell) => cell && visit(cell));
  }

  hasChildren(parent: ActorKey): boolean {
    return this.#families.has(addressOf(parent));
  }

  /** The table's own list, in no order, of the children of whoever has the address of `parent`. */
  familyAt(parent: ActorKey): readonly Cell[] {
    return this.#families.get(addressOf(parent)) ?? [];
  }

  childrenOf(parent: ActorKey): Cell[] {
    return this.familyAt(parent).filter((cell) => cell.parent === parent);
  }

  instancesOf(classKey: string): Cell[] {
    let cells: Cell[] = [];
    for (const [type, kind] of this.#kinds) {
      // A relay would take a broadcast to all actors for mail to pass on.
      if (RELAY in type.Class && classKey === type.lineage.at(-1)) continue;
      if (type.lineage.includes(classKey)) cells = cells.concat(kind);
    }
    return cells;
  }

  add(parent: ActorKey, order: number, spawnMethod: Method): Cell {
    const previous = this.#vacated[spawnMethod.id]?.pop();
    if (previous === undefined && this.#slots.length > SLOT_MASK) {
      throw new RangeError(`Cannot spawn an actor: the core has its limit of ${SLOT_MASK} actors`);
    }
    const { caller, address: base } = this.root;
    const cell = previous === undefined
      ? new Cell(caller, base + this.#slots.length, this.#firstGeneration, parent, order)
      : new Cell(caller, addressOf(previous), generationOf(previous) + 1, parent, order);
    this.#slots[cell.address & SLOT_MASK] = cell;
    if (previous === undefined) this.#dedicate(cell, spawnMethod);
    cell.familyIndex = append(this.#families, addressOf(parent), cell);
    this.#row[ACTORS]++;
    return cell;
  }

  setType(cell: Cell, type: ActorType): void {
    cell.type = type;
    cell.kindIndex = append(this.#kinds, type, cell);
  }

  remove(cell: Cell): void {
    this.#slots[cell.address & SLOT_MASK] = undefined;
    if (cell.generation < LAST_GENERATION) {
      (this.#vacated[this.#classOfSlot[cell.address & SLOT_MASK]] ??= []).push(cell.key);
    }
    removeFrom(this.#families, addressOf(cell.parent), cell, "familyIndex");
    if (cell.type !== undefined) removeFrom(this.#kinds, cell.type, cell, "kindIndex");
    cell.refs?.close();
    this.#row[ACTORS]--;
  }

  #dedicate({ address, caller }: Cell, spawnMethod: Method): void {
    const slot = address & SLOT_MASK;
    if (slot === this.#classOfSlot.length) {
      const old = this.#classOfSlot;
      (this.#classOfSlot = new Uint16Array(2 * slot)).set(old);
    }
    this.#classOfSlot[slot] = spawnMethod.id;
    caller.labels.setClass(address, spawnMethod);
  }
}

function append<Key>(lists: Map<Key, Cell[]>, key: Key, cell: Cell): number {
  const list = lists.get(key);
  if (list !== undefined) return list.push(cell) - 1;
  lists.set(key, [cell]);
  return 0;
}

function removeFrom<Key>(
  lists: Map<Key, Cell[]>,
  key: Key,
  cell: Cell,
  index: "familyIndex" | "kindIndex",
): void {
  const list = lists.get(key)!;
  const last = list.pop()!;
  if (last !== cell) {
    list[cell[index]] = last;
    last[index] = cell[index];
  }
  if (list.length === 0) lists.delete(key);
}
