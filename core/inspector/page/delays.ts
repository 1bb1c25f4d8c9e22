// The findings about those who wait: behind a handler, in a queue, or for an answer.

import type { Hold, Point, Wait } from "../view.ts";
import { type Content, el, type Markup } from "./dom.ts";
import { counted, duration, handlerName, threadName, whole } from "./format.ts";
import { actorLink, finding } from "./parts.ts";
import type { Page } from "./state.ts";

interface Growth {
  readonly from: number;
  readonly to: number;
  readonly seconds: number;
}

export function delays(page: Page): Markup[] {
  const { holds, now } = page.view;
  // A hanging `onStop` is given up on after five seconds.
  const long = holds.filter(({ delaysStop, since }) => now - since > (delaysStop ? 1500 : 3000));
  // Of a chain, the actor at its end is the one to look at.
  const waiting = new Set(page.view.waits.flat().map(({ asker, within }) => within && asker.id));
  const listed = long.sort((a, b) => Number(waiting.has(a.id)) - Number(waiting.has(b.id)))
    .slice(0, 3);
  return [
    ...longWait(page),
    ...listed.map((hold) => held(page, hold)),
    ...backedUp(page, listed),
    ...growing(page),
  ];
}

export function held(page: Page, hold: Hold): Markup {
  const { delaysStop, holding, mailbox, phase, since } = hold;
  const state = { starting: "starting", suspended: "restarting" }[phase as string];
  return finding(
    "warn",
    delaysStop ? "A stop is held up." : "An actor is held up.",
    actorLink(page, hold),
    " has been ",
    holding === undefined ? state ?? "finishing its work" : ["in ", el("code", holding)],
    ` for at least ${duration(page.view.now - since)}`,
    mailbox > 0 && `, with ${counted(mailbox, "message")} waiting`,
    ".",
  );
}

export function backedUp(page: Page, named: readonly Hold[]): Markup[] {
  const longest = page.view.mailboxes.find(({ id }) => !named.some((hold) => hold.id === id));
  if (longest === undefined || longest.mailbox < 100) return [];
  return [finding(
    "warn",
    "Mail is backed up.",
    actorLink(page, longest),
    ` has ${counted(longest.mailbox, "message")} waiting`,
    longest.holding !== undefined && [" while ", el("code", longest.holding), " awaits"],
    ".",
  )];
}

export function growing(page: Page): Markup[] {
  const { points, view } = page;
  const [worst] = view.threads.flatMap(({ stall }, thread) => {
    const growth = stall ? undefined : growthIn(points, thread);
    return growth ? { ...growth, thread } : [];
  }).sort((a, b) => (b.to - b.from) / b.seconds - (a.to - a.from) / a.seconds);
  if (worst === undefined) return [];
  const { from, seconds, thread, to } = worst;
  return [finding(
    "warn",
    "Queues are growing.",
    `${threadName(view, thread)} has gone from ${whole(from)} to ${whole(to)} waiting messages `,
    `in ${duration(seconds * 1000)}.`,
    queueOn(page, thread),
  )];
}

/** Mail for a slow synchronous handler stays unread, and is in no mailbox. */
export function queueOn(page: Page, thread: number): Content {
  const { actors, mailboxes, threads } = page.view;
  const { busiest, unread, waiting } = threads[thread];
  if (unread > waiting / 2) {
    const actor = actors.find((each) => each.thread === thread);
    return busiest && actor && [
      " Its busiest actor is ",
      actorLink(page, actor),
      ", and its busiest method ",
      el("code", handlerName(busiest)),
      ".",
    ];
  }
  const longest = mailboxes.find((each) => each.thread === thread);
  return longest && [" ", actorLink(page, longest), ` has the most, ${whole(longest.mailbox)}.`];
}

/** The longest time over which a backlog has risen from third to third. One step up is no growth. */
export function growthIn(
  points: readonly Pick<Point, "backlog">[],
  thread: number,
): Growth | undefined {
  for (const third of [30, 10, 4]) {
    const recent = points.slice(-3 * third).map(({ backlog }) => backlog[thread]);
    if (recent.length < 3 * third) continue;
    const [first, second, last] = [0, 1, 2].map((n) => recent.slice(n * third, (n + 1) * third));
    const to = recent.at(-1)!;
    const rises = Math.min(...first) < Math.min(...second) &&
      Math.max(...second) < Math.max(...last) && Math.max(...first) + 5 <= Math.min(...last);
    if (rises && to > Math.max(...second)) return { from: recent[0], to, seconds: recent.length };
  }
}

export function longWait(page: Page): Markup[] {
  const { now, threads, waits } = page.view;
  // A wait that holds no mailbox, as for the next item of a stream, can be long by design.
  const isLong = ({ since, within }: Wait): boolean => within !== undefined && now - since > 5000;
  const chain = waits.find((chain) => chain.some(isLong));
  if (chain === undefined) return [];
  const links = chain.slice(chain.findIndex(isLong));
  const [{ asker, since }] = links;
  // A wait that began only lately does not explain the time before it.
  const recent = links.findIndex((wait) => now - wait.since < (now - since) / 2);
  const { target } = links.at(recent < 0 ? -1 : recent - 1)!;
  return [finding(
    "warn",
    "A long wait.",
    actorLink(page, asker),
    ` has been held up for ${duration(now - since)} by `,
    actorLink(page, target),
    threads[target.thread].stall ? ", whose core is stuck." : ".",
  )];
}
