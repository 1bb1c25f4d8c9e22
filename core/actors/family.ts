import type { Clock } from "../util/clock.ts";
import { type Child, gather, type Peers, type Queries } from "../records/services.ts";
import type { Caller } from "../send/caller.ts";
import type { StopReason } from "../records/reports.ts";
import type { Cell } from "./cell.ts";
import type { StopDeadlines } from "./stop_deadlines.ts";

export interface FamilyParts {
  readonly peers: Peers;
  readonly clock: Clock;
  readonly caller: Caller;
  readonly deadlines: StopDeadlines;
}

/** Describes a child to its parent's thread. */
export function describeChild(cell: Cell): Child {
  return { key: cell.key, order: cell.order, suspended: cell.phase === "suspended" };
}

/**
 * Collects children of `parent` from the threads that they run on, in the order of spawning. They
 * are listed there so that a parent can stop a child that has not finished starting.
 */
export async function findChildren(
  peers: Peers,
  parent: Cell,
  query: (thread: Queries) => Promise<Child[]>,
): Promise<Child[]> {
  const children = await gather(peers, parent.scope?.childThreads ?? [], query);
  return children.flat().sort((a, b) => a.order - b.order);
}

/**
 * Stops all of an actor's children. An `onStop` may need an actor that was spawned before its
 * own, so those with something to do go first, youngest first and one at a time. If that takes
 * longer than the grace, the rest go together.
 */
export async function stopChildren(
  { peers, clock, caller, deadlines }: FamilyParts,
  parent: Cell,
  reason: StopReason,
): Promise<void> {
  const first = await findChildren(peers, parent, (each) => each.childrenWithCleanUp(parent.key));
  const inTurnUntil = clock.now() + deadlines.grace;
  const stops: Promise<unknown>[] = [];
  for (const child of first.reverse()) {
    const stop = caller.dismiss(parent, child.key, reason);
    stops.push(stop);
    const left = inTurnUntil - clock.now();
    if (left > 0) await clock.within(left, stop);
  }
  await Promise.allSettled(stops);
  const threads = parent.scope?.childThreads ?? [];
  const busy = await gather(peers, threads, (each) => each.stopIdleChildren(parent.key, reason));
  await Promise.allSettled(busy.flat().map((child) => caller.dismiss(parent, child, reason)));
}
