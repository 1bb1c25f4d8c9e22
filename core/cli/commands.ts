import { decodeKey } from "../entities/keys.ts";
import { messageOf } from "../util/checks.ts";
import { counted, label, type Output, printable, quote } from "./output.ts";
import { open } from "./stores/open.ts";
import { type Reader, type Row, type Scope, type StoreOptions, TABLES } from "./stores/store.ts";
import { callIn, jsonOf, textOf, timeText } from "./values.ts";

/** The most names that an error lists. */
const MAX_NAMED = 10;

export type Command = (call: {
  readonly operands: string[];
  readonly options: StoreOptions & { readonly "set-aside"?: boolean; readonly yes?: boolean };
  readonly output: Output;
}) => Promise<void>;

export const names: Command = async ({ operands: [location], options, output }) => {
  await using store = await open(location, "read", options);
  const found = [];
  for (const { name } of await scopesIn(store)) {
    const setAside = await store.count("messages", { name, setAside: true });
    const queued = await store.count("messages", { name }) - setAside;
    found.push({ name, keys: await countKeys(store, name), queued, setAside });
  }
  const width = found.reduce((most, { name }) => Math.max(most, label(name).length), 0);
  await output.list(found, (each) => each, ({ name, keys, queued, setAside }) => {
    const [waiting, aside] = [queued, setAside].map((count) => count.toLocaleString("en"));
    return `${label(name).padEnd(width)}  ${
      counted(keys, "key")
    }, ${waiting} queued, ${aside} set aside`;
  });
};

export const keys: Command = async ({ operands: [location, given], options, output }) => {
  await using store = await open(location, "read", options);
  const [{ name }] = await scopesIn(store, given);
  await output.list(store.keys(name), (key) => key, label);
};

export const queued: Command = async ({ operands: [location, name, key], options, output }) => {
  await using store = await open(location, "read", options);
  const scopes = await scopesIn(store, name, key);
  async function* messages(): AsyncGenerator<Message> {
    for (const scope of scopes) {
      const rows = store.rows("messages", { ...scope, setAside: options["set-aside"] });
      for await (const row of rows) yield messageIn(scope.name, row);
    }
  }
  await output.list(messages(), jsonOf, describe);
};

export const retry: Command = async ({ operands: [location, name, key], options, output }) => {
  await using store = await open(location, "write", options);
  let retried = 0;
  for (const scope of await scopesIn(store, name, key)) {
    retried += await store.retry(scope, Date.now());
  }
  await output.result({ retried }, `Put ${counted(retried, "message")} back`);
};

export const remove: Command = async ({ operands: [location, name, key], options, output }) => {
  await using store = await open(location, "write", options);
  const [scope] = await scopesIn(store, name, key);
  const title = [scope.key, scope.name].flatMap((part) => part ? quote(part) : []).join(" of ");
  await store.begin([scope.name]).catch((cause) => {
    throw new Error(`Cannot delete ${title}: ${messageOf(cause)}`, { cause });
  });
  const keys = scope.key === undefined ? await countKeys(store, scope.name) : 1;
  const messages = await store.count("messages", scope);
  const what = `${title}: ${counted(keys, "key")} and ${counted(messages, "message")}`;
  const asks = scope.key === undefined && !options.yes && Deno.stdin.isTerminal();
  if (asks && !confirm(printable(`Delete ${what}?`))) throw new Error("Nothing has been deleted");
  for (const table of TABLES) await store.remove(table, scope);
  await store.commit();
  await output.result({ ...scope, keys, messages }, `Deleted ${what}`);
};

/** What the operands stand for: one key, one name or every name. Throws if the store lacks it. */
export async function scopesIn(store: Reader, name?: string, key?: string): Promise<Scope[]> {
  if (name === undefined) return (await store.names()).sort().map((name) => ({ name }));
  const names = await store.names();
  const found = spellingsOf(name).find((each) => names.includes(each));
  if (found === undefined) {
    const others = names.sort().slice(0, MAX_NAMED).map(quote).join(", ") || "no name at all";
    const more = names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : "";
    throw new Error(
      `The store ${store.location} has no name ${quote(name)}. It has ${others}${more}`,
    );
  }
  if (key === undefined) return [{ name: found }];
  for (const each of spellingsOf(key)) {
    const scope = { name: found, key: each };
    for (const table of TABLES) if (await store.count(table, scope) > 0) return [scope];
  }
  throw new Error(`The name ${quote(found)} has no key ${quote(key)}`);
}

export async function countKeys(store: Reader, name: string): Promise<number> {
  let count = 0;
  for await (const _ of store.keys(name)) count++;
  return count;
}

/** Text that cannot be typed may be given as `label` prints it. */
function spellingsOf(operand: string): string[] {
  try {
    const text: string = operand.startsWith('"') ? JSON.parse(operand) : "";
    if (text === "") return [operand];
    // What `keys` has printed must not be taken for another key, which has those quotes in it.
    return printable(label(text)) === operand ? [text, operand] : [operand, text];
  } catch {
    return [operand];
  }
}

type Message = ReturnType<typeof messageIn>;

/** One that cannot be read is listed all the same, without `args`. */
function messageIn(name: string, row: Row<"messages">) {
  const { due, attempts } = row;
  const [key, method, id, error] = [row.key, row.method, row.id, row.error]
    .map((bytes) => bytes instanceof Uint8Array ? decodeKey(bytes) : undefined);
  let call: Partial<ReturnType<typeof callIn>> & { unreadable?: string };
  try {
    call = row.damaged ? { unreadable: "its row is damaged" } : callIn(row.body);
  } catch (problem) {
    call = { unreadable: messageOf(problem) };
  }
  return { name, key, method, ...call, id, due, setAside: due === null, attempts, error };
}

function describe(message: Message): string {
  const {
    name,
    key = "?",
    method = "?",
    args,
    unreadable,
    id,
    cron,
    timeZone,
    due,
    attempts,
    error,
  } = message;
  const list = args?.map((arg) => textOf(arg)).join(", ") ?? `<${unreadable}>`;
  return [
    (due === null ? "set aside" : timeText(due)).padEnd(timeText(0).length),
    label(name),
    label(key),
    `${label(method)}(${list})`,
    id !== undefined && `id ${quote(id)}`,
    cron !== undefined && `cron ${quote(cron)} ${label(timeZone!)}`,
    attempts > 0 && counted(attempts, "attempt"),
    error !== undefined && `last error ${quote(error)}`,
  ].filter(Boolean).join("  ");
}
