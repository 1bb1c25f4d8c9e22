// Every thread of a clustered engine loads this, so it must not import the NATS client.

import { unmarkWithin } from "../../codec/transfer.ts";
import type { Thread } from "../../thread/thread.ts";
import { type Destination, packArguments } from "../../stored/pack.ts";
import { newId } from "../../stored/shapes.ts";

export const OUTBOUND_MODULE: string = import.meta.url;

/**
 * Checks mail for another node in its sender's call, and throws if it cannot be sent. The arguments
 * go on unchanged, so that a dead letter has them as they were, and only the main thread knows
 * tokens.
 */
export function extend(thread: Thread, limit: number): void {
  const anywhere = { node: newId(), token: newId() };
  const trial: Destination = { limit, locate: () => anywhere };
  thread.caller.outbound = (_to, method, args) => {
    try {
      if (!isPlainlySmall(method.name, args, limit)) packArguments(method.name, args, trial);
    } catch (error) {
      unmarkWithin(args);
      throw error;
    }
    return args;
  };
}

/** The fast path: accepts a few numbers and short strings without encoding them. */
function isPlainlySmall(method: string, args: unknown[], limit: number): boolean {
  let size = 3 * method.length + 16;
  for (const arg of args) {
    if (typeof arg === "string") size += 3 * arg.length;
    else if (typeof arg !== "number" && typeof arg !== "boolean") return false;
    size += 16;
  }
  return size <= limit;
}
