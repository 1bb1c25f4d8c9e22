import { checkOptions, refuse, refuseType } from "../../util/checks.ts";
import type { RowChanges } from "../commit/change_set.ts";
import { failure, type Session } from "../commit/session.ts";
import { decodeState, encodeValue } from "../commit/state.ts";
import type { Collection, ListOptions } from "../types.ts";
import type { Position } from "../stores/changes.ts";
import type { Range, Row, RowPage, Tables } from "../stores/store.ts";
import * as limits from "./limits.ts";
import { beyond, END, FIRST, includes, LAST, positionOf, prefixOf, valueAt } from "./positions.ts";

const LIST_OPTIONS = ["prefix", "after", "before", "limit", "reverse", "follow"];

type Key = number | string;

/** Gives rows, and what is left of the range, if anything. */
type Reader = (range: Range) => Promise<[rows: Row[], rest: Range | undefined]>;

/** What `entity.collection` gives. */
export class CollectionHandle implements Collection<unknown> {
  readonly #session: Session;
  readonly #name: string;
  readonly #tables: Tables;

  constructor(session: Session, name: string) {
    const action = "use a collection";
    limits.checkText(action, "its name", name, limits.MAX_NAME_LENGTH);
    this.#tables = limits.tablesOf(action, session.store);
    this.#session = session;
    this.#name = name;
  }

  async get(key: Key): Promise<unknown> {
    const from = positionOfKey("get a row", "its key", key);
    for (const { cleared, rows } of this.#session.unstoredRows(this.#name).reverse()) {
      if (cleared || rows.has(from)) return this.#decode(rows.get(from));
    }
    const { rows } = await this.#stored({ from, below: from + END, reverse: false, limit: 1 });
    return this.#decode(rows[0]?.[1]);
  }

  set(key: Key, value: unknown): Promise<void> {
    return this.#session.changeTables(() => ({
      kind: "row",
      collection: this.#name,
      position: positionOfKey("set a row", "its key", key),
      bytes: encodeValue("set a row", "value", value, limits.MAX_VALUE_BYTES),
    }));
  }

  delete(key: Key): Promise<void> {
    return this.#session.changeTables(() => ({
      kind: "row",
      collection: this.#name,
      position: positionOfKey("delete a row", "its key", key),
      bytes: undefined,
    }));
  }

  clear(): Promise<void> {
    return this.#session.changeTables(() => ({ kind: "clear", collection: this.#name }));
  }

  list(options: ListOptions = {}): AsyncGenerator<[Key, unknown]> {
    const range = rangeOf(options);
    return options.follow ? this.#follow(range) : this.#list(range, (range) => this.#read(range));
  }

  async *#list(whole: Range, read: Reader): AsyncGenerator<[Key, unknown]> {
    let left = whole.limit;
    for (let range: Range | undefined = whole; range !== undefined && left > 0;) {
      let rows;
      [rows, range] = await read({ ...range, limit: Math.min(left, limits.PAGE_LENGTH) });
      for (const [position, bytes] of rows) {
        if (left-- === 0) return;
        yield [valueAt(position) as Key, this.#decode(bytes)];
      }
    }
  }

  async *#follow(whole: Range): AsyncGenerator<[Key, unknown]> {
    using commits = this.#session.followers.add(this.#name);
    let caughtUp = false;
    yield* this.#list(whole, async (range) => {
      if (caughtUp) await commits.next();
      const { rows, more } = await this.#stored(range);
      caughtUp = !more;
      return [rows, rows.length === 0 ? range : beyond(range, rows.at(-1)![0])];
    });
  }

  /** A page of the store's rows, with the changes that are not there yet. */
  async #read(range: Range): ReturnType<Reader> {
    // First, since they may be stored and gone from the session when the store has answered.
    const { cleared, changes, end } = changesIn(range, this.#session.unstoredRows(this.#name));
    const deleted = changes.values().reduce((count, bytes) => count + Number(!bytes), 0);
    const { rows, more }: RowPage = cleared
      ? { rows: [], more: false }
      : await this.#stored({ ...upTo(range, end), limit: range.limit + deleted });
    const last = more ? rows.at(-1)![0] : end;
    const rest = last === undefined ? undefined : beyond(range, last);
    if (changes.size === 0) return [rows, rest];
    const merged = [...new Map([...rows, ...changes])]
      .filter((row): row is [Position, Uint8Array] => !!row[1] && !(rest && includes(rest, row[0])))
      .sort(([a], [b]) => a < b === range.reverse ? 1 : -1);
    return [merged, rest];
  }

  #stored(range: Range): Promise<RowPage> {
    return this.#tables.rows(this.#session.key, this.#name, range)
      .catch((cause) => Promise.reject(this.#failure(cause)));
  }

  #decode(bytes: Uint8Array | undefined): unknown {
    try {
      return bytes && decodeState(bytes);
    } catch (cause) {
      throw this.#failure(cause);
    }
  }

  #failure(cause: unknown): Error {
    const name = JSON.stringify(this.#name);
    return failure(`read the collection ${name} of ${this.#session.title}`, cause);
  }
}

function positionOfKey(action: string, what: string, key: unknown): Position {
  if (typeof key === "string") limits.checkLength(action, what, key, limits.MAX_ROW_KEY_LENGTH);
  else if (typeof key !== "number" || Number.isNaN(key)) {
    refuse(action, what, key, "a number or a string");
  }
  return positionOf(key);
}

function rangeOf(options: ListOptions): Range {
  const action = "list a collection";
  checkOptions(action, options, LIST_OPTIONS);
  const { prefix, after, before, limit = Infinity, reverse = false, follow = false } = options;
  limits.checkPaging(action, limit, reverse);
  if (typeof follow !== "boolean") refuseType(action, "follow", follow, "true or false");
  if (follow && reverse) refuseType(action, "reverse", reverse, "left out with follow");
  const [from, below] = [[FIRST], [LAST]];
  if (after !== undefined) from.push(positionOfKey(action, "after", after) + END);
  if (before !== undefined) below.push(positionOfKey(action, "before", before));
  if (prefix !== undefined) {
    if (typeof prefix !== "string") refuseType(action, "prefix", prefix, "a string");
    limits.checkLength(action, "prefix", prefix, limits.MAX_ROW_KEY_LENGTH);
    from.push(prefixOf(prefix));
    below.push(prefixOf(prefix) + LAST);
  }
  return { from: from.sort().at(-1)!, below: below.sort()[0], reverse, limit };
}

/** The changes in the first part of a range. */
interface ChangedPage {
  readonly cleared: boolean;
  readonly changes: Map<Position, Uint8Array | undefined>;
  /** The last position of that part, unless it is the whole range. */
  readonly end: Position | undefined;
}

/** `layers` come with the oldest first. Each gives up to `limit` rows, besides those it deletes. */
function changesIn(range: Range, layers: RowChanges[]): ChangedPage {
  const lastCleared = layers.findLastIndex(({ cleared }) => cleared);
  const changes: ChangedPage["changes"] = new Map();
  let end: Position | undefined;
  for (const layer of layers.slice(Math.max(0, lastCleared))) {
    let left = range.limit;
    for (const at of layer.within(upTo(range, end))) {
      const bytes = layer.rows.get(at);
      changes.set(at, bytes);
      if (bytes === undefined || --left > 0) continue;
      end = at;
      break;
    }
  }
  return { cleared: lastCleared >= 0, changes, end };
}

/** The part of a range that is read until `end`, and with it. */
function upTo(range: Range, end: Position | undefined): Range {
  if (end === undefined) return range;
  return range.reverse ? { ...range, from: end } : { ...range, below: end + END };
}
