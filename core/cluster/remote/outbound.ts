// Every thread of a clustered engine loads this, so it must not import the NATS client.

import type { Thread } from "../../thread/thread.ts";
import { type Destination, packArguments } from "../wire/pack.ts";
import { newId } from "../wire/shapes.ts";

export const OUTBOUND_MODULE: string = import.meta.url;

/**
 * Makes mail that could not leave the process fail in its sender's call. The arguments go on
 * unchanged, so that a dead letter has them as they were, and only the main thread knows tokens.
 */
export function extend(thread: Thread, limit: number): void {
  const anywhere = { node: newId(), token: newId() };
  const trial: Destination = { limit, locate: () => anywhere };
  thread.caller.outbound = (_to, method, args) => {
    packArguments(method.name, args, trial);
    return args;
  };
}
