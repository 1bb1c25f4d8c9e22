// Each core has the part of the memory store that its keys are in.

import { extensions } from "../../../thread/extensions.ts";
import type { Thread } from "../../../thread/thread.ts";
import { coreOf } from "../../keys.ts";
import type { MailChange } from "../changes.ts";
import { MemoryStore } from "./store.ts";
import { type MailStep, MemoryTables } from "./tables.ts";

const EXTENSION = "entities in memory";

type Order = [step: MailStep, changes: MailChange[], commit: string];

/** The stores of each thread, by name. Simulated cores share this module. */
const shards = new WeakMap<Thread, Map<string, MemoryStore>>();
let commits = 0;

export function storeOn(thread: Thread, name: string): MemoryStore {
  return shards.getOrInsertComputed(thread, () => new Map()).getOrInsertComputed(
    name,
    () =>
      new MemoryStore(
        new MemoryTables({
          newCommitId: () => `${thread.peers.self} ${++commits}`,
          send: (...order) => route(thread, order),
        }),
      ),
  );
}

function route(thread: Thread, [step, changes, commit]: Order): Promise<unknown> | undefined {
  if (changes.length === 0) return undefined;
  const { peers } = thread;
  const byCore = Map.groupBy(changes, ({ key }) => coreOf(key, peers.cores.length));
  take(thread, [step, byCore.get(peers.self) ?? [], commit]);
  byCore.delete(peers.self);
  if (byCore.size === 0) return undefined;
  return Promise.all(
    [...byCore].map(([core, own]) =>
      peers.query(core).extend(import.meta.url, [step, own, commit], EXTENSION)
    ),
  );
}

function take(thread: Thread, order: unknown): void {
  const [step, changes, commit] = order as Order;
  for (const [name, own] of Map.groupBy(changes, ({ name }) => name)) {
    storeOn(thread, name).tables[step](own, commit);
  }
}

extensions.set(EXTENSION, take);
