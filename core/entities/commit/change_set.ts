import { type Change, type Position, sizeOf, type TableChange } from "../stores/changes.ts";
import { compareText, SortedSet } from "../stores/memory/sorted_set.ts";
import type { Range } from "../stores/store.ts";

/** The changes of one collection. A row without bytes has been deleted. */
export class RowChanges {
  readonly rows: Map<Position, Uint8Array | undefined> = new Map();
  /** Most changes are never listed, so it is made when they first are. */
  #order: SortedSet<Position> | undefined = undefined;

  /** `cleared` is whether the rows that it had before are gone. */
  constructor(readonly cleared: boolean) {}

  set(position: Position, bytes: Uint8Array | undefined): void {
    if (this.#order !== undefined && !this.rows.has(position)) this.#order.add(position);
    this.rows.set(position, bytes);
  }

  within({ from, below, reverse }: Range): Iterable<Position> {
    if (this.#order === undefined) {
      const order = new SortedSet(compareText);
      for (const position of this.rows.keys()) order.add(position);
      this.#order = order;
    }
    return this.#order.between(from, below, reverse);
  }
}

type Kind<K> = Extract<Change, { kind: K }>;

const CLEARED = new RowChanges(true);

/** Changes that are stored together. Of those that change the same thing, it keeps the last. */
export class ChangeSet {
  state: Kind<"state"> | undefined = undefined;
  alarm: Kind<"alarm"> | undefined = undefined;
  /** About what they take, the state apart. */
  bytes = 0;
  /** Most sets have none of these. */
  #tables: TableChanges | undefined = undefined;

  get empty(): boolean {
    return (this.state ?? this.alarm ?? this.#tables) === undefined;
  }

  add(change: Change): void {
    if (change.kind === "state") this.state = change;
    else if (change.kind === "alarm") this.alarm = change;
    else this.bytes += (this.#tables ??= new TableChanges()).add(change);
  }

  rowsOf(collection: string): RowChanges | undefined {
    const tables = this.#tables;
    return tables?.collections?.get(collection) ?? (tables?.purged ? CLEARED : undefined);
  }

  /** In an order in which they can take effect. */
  list(): Change[] {
    const changes: Change[] = this.#tables?.list() ?? [];
    if (this.state !== undefined) changes.push(this.state);
    if (this.alarm !== undefined) changes.push(this.alarm);
    return changes;
  }
}

class TableChanges {
  purged = false;
  collections: Map<string, RowChanges> | undefined = undefined;
  #indexes: Map<string, TableChange> | undefined = undefined;
  /** Messages and receipts, whose order counts. */
  readonly #others: TableChange[] = [];

  /** Gives the bytes by which it has grown. */
  add(change: TableChange): number {
    let replaced: TableChange | undefined;
    if (change.kind === "row") {
      const collections = this.collections ??= new Map<string, RowChanges>();
      const changes = collections
        .getOrInsertComputed(change.collection, () => new RowChanges(this.purged));
      const { rows } = changes;
      if (rows.has(change.position)) replaced = { ...change, bytes: rows.get(change.position) };
      changes.set(change.position, change.bytes);
    } else if (change.kind === "clear") {
      (this.collections ??= new Map()).set(change.collection, new RowChanges(true));
    } else if (change.kind === "index") {
      replaced = this.#indexes?.get(change.index);
      (this.#indexes ??= new Map()).set(change.index, change);
    } else if (change.kind === "purge") {
      this.collections = this.#indexes = undefined;
      this.purged = true;
    } else this.#others.push(change);
    return sizeOf(change) - (replaced === undefined ? 0 : sizeOf(replaced));
  }

  list(): TableChange[] {
    const changes: TableChange[] = this.purged ? [{ kind: "purge" }] : [];
    for (const [collection, { cleared, rows }] of this.collections ?? []) {
      if (cleared) changes.push({ kind: "clear", collection });
      for (const [position, bytes] of rows) {
        changes.push({ kind: "row", collection, position, bytes });
      }
    }
    for (const change of this.#indexes?.values() ?? []) changes.push(change);
    return changes.concat(this.#others);
  }
}
