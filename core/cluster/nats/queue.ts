import { unmarkWithin } from "../../codec/transfer.ts";
import type { StoredMsg } from "@nats-io/jetstream";
import { CallStubs } from "../../send/stubs.ts";
import type { Site } from "../remote/site.ts";
import type { SetAsideMessage } from "../types.ts";
import { explain } from "../wire/pack.ts";
import { decodeJob, encodeJob } from "../wire/stored.ts";
import { ATTEMPTS_HEADER, ERROR_HEADER, type JobStore } from "./job_store.ts";

/** Makes `queue.add`. */
export function additionsTo(store: JobStore, { cells: { thread }, limit }: Site): object {
  return new CallStubs(async ({ name }, args) => {
    let bytes;
    try {
      bytes = encodeJob(name, args, limit);
      // The engine's copy refuses what it would refuse in any other message.
      thread.copy(args, thread.cells.root);
    } catch (error) {
      unmarkWithin(args);
      throw explain(error, `send ${JSON.stringify(name)}`, args, (index) => `args[${index}]`);
    }
    await store.add(bytes);
  });
}

export async function* setAsideIn(store: JobStore): AsyncGenerator<SetAsideMessage> {
  const action = `read what queue ${JSON.stringify(store.name)} has set aside`;
  for (let seq = 1;;) {
    const stored = await store.connection.attempt(action, () => store.nextSetAside(seq));
    if (stored === null) return;
    seq = stored.seq + 1;
    yield describe(store, stored);
  }
}

function describe(store: JobStore, { seq, data, header }: StoredMsg): SetAsideMessage {
  const discard = (): Promise<void> =>
    store.connection.attempt("remove a message that was set aside", () => store.delete(seq));
  return {
    ...orElse(() => decodeJob(data), { method: "", args: [] }),
    attempts: Number(header.get(ATTEMPTS_HEADER)) || 0,
    error: orElse(() => decodeURIComponent(header.get(ERROR_HEADER)), ""),
    retry: () => store.add(data, `retry-${seq}`).then(discard),
    discard,
  };
}

/** A message may have been set aside because it cannot be read. It must still be listed. */
function orElse<T>(read: () => T, fallback: T): T {
  try {
    return read();
  } catch {
    return fallback;
  }
}
