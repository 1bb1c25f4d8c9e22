import { createHash } from "node:crypto";
import { messageOf } from "../util/checks.ts";
import { type Command, countKeys, scopesIn } from "./commands.ts";
import { counted, label, note, ProgressBar, quote } from "./output.ts";
import { open } from "./stores/open.ts";
import {
  checkSound,
  type Reader,
  type Row,
  sizeOf,
  type Table,
  TABLES,
  valuesOf,
  type Writer,
} from "./stores/store.ts";

/** What is held in memory: so many rows, or those up to the one that passes so many bytes. */
const BATCH_ROWS = 500;
const BATCH_BYTES = 4 * 1024 * 1024;

/**
 * The whole copy is one transaction, so a kill leaves nothing of it. It overwrites nothing: a name
 * that the target has already is passed over if its rows are the same, and otherwise refused.
 */
export const copy: Command = async ({ operands: [from, to, only], options, output }) => {
  if (from === to) throw new Error("FROM and TO are the same store");
  await using source = await open(from, "read", options);
  const names = (await scopesIn(source, only)).map(({ name }) => name);
  if (names.length === 0) throw new Error(`The store ${source.location} has nothing to copy`);
  await using target = await open(to, "create", options);
  await target.begin(names).catch((cause) => {
    throw new Error(`Cannot copy to ${target.location}: ${messageOf(cause)}`, { cause });
  });
  const present = await target.names();
  const reports = [];
  let total = 0;
  for (const name of names) {
    if (present.includes(name)) await checkSame(source, target, name);
    else for (const table of TABLES) total += await source.count(table, { name });
    if (await source.mayBeOpen(name)) {
      note(`warning: a program may have ${quote(name)} open. Its later changes are not copied`);
    }
  }
  {
    using progress = new ProgressBar(total);
    for (const name of names) {
      const copied = !present.includes(name);
      for (const table of copied ? TABLES : []) {
        await copyRows(source, target, table, name, progress);
      }
      const messages = await target.count("messages", { name });
      reports.push({ name, keys: await countKeys(target, name), messages, copied });
    }
    await target.commit();
  }
  await output.list(
    reports,
    (report) => report,
    ({ name, keys, messages, copied }) =>
      `${label(name)}: ${counted(keys, "key")} and ${counted(messages, "message")} ${
        copied ? "copied" : "there already"
      }`,
  );
};

async function copyRows(
  source: Reader,
  target: Writer,
  table: Table,
  name: string,
  progress: ProgressBar,
): Promise<void> {
  const batch: Row[] = [];
  let bytes = 0;
  for await (const row of source.rows(table, { name })) {
    // The target would give it a new checksum.
    checkSound(table, name, row);
    progress.advance();
    bytes += sizeOf(table, row);
    if (batch.push(row) < BATCH_ROWS && bytes < BATCH_BYTES) continue;
    await target.insert(table, name, batch.splice(0));
    bytes = 0;
  }
  if (batch.length > 0) await target.insert(table, name, batch);
}

async function checkSame(source: Reader, target: Reader, name: string): Promise<void> {
  for (const table of TABLES) {
    if (await digestOf(source, table, name) === await digestOf(target, table, name)) continue;
    throw new Error(
      `Cannot copy ${
        quote(name)
      }: ${target.location} has other entities of that name. To replace ` +
        "them, delete the name there first",
    );
  }
}

/** A sum, since each store gives its rows in an order of its own. */
async function digestOf(store: Reader, table: Table, name: string): Promise<bigint> {
  let sum = 0n;
  for await (const row of store.rows(table, { name })) {
    const hash = createHash("sha256");
    for (const value of valuesOf(table, row)) {
      if (value instanceof Uint8Array) hash.update(`${value.length}:`).update(value);
      else hash.update(`${value},`);
    }
    sum += BigInt(`0x${hash.digest("hex")}`);
  }
  return sum;
}
