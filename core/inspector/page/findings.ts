// The top of the page, which says in words why the engine is slow or stuck.

import type { Stall, Wait } from "../view.ts";
import { type Content, el, elWith, type Markup } from "./dom.ts";
import { counted, duration, handlerName, isMain, percent, sum, threadName } from "./format.ts";
import { actorLink } from "./parts.ts";
import type { Page } from "./state.ts";

export function findingsOf(page: Page): Markup {
  const { view } = page;
  const found = [
    ...page.connected ? [] : [
      finding(
        "warn",
        "No answer.",
        "The engine has stopped or is out of reach. This is its last state.",
      ),
    ],
    ...view.threads.flatMap(({ stall }, thread) => stall ? stuck(page, thread, stall) : []),
    ...failing(page),
    ...saturated(page),
    ...backedUp(page),
  ];
  if (found.length === 0) {
    found.push(finding("good", "Running smoothly.", "Nothing is stuck, saturated or backed up."));
  }
  return elWith("ul.findings", { id: "findings", "aria-label": "Findings" }, found);
}

export function finding(tone: "good" | "warn" | "bad", title: string, ...text: Content[]): Markup {
  return el(`li.${tone}`, el("span", el("strong", title), " ", text));
}

export function stuck(page: Page, thread: number, stall: Stall): Markup {
  const { view } = page;
  const { waiting } = view.threads[thread];
  const { evidence, handler, since } = stall;
  const unnamed = isMain(view, thread) ? "The program's own code" : "Some code";
  return finding(
    "bad",
    `${threadName(view, thread)} is stuck.`,
    evidence === "running" ? handlerOf(page, stall) : unnamed,
    ` has not yielded for ${duration(view.now - since)}`,
    waiting >= 10 && `, and ${counted(waiting, "message")} are waiting`,
    ".",
    evidence === "awaiting" && [" It is probably ", handlerOf(page, stall), ", after an await."],
    evidence === "last" && handler &&
      [" The last handler to begin was ", handlerOf(page, stall), "."],
  );
}

export function handlerOf(page: Page, { actor, handler }: Stall): Content {
  return [
    el("code", handlerName(handler!)),
    actor && [" of actor ", actorLink(page, { ...actor, className: "" })],
  ];
}

export function failing(page: Page): Markup[] {
  const { incidents, now } = page.view;
  const recent = incidents.filter(({ kind, time }) => kind === "failure" && now - time < 60_000);
  const latest = recent.find(({ error }) => error !== undefined) ?? recent[0];
  if (latest === undefined) return [];
  return [finding(
    "warn",
    `A failure ${duration(now - latest.time)} ago.`,
    actorLink(page, latest.who),
    ": ",
    el("bdi", (latest.error ?? latest.text).split("\n")[0].slice(0, 160)),
  )];
}

export function saturated({ points, view }: Page): Markup[] {
  const recent = points.slice(-3);
  const threads = view.threads.flatMap(({ stall }, thread) =>
    !stall && sum(recent.map(({ utilisation }) => utilisation[thread])) >= 3 * 0.9 ? thread : []
  );
  if (threads.length === 0) return [];
  const [busiest] = threads.flatMap((thread) => view.threads[thread].busiest ?? [])
    .sort((a, b) => b.share - a.share);
  const waiting = sum(threads.map((thread) => view.threads[thread].waiting));
  return [finding(
    "warn",
    threads.length === 1
      ? `${threadName(view, threads[0])} is saturated.`
      : `${threads.length} threads are saturated.`,
    busiest?.share >= 0.1
      ? [el("code", handlerName(busiest)), ` takes the most, ${percent(busiest.share)} of a core. `]
      : !isMain(view, threads[0]) &&
        "No handler stands out: look at code that runs after awaiting I/O, or in a callback. ",
    waiting >= 100 && `${counted(waiting, "message")} are waiting.`,
  )];
}

export function backedUp(page: Page): Markup[] {
  const { mailboxes: [longest], now, threads, waits } = page.view;
  const found: Markup[] = [];
  if (longest?.mailbox >= 100) {
    found.push(finding(
      "warn",
      "Mail is backed up.",
      actorLink(page, longest),
      ` has ${counted(longest.mailbox, "message")} waiting`,
      longest.holding !== undefined && [" while ", el("code", longest.holding), " awaits"],
      ".",
    ));
  }
  // A wait that holds no mailbox, as for the next item of a stream, can be long by design.
  const isLong = ({ since, within }: Wait): boolean => within !== undefined && now - since > 5000;
  const chain = waits.find((chain) => chain.some(isLong));
  if (chain !== undefined) {
    const { asker, since } = chain.find(isLong)!;
    const { target } = chain.at(-1)!;
    found.push(finding(
      "warn",
      "A long wait.",
      actorLink(page, asker),
      ` has been held up for ${duration(now - since)} by `,
      actorLink(page, target),
      threads[target.thread].stall ? ", whose core is stuck." : ".",
    ));
  }
  return found;
}
