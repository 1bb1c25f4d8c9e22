import type { Position } from "../changes.ts";
import { PAGE_BYTES, type Range, type Row, type RowPage } from "../store.ts";
import { compareText, SortedSet } from "./sorted_set.ts";

interface Collection {
  readonly values: Map<Position, Uint8Array>;
  readonly order: SortedSet<Position>;
}

/** The collections and index entries of one name's keys on one core. */
export class MemoryRows {
  /** By key, and then by name. No map in them is empty. */
  readonly #collections = new Map<string, Map<string, Collection>>();
  readonly #entries = new Map<string, Map<string, Position>>();
  readonly #indexes = new Map<string, SortedSet<Position>>();

  /** A key may come twice. */
  keys(): string[] {
    return [...this.#collections.keys(), ...this.#entries.keys()];
  }

  put(key: string, name: string, position: Position, bytes: Uint8Array | undefined): void {
    const collections = this.#collections.getOrInsertComputed(key, () => new Map());
    const { values, order } = collections.getOrInsertComputed(
      name,
      () => ({ values: new Map(), order: new SortedSet(compareText) }),
    );
    if (bytes !== undefined) {
      if (!values.has(position)) order.add(position);
      values.set(position, bytes);
    } else if (values.delete(position)) order.delete(position);
    if (values.size === 0) this.clear(key, name);
  }

  clear(key: string, name: string): void {
    const collections = this.#collections.get(key);
    collections?.delete(name);
    if (collections?.size === 0) this.#collections.delete(key);
  }

  index(key: string, name: string, position: Position | undefined): void {
    const entries = this.#entries.getOrInsertComputed(key, () => new Map());
    const order = this.#indexes.getOrInsertComputed(name, () => new SortedSet(compareText));
    if (entries.has(name)) order.delete(entries.get(name)!);
    if (position === undefined) entries.delete(name);
    else {
      entries.set(name, position);
      order.add(position);
    }
    if (entries.size === 0) this.#entries.delete(key);
    if (order.first === undefined) this.#indexes.delete(name);
  }

  purge(key: string): void {
    this.#collections.delete(key);
    for (const name of this.#entries.get(key)?.keys() ?? []) this.index(key, name, undefined);
  }

  read(key: string, name: string, { from, below, reverse, limit }: Range): RowPage {
    const collection = this.#collections.get(key)?.get(name);
    const rows: Row[] = [];
    let bytes = 0;
    for (const position of collection?.order.between(from, below, reverse) ?? []) {
      const value = collection!.values.get(position)!;
      rows.push([position, value]);
      bytes += value.length;
      if (rows.length === limit || bytes > PAGE_BYTES) return { rows, more: true };
    }
    return { rows, more: false };
  }

  find(name: string, { from, below, reverse, limit }: Range): Position[] {
    return this.#indexes.get(name)?.between(from, below, reverse).take(limit).toArray() ?? [];
  }

  tally(name: string, { from, below }: Range): number {
    return this.#indexes.get(name)?.count(from, below) ?? 0;
  }
}
