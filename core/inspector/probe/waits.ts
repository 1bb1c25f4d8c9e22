import type { Cell } from "../../actors/cell.ts";
import { isActor, threadOf } from "../../records/address.ts";
import { classNameOf, nameSpawnedBy } from "../../records/class_name.ts";
import { MAIL, READY, SPAWN } from "../../records/record.ts";
import { DISMISSAL, type Pending, SLOW } from "../../send/pending.ts";
import type { Thread } from "../../thread/thread.ts";
import { clip, labelled, threadItself } from "../names.ts";
import type { Wait } from "../view.ts";
import { whoIs } from "./census.ts";
import type { Walk } from "./scans.ts";

/** Groups that are told apart, and the oldest that are listed, with a mailbox held and without. */
const MOST_GROUPS = 4096;
const MOST_LISTED = 50;

interface Group {
  oldest: Pending;
  readonly within: string | undefined;
  since: number;
  requests: number;
  readonly askers: Set<object>;
}

/**
 * The requests of a thread that have waited a while, grouped. `firstSeen` dates those that have
 * no time-out, since the engine keeps no time for them.
 */
export async function listWaits(
  thread: Thread,
  firstSeen: WeakMap<object, number>,
  walk: Walk,
): Promise<Wait[]> {
  const { clock, requests } = thread;
  const now = clock.now();
  const groups = new Map<string, Group>();
  await walk(requests.table.all(), (pending) => {
    if (!isSlow(pending)) return;
    const { holder, kind, method, target } = pending;
    const within = blockedMethod(pending);
    const name = `${(holder as Cell).type?.mark} ${target} ${kind} ${method.id} ${within}`;
    let group = groups.get(name);
    if (group === undefined) {
      if (groups.size === MOST_GROUPS) return;
      groups.set(
        name,
        group = { oldest: pending, within, since: Infinity, requests: 0, askers: new Set() },
      );
    }
    const since = requests.waitingSince(pending) ?? firstSeen.get(pending) ?? now;
    if (since < group.since) Object.assign(group, { oldest: pending, since });
    group.requests++;
    group.askers.add(holder);
  });
  const oldestFirst = [...groups.values()].sort((a, b) => a.since - b.since);
  return [...Map.groupBy(oldestFirst, ({ within }) => within === undefined).values()]
    .flatMap((each) => each.slice(0, MOST_LISTED))
    .map((group) => {
      firstSeen.set(group.oldest, group.since);
      return describe(thread, group);
    });
}

function isSlow(pending: Pending): boolean {
  return pending.is(SLOW) && !pending.settled && pending.stream?.starving !== false;
}

/**
 * The method that holds its asker's mailbox, if that made the request and awaits it. An `await` in
 * a function that the handler called and did not await looks the same, and counts as the handler's.
 */
function blockedMethod(pending: Pending): string | undefined {
  const awaited = pending.stream !== undefined || pending.is(DISMISSAL) || pending.hasWaiter;
  return awaited && pending.holdsMailbox ? (pending.holder as Cell).turn!.method.name : undefined;
}

function describe(thread: Thread, group: Group): Wait {
  const { caller, self } = thread;
  const { oldest, within, since, requests, askers } = group;
  const holder = oldest.holder as Cell;
  const { kind, method, target } = oldest;
  return {
    asker: isActor(holder.key) ? whoIs(holder) : threadItself(self),
    within: within && clip(within),
    askers: askers.size,
    target: kind === SPAWN
      ? { ...threadItself(threadOf(target)), className: classNameOf(nameSpawnedBy(method).key) }
      : labelled(caller.labels, target),
    call: callOf(oldest),
    requests,
    request: thread.requests.idOf(oldest),
    since,
  };
}

function callOf({ kind, method }: Pending): string {
  if (kind === MAIL) return clip(method.name);
  if (kind === READY) return "(ready)";
  return kind === SPAWN ? "(spawn)" : "(stop)";
}
