import { refuse } from "../util/checks.ts";
import { ActorRef } from "./actor_ref.ts";
import type { Ref } from "./ref.ts";

/**
 * Resolves once an actor has handled the messages that the caller sent it, and none of their
 * handlers holds its mailbox. Rejects if the actor stops first. It has no time-out, and runs no
 * handler. For an actor on another node, it waits only as `ready()` does.
 *
 * @example
 * ```ts
 * import { drained, type Ref } from "@troupe/actors";
 *
 * async function writeAll(journal: Ref<{ write(line: string): void }>, lines: string[]) {
 *   for (const line of lines) journal.tell.write(line);
 *   await drained(journal);
 * }
 * ```
 */
export function drained(ref: Ref): Promise<void> {
  return ref instanceof ActorRef
    ? ref.holder.caller.drained(ref)
    : Promise.try(() => refuse("wait for an actor", "the target", ref, "a Ref"));
}
