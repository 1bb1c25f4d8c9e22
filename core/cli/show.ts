import { valueAt } from "../entities/features/positions.ts";
import { decodeKey } from "../entities/keys.ts";
import { positionOf } from "../entities/stores/sqlite/statements.ts";
import { entriesOf, type Entry, JOURNAL, reportsOf } from "../entities/workflow/journal.ts";
import { isFinished, isRunRecord, type RunRecord } from "../entities/workflow/record.ts";
import { messageOf } from "../util/checks.ts";
import { type Command, scopesIn } from "./commands.ts";
import { counted, label, type Output, quote } from "./output.ts";
import { open } from "./stores/open.ts";
import { checkSound, type Reader, type Row, type Scope, type Table } from "./stores/store.ts";
import { jsonOf, textOf, timeText, valueIn } from "./values.ts";

/** The width of the headings. */
const INDENT = " ".repeat(10);

type CollectionRow = readonly [collection: string, key: unknown, value: unknown];

export const show: Command = async ({ operands: [location, name, key], options, output }) => {
  await using store = await open(location, "read", options);
  const [scope] = await scopesIn(store, name, key);
  const summary = await summaryOf(store, scope);
  if (output.json) await printJson(output, summary, collectionsOf(store, scope));
  else await printText(output, summary, collectionsOf(store, scope));
};

type Summary = Awaited<ReturnType<typeof summaryOf>>;
type Step = NonNullable<Summary["steps"]>[number];

/** All but the collections, which may be too large to hold. */
async function summaryOf(store: Reader, scope: Scope) {
  const [entry] = await Array.fromAsync(soundRows(store, "entities", scope));
  const indexes = await Array.fromAsync(
    soundRows(store, "index_entries", scope),
    ({ index_name, position }) => [decodeKey(index_name), valueAt(positionOf(position))] as const,
  );
  const setAside = await store.count("messages", { ...scope, setAside: true });
  const state = entry?.state ? decoded(scope, entry.state) : undefined;
  return {
    name: scope.name,
    key: scope.key!,
    state,
    alarm: entry?.alarm ?? null,
    indexes: Object.fromEntries(indexes),
    queued: await store.count("messages", scope) - setAside,
    setAside,
    steps: await stepsIn(store, scope, state),
  };
}

/** Gives `undefined` unless the key has a workflow's journal. A step's first attempt is not in it. */
async function stepsIn(store: Reader, scope: Scope, state: unknown) {
  const stored = await Array.fromAsync(
    collectionsOf(store, { ...scope, collection: JOURNAL }),
    ([, key, entry]) => [key, entry] as [string, Entry],
  );
  const rows = entriesOf(
    isRunRecord(state) ? state : undefined,
    stored,
    (bytes) => decoded(scope, bytes),
  );
  if (rows.length === 0) return undefined;
  // Those that have ended are reported first, in this order.
  const ended = rows.flatMap(([, entry]) => entry.outcome ? entry : []).sort((a, b) =>
    a.order! - b.order!
  );
  return reportsOf(rows, isFinished((state as RunRecord | undefined)?.status))
    .map((step, at) => ({
      ...step,
      result: step.status === "completed" ? ended[at].value : undefined,
    }));
}

function describeStep(step: Step): string {
  const { kind, name, status, attempts, began, ended, until, result, error } = step;
  return [
    `${status.padEnd("completed".length)}  ${kind} ${quote(name)}`,
    `began ${timeText(began)}`,
    ended !== undefined && `took ${Math.round(ended - began).toLocaleString("en")} ms`,
    until !== undefined && `until ${timeText(until)}`,
    attempts > 1 && counted(attempts, "attempt"),
    result !== undefined && `result ${textOf(result)}`,
    error !== undefined && `error ${quote(error instanceof Error ? String(error) : textOf(error))}`,
  ].filter(Boolean).join("  ");
}

async function* collectionsOf(store: Reader, scope: Scope): AsyncGenerator<CollectionRow> {
  for await (const { collection, position, value } of soundRows(store, "collections", scope)) {
    yield [decodeKey(collection), valueAt(positionOf(position)), decoded(scope, value)];
  }
}

async function printText(
  output: Output,
  { state, alarm, indexes, queued, setAside, steps }: Summary,
  rows: AsyncIterable<CollectionRow>,
): Promise<void> {
  const field = (heading: string, text: string): Promise<void> =>
    output.line(heading.padEnd(INDENT.length) + text);
  await field("state", state === undefined ? "none" : textOf(state, INDENT));
  await field("alarm", alarm === null ? "none" : timeText(alarm));
  for (const [name, value] of Object.entries(indexes)) {
    await field("index", `${label(name)} = ${textOf(value)}`);
  }
  if (queued + setAside > 0) await field("messages", `${queued} queued, ${setAside} set aside`);
  if (steps !== undefined) await output.line("\nsteps");
  for (const step of steps ?? []) await output.line(`  ${describeStep(step)}`);
  let current: string | undefined;
  for await (const [collection, key, value] of rows) {
    if (collection === JOURNAL) continue;
    if (current !== (current = collection)) await output.line(`\ncollection ${label(collection)}`);
    await output.line(`  ${textOf(key)}: ${textOf(value, "  ")}`);
  }
}

/** The summary's object is left open, so that the rows can follow one by one. */
async function printJson(
  output: Output,
  summary: Summary,
  rows: AsyncIterable<CollectionRow>,
): Promise<void> {
  let held = `${JSON.stringify(jsonOf(summary)).slice(0, -1)},"collections":{`;
  let current: string | undefined;
  for await (const [collection, key, value] of rows) {
    const opening = `${current === undefined ? "" : "],"}${quote(collection)}:[`;
    await output.line(held + (current === (current = collection) ? "," : opening));
    held = JSON.stringify(jsonOf([key, value]));
  }
  await output.line(`${held}${current === undefined ? "" : "]"}}}`);
}

async function* soundRows<T extends Table>(
  store: Reader,
  table: T,
  scope: Scope,
): AsyncGenerator<Row<T>> {
  for await (const row of store.rows(table, scope)) {
    checkSound(table, scope.name, row);
    yield row;
  }
}

function decoded({ name, key }: Scope, bytes: Uint8Array): unknown {
  try {
    return valueIn(bytes);
  } catch (cause) {
    throw new Error(`Cannot read a value of ${quote(key!)} of ${quote(name)}: ${messageOf(cause)}`);
  }
}
