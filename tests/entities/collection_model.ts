// Collections and indexes against a plain model. The test of each store runs it.

import { assertEquals } from "@std/assert";
import type { Entities, FindOptions, IndexEntry, ListOptions } from "@troupe/actors/entities";
import { seededRandom } from "../../core/testing/random.ts";
import { range } from "../support/values.ts";
import type { Key, Shelf, Step } from "./shelf.ts";

const NUMBERS = [-Infinity, -1e300, -1, -5e-324, 0, 5e-324, 0.5, 1, 2, 10, 2 ** 53, Infinity];
const STRINGS = [
  ...["", "\0", "\0\0", "\x01", "\x02", "1", "10", "a", "a\0", "a\n", "ab", "\x7f", "\x80", "é"],
  ...["\u07ff", "\u0800", "\ud800", "\ud83d", "😀", "\uffff", "\uffffa", "'; --", "%"],
];
const ROW_KEYS: Key[] = [...NUMBERS, ...STRINGS, "\uffff".repeat(512)];
const VALUES = [
  ...NUMBERS,
  ...STRINGS,
  "\uffff".repeat(256),
  ...[-1, 0, 1].map((ms) => new Date(ms)),
];
const KEYS = ["a", "a\0", "b", "\ud800", "😀", "\uffff".repeat(512)];
const NAMES = ["c", "c\0", "\uffff".repeat(128)];

type Value = Key | Date;
type Model = { rows: Map<string, Map<Key, unknown>>; entries: Map<string, Value> };

function compare(a: Value, b: Value) {
  const rank = (value: Value) => ["number", "object", "string"].indexOf(typeof value);
  return rank(a) - rank(b) || Number(a > b) - Number(a < b);
}

function list(rows: Map<Key, unknown>, { prefix, after, before, limit, reverse }: ListOptions) {
  return [...rows].sort(([a], [b]) => reverse ? compare(b, a) : compare(a, b)).filter(([key]) =>
    (prefix === undefined || (typeof key === "string" && key.startsWith(prefix))) &&
    (after === undefined || compare(key, after) > 0) &&
    (before === undefined || compare(key, before) < 0)
  ).slice(0, limit);
}

function find(entries: IndexEntry[], { equals, from, below, after, limit, reverse }: FindOptions) {
  const order = (a: IndexEntry, b: IndexEntry) =>
    (reverse ? -1 : 1) * (compare(a.value, b.value) || compare(a.key, b.key));
  return entries.sort(order).filter((entry) =>
    (equals === undefined || compare(entry.value, equals) === 0) &&
    (from === undefined || compare(entry.value, from) >= 0) &&
    (below === undefined || compare(entry.value, below) < 0) &&
    (after === undefined || order(entry, after) > 0)
  ).slice(0, limit);
}

/** Gives what the steps read. */
function perform({ rows, entries }: Model, steps: Step[]) {
  return steps.flatMap((step): unknown[] => {
    const collection = rows.get(step[1] as string)!;
    if (step[0] === "get") return [collection.get(step[2])];
    if (step[0] === "list") return [list(collection, step[2])];
    if (step[0] === "set") collection.set(step[2], step[3]);
    if (step[0] === "delete") collection.delete(step[2]);
    if (step[0] === "clear") collection.clear();
    if (step[0] === "purge") [entries, ...rows.values()].forEach((map) => map.clear());
    if (step[0] === "index" && step[2] === undefined) entries.delete(step[1]);
    else if (step[0] === "index") entries.set(step[1], step[2]!);
    return [];
  });
}

/** `shelves` must be empty. If they are `transactional`, some handlers throw. */
export async function agreesWithModel(
  shelves: Entities<Shelf>,
  transactional: boolean,
  seed: number,
) {
  const random = seededRandom(seed, 0);
  const pick = <T>(items: readonly T[]) => items[Math.floor(random() * items.length)];
  const maybe = <T>(items: readonly T[]) => random() < 0.3 ? pick(items) : undefined;
  const paging = () => ({ limit: maybe([0, 1, 2, 5, 300]), reverse: random() < 0.5 });
  const models = new Map<string, Model>(KEYS.map((key) => [key, {
    rows: new Map(NAMES.map((name) => [name, new Map()])),
    entries: new Map(),
  }]));
  const draw = (): Step[] => {
    const [chance, name] = [random(), pick(NAMES)];
    if (chance < 0.005) return [["purge"]];
    if (chance < 0.02) return [["clear", name]];
    // More than a page.
    if (chance < 0.025) return range(300).map((n) => ["set", name, n, n]);
    if (chance < 0.03) return range(280).map((n) => ["delete", name, n]);
    if (chance < 0.15) return [["index", name, random() < 0.2 ? undefined : pick(VALUES)]];
    if (chance < 0.3) return [["delete", name, pick(ROW_KEYS)]];
    if (chance < 0.45) return [["get", name, pick(ROW_KEYS)]];
    if (chance > 0.65) {
      return [["set", name, pick(ROW_KEYS), pick([chance, null, undefined, [1n]])]];
    }
    const bounds = { prefix: maybe(STRINGS), after: maybe(ROW_KEYS), before: maybe(ROW_KEYS) };
    return [["list", name, { ...bounds, ...paging() }]];
  };
  for (const _ of range(15)) {
    await Promise.all(
      range(20).map(async () => {
        const key = pick(KEYS);
        const steps = range(8).flatMap(draw);
        const throws = transactional && random() < 0.2;
        const expected = perform(
          throws ? structuredClone(models.get(key)!) : models.get(key)!,
          steps,
        );
        if (throws) steps.push(["throw"]);
        const read = await shelves.get(key).ask.run(...steps).catch((error) => error.cause);
        assertEquals(read, expected, `seed ${seed}`);
      }),
    );
    await Promise.all(
      range(10).map(async () => {
        const index = pick(NAMES);
        const all = [...models].filter(([, { entries }]) => entries.has(index))
          .map(([key, { entries }]) => ({ key, value: entries.get(index)! }));
        const equals = maybe(all)?.value;
        const options = {
          equals,
          from: maybe(VALUES),
          below: maybe(VALUES),
          after: maybe(all),
          ...paging(),
        };
        assertEquals(
          await Array.fromAsync(shelves.find(index, options)),
          find(all, options),
          `seed ${seed}`,
        );
      }),
    );
  }
}
