import type { Cell } from "../../actors/cell.ts";
import { isActor, threadOf } from "../../records/address.ts";
import { classNameOf, nameSpawnedBy } from "../../records/class_name.ts";
import { MAIL, READY, SPAWN } from "../../records/record.ts";
import { type Pending, SLOW } from "../../send/pending.ts";
import type { Thread } from "../../thread/thread.ts";
import { clip, labelled, threadItself } from "../names.ts";
import type { Wait } from "../view.ts";
import { whoIs } from "./census.ts";
import type { Walk } from "./scans.ts";

/** Groups that are told apart, and of those the oldest that are listed. */
const MOST_GROUPS = 4096;
const MOST_LISTED = 50;

interface Group {
  oldest: Pending;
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
    const name = `${(holder as Cell).type?.mark} ${target} ${kind} ${method.id}`;
    let group = groups.get(name);
    if (group === undefined) {
      if (groups.size === MOST_GROUPS) return;
      groups.set(
        name,
        group = { oldest: pending, since: Infinity, requests: 0, askers: new Set() },
      );
    }
    const since = requests.waitingSince(pending) ?? firstSeen.get(pending) ?? now;
    if (since < group.since) Object.assign(group, { oldest: pending, since });
    group.requests++;
    group.askers.add(holder);
  });
  return [...groups.values()].sort((a, b) => a.since - b.since).slice(0, MOST_LISTED)
    .map((group) => {
      firstSeen.set(group.oldest, group.since);
      return describe(thread, group);
    });
}

function isSlow(pending: Pending): boolean {
  return pending.is(SLOW) && !pending.settled && pending.stream?.starving !== false;
}

function describe({ caller, self }: Thread, { oldest, since, requests, askers }: Group): Wait {
  const holder = oldest.holder as Cell;
  const { kind, method, target } = oldest;
  return {
    asker: isActor(holder.key) ? whoIs(holder) : threadItself(self),
    within: oldest.holdsMailbox ? clip(holder.turn!.method.name) : undefined,
    askers: askers.size,
    target: kind === SPAWN
      ? { ...threadItself(threadOf(target)), className: classNameOf(nameSpawnedBy(method).key) }
      : labelled(caller.labels, target),
    call: callOf(oldest),
    requests,
    since,
  };
}

function callOf({ kind, method }: Pending): string {
  if (kind === MAIL) return clip(method.name);
  if (kind === READY) return "(ready)";
  return kind === SPAWN ? "(spawn)" : "(stop)";
}
