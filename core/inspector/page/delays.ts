// The findings about those who wait: behind a handler, in a queue, or for an answer.

import type { Hold, Point, Wait } from "../view.ts";
import { type Content, el, type Markup } from "./dom.ts";
import { counted, duration, handlerName, sum, threadName, whole } from "./format.ts";
import { actorLink, finding } from "./parts.ts";
import type { Page } from "./state.ts";

interface Growth {
  readonly from: number;
  readonly to: number;
  readonly seconds: number;
}

export function delays(page: Page): Markup[] {
  const { holds, now, waits } = page.view;
  const chains = waits.map((chain) => longPartOf(chain, now)).filter((links) => links.length > 0);
  // Those who wait long for another actor are not the ones to look at.
  const victims = new Set(chains.flat().map(({ asker }) => asker.id));
  // A hanging `onStop` is given up on after five seconds.
  const listed = holds.filter(({ delaysStop, id, since }) =>
    delaysStop ? now - since > 1500 : now - since > 3000 && !victims.has(id)
  ).sort((a, b) => Number(b.delaysStop) - Number(a.delaysStop) || b.mailbox - a.mailbox)
    .slice(0, 3);
  return [
    ...chains.slice(0, 1).map((links) => longWait(page, links)),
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
    delaysStop ? "A stop is held up." : holding ? "A slow handler." : "A slow start.",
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
  if (longest === undefined) return [];
  const { mailbox, thread } = longest;
  // A shorter queue counts once it has stood for ten seconds, unless another finding covers it.
  const covered = sum(named.filter((hold) => hold.thread === thread).map((hold) => hold.mailbox));
  const standing = page.points.slice(-10).filter(({ backlog }) => backlog[thread] - covered >= 10);
  const stands = standing.length === 10 && !growthIn(page.points, thread);
  if (mailbox < (stands ? 10 : 100)) return [];
  return [finding(
    "warn",
    "Mail is backed up.",
    actorLink(page, longest),
    ` has ${counted(mailbox, "message")} waiting`,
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

/** The links of a chain from the first handler that has waited long, to whoever is the cause. */
export function longPartOf(chain: readonly Wait[], now: number): Wait[] {
  // A wait that holds no mailbox, as for the next item of a stream, can be long by design.
  const start = chain.findIndex(({ since, within }) => within !== undefined && now - since > 5000);
  if (start < 0) return [];
  const links = chain.slice(start);
  // A wait that began only lately does not explain the time before it.
  const recent = links.findIndex(({ since }) => now - since < (now - links[0].since) / 2);
  return recent < 0 ? links : links.slice(0, recent);
}

export function longWait(page: Page, links: readonly Wait[]): Markup {
  const { now, threads } = page.view;
  const [{ asker, since }] = links;
  const { target } = links.at(-1)!;
  return finding(
    "warn",
    "A long wait.",
    actorLink(page, asker),
    ` has been held up for ${duration(now - since)} by `,
    actorLink(page, target),
    threads[target.thread].stall ? ", whose core is stuck." : ".",
  );
}
