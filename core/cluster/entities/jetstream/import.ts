// Moves the entities of one engine into a cluster. Nothing else of the cluster loads SQLite.

import { pathOf } from "../../../entities/options.ts";
import { Database } from "../../../entities/stores/sqlite/database.ts";
import {
  errorOf,
  faultOf,
  isFault,
  type Results,
  type StoreRequest,
} from "../../../entities/stores/port/protocol.ts";
import { checkOptions, messageOf } from "../../../util/checks.ts";
import { keys } from "../../nats/directory.ts";
import { quote } from "../../remote/incidents.ts";
import type { Imported, ImportOptions } from "../../types.ts";
import { EntityStream } from "./entity_stream.ts";
import { Entries, ENTRY_OVERHEAD } from "./entries.ts";
import type { NodeParts } from "../parts.ts";

/** Keys that are copied at a time. */
const BATCH = 64;
/** The most keys or names that a message lists. */
const MAX_NAMED = 10;
const NO_ENTRY = { alarm: undefined, blank: true };

export async function importEntities(parts: NodeParts, options: ImportOptions): Promise<Imported> {
  checkOptions("import entities", options, ["name", "store"]);
  const { name } = options;
  const stream = new EntityStream("import entities", name, parts);
  const action = `import entities ${stream.label}`;
  const limit = parts.localNode.limit - ENTRY_OVERHEAD;
  using source = new Source(action, pathOf(action, options.store), name);
  if (source.usesTables()) {
    throw new TypeError(
      `Cannot ${action}: they have collections, indexes or queued messages, and JetStream keeps ` +
        "only a state and an alarm for each key",
    );
  }
  if (source.read(["keys", undefined]).length === 0) checkSpelling(action, parts, name, source);
  await checkUnhosted(action, parts, stream);
  await stream.open(action);
  // Term 0 is before every host's.
  const entries = new Entries(stream, () => ({ term: 0, fence: 0 }));
  const counts = { copied: 0, skipped: 0 };
  const failures: string[] = [];

  async function copy(key: string): Promise<void> {
    const subject = stream.subjects.entry(key);
    const existing = await stream.stream.attempt(action, () => stream.get(subject));
    if (existing?.data.length) return void counts.skipped++;
    let entry;
    try {
      const [state, alarm] = source.read(["load", key]);
      if (state && state.length > limit) throw new Error(`its state is larger than ${limit} bytes`);
      entry = { state, alarm, revision: existing?.revision ?? 0 };
    } catch (error) {
      return void failures.push(`${quote(key)} (${messageOf(error)})`);
    }
    await entries.write(key, entry, NO_ENTRY).catch(
      (cause) => {
        throw new Error(`Cannot ${action}: ${messageOf(cause)}`, { cause });
      },
    );
    counts.copied++;
  }

  for (let page = source.read(["keys", undefined]); page.length > 0;) {
    for (let at = 0; at < page.length; at += BATCH) {
      const copies = await Promise.allSettled(page.slice(at, at + BATCH).map(copy));
      for (const each of copies) if (each.status === "rejected") throw each.reason;
    }
    entries.retain(() => false);
    // A host that starts now would take the keys still to come for empty, and miss their alarms.
    await checkUnhosted(action, parts, stream);
    page = source.read(["keys", page.at(-1)]);
  }
  if (failures.length === 0) return counts;
  throw new Error(
    `Cannot ${action} in full: the cluster has ${counts.copied + counts.skipped} keys, and lacks ` +
      `${failures.length}, such as ${failures.slice(0, MAX_NAMED).join(", ")}`,
  );
}

/**
 * A store does not record a name that has no keys. So only a similar name reveals a misspelling.
 */
function checkSpelling(
  action: string,
  { localNode }: NodeParts,
  name: string,
  source: Source,
): void {
  const names = source.names();
  const meant = names.find((each) => isAlike(each, name));
  if (meant !== undefined) {
    throw new Deno.errors.NotFound(
      `Cannot ${action}: the store has no key of that name. Did you mean ${quote(meant)}?`,
    );
  }
  const others = names.slice(0, MAX_NAMED).map(quote).join(", ") || "no name";
  localNode.incidents.log(
    "warn",
    `no key to import for ${quote(name)}. The store has keys of ${others}`,
  );
}

/** Whether, but for case, a character has been added, left out or changed, or two swapped. */
function isAlike(one: string, other: string): boolean {
  const [a, b] = [one.toLowerCase(), other.toLowerCase()];
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  const restIsEqual = (skipA: number, skipB: number): boolean =>
    a.slice(at + skipA) === b.slice(at + skipB);
  const swapped = a[at] === b[at + 1] && a[at + 1] === b[at] && restIsEqual(2, 2);
  // Very short names are all alike, and names that differ in a digit may be those of shards.
  if (a.length < 4 || /\d/.test(a.charAt(at) + b.charAt(at))) return false;
  return swapped || restIsEqual(1, 1) || restIsEqual(0, 1) || restIsEqual(1, 0);
}

async function checkUnhosted(
  action: string,
  { directory }: NodeParts,
  stream: EntityStream,
): Promise<void> {
  const list = () => directory.list(keys.host(stream.escapedName, "*"));
  if (!(await directory.stream.attempt(action, list)).values().some(Boolean)) return;
  throw new Deno.errors.Busy(`Cannot ${action}: a node hosts them. Import while none does`);
}

/** One name in a store, which no engine can open meanwhile. */
class Source {
  readonly #name: string;
  readonly #database: Database;

  constructor(action: string, path: string, name: string) {
    this.#name = name;
    try {
      // Opening a store that is missing would make it. The lock goes by the real path.
      this.#database = new Database(Deno.realPathSync(path));
    } catch (error) {
      const { fault, message } = faultOf(error);
      throw errorOf({
        fault,
        message: `Cannot ${action} from ${JSON.stringify(path)}: ${message}`,
      });
    }
  }

  read<R extends StoreRequest>(request: R): Results[R[0]] {
    const [[outcome]] = this.#database.perform([{ name: this.#name, requests: [request] }]);
    if (isFault(outcome)) throw errorOf(outcome);
    return outcome as Results[R[0]];
  }

  usesTables(): boolean {
    return this.#database.usesTables(this.#name);
  }

  names(): string[] {
    return this.#database.names();
  }

  [Symbol.dispose](): void {
    this.#database.close();
  }
}
