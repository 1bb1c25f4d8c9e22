import { unmarkWithin } from "../../codec/transfer.ts";
import { CallStubs } from "../../send/stubs.ts";
import type { LocalNode } from "../remote/local_node.ts";
import type { SetAsideMessage } from "../types.ts";
import { explain } from "../../stored/pack.ts";
import { decodeJob, encodeJob } from "../wire/stored.ts";
import type { JobStore } from "./job_store.ts";
import type { SetAsideRecord } from "./set_aside.ts";

/** Makes `queue.add`. */
export function additionsTo(store: JobStore, { cells: { thread }, limit }: LocalNode): object {
  return new CallStubs(async ({ name }, args) => {
    let bytes;
    try {
      bytes = encodeJob(name, args, limit, thread.interceptor?.inject());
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
  for await (const record of store.aside.list()) yield describe(store, record);
}

function describe(
  store: JobStore,
  { id, data, attempts, error, remove }: SetAsideRecord,
): SetAsideMessage {
  const { method, args } = orElse(() => decodeJob(data), { method: "", args: [] });
  return {
    method,
    args,
    attempts,
    error: orElse(() => decodeURIComponent(error), ""),
    retry: () => store.add(data, `retry-${id}`).then(remove),
    discard: remove,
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
