// An index entry's position is that of its value, and then that of its key.

import { checkOptions, refuse, refuseType } from "../../util/checks.ts";
import { checkKey } from "../keys.ts";
import type { Position, TableChange } from "../stores/changes.ts";
import type { Range } from "../stores/store.ts";
import type { FindOptions, IndexEntry } from "../types.ts";
import * as limits from "./limits.ts";
import { beyond, END, FIRST, LAST, positionOf, restOf, valueAt } from "./positions.ts";

const FIND_OPTIONS = ["equals", "from", "below", "after", "limit", "reverse"];

export const FIND = "find entities";

export function indexChange(key: string, index: string, value: unknown): TableChange {
  const action = "index an entity";
  limits.checkText(action, "the name of the index", index, limits.MAX_NAME_LENGTH);
  if (value === undefined) return { kind: "index", index, position: undefined };
  const position = positionOfValue(action, "the value", value) + positionOf(key);
  return { kind: "index", index, position };
}

/** Checks its arguments at once, and reads as it is iterated. */
export function find(
  index: string,
  options: FindOptions,
  read: (range: Range) => Promise<Position[]>,
): AsyncGenerator<IndexEntry> {
  limits.checkText(FIND, "the name of the index", index, limits.MAX_NAME_LENGTH);
  return entriesIn(rangeOf(options), read);
}

async function* entriesIn(
  range: Range,
  read: (range: Range) => Promise<Position[]>,
): AsyncGenerator<IndexEntry> {
  for (let left = range.limit; left > 0; left -= limits.PAGE_LENGTH) {
    const page = await read({ ...range, limit: Math.min(left, limits.PAGE_LENGTH) });
    for (const at of page) yield { key: valueAt(restOf(at)) as string, value: valueAt(at) };
    if (page.length < limits.PAGE_LENGTH) return;
    range = beyond(range, page.at(-1)!);
  }
}

export function rangeOf(options: FindOptions): Range {
  checkOptions(FIND, options, FIND_OPTIONS);
  const { equals, from, below, after, limit = Infinity, reverse = false } = options;
  limits.checkPaging(FIND, limit, reverse);
  const [starts, ends] = [[FIRST], [LAST]];
  if (from !== undefined) starts.push(positionOfValue(FIND, "from", from));
  if (below !== undefined) ends.push(positionOfValue(FIND, "below", below));
  if (equals !== undefined) {
    const position = positionOfValue(FIND, "equals", equals);
    starts.push(position);
    ends.push(position + LAST);
  }
  if (after !== undefined) {
    if (typeof after?.key !== "string") refuseType(FIND, "after", after, "an entry that find gave");
    checkKey(FIND, after.key);
    const position = positionOfValue(FIND, "after.value", after.value) + positionOf(after.key);
    if (reverse) ends.push(position);
    else starts.push(position + END);
  }
  return { from: starts.sort().at(-1)!, below: ends.sort()[0], reverse, limit };
}

function positionOfValue(action: string, what: string, value: unknown): Position {
  if (typeof value === "string") {
    limits.checkLength(action, what, value, limits.MAX_INDEX_VALUE_LENGTH);
  } else if (!(typeof value === "number" || value instanceof Date) || Number.isNaN(+value)) {
    refuse(action, what, value, "a number, a string or a valid Date");
  }
  return positionOf(value);
}
