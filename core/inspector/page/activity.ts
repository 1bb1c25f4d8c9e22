// The panels on where the time goes: computing, queueing and waiting.

import type { Wait } from "../view.ts";
import { type Content, el, elWith, type Markup } from "./dom.ts";
import { counted, duration, handlerName, percent, threadName, whole } from "./format.ts";
import { actorLink, chip, empty, panel, ranked } from "./parts.ts";
import type { Page } from "./state.ts";

export function busiestOf(page: Page): Markup {
  const { actors, methods } = page.view;
  const top = Math.max(1, methods[0]?.share ?? 0);
  return panel(
    "busiest",
    "Busiest",
    el("span.note", "share of one core, last 10 s"),
    methods.length === 0 ? empty("No handler is taking any time to speak of.") : el(
      "div.pair",
      el(
        "div.methods",
        el("h3", "Methods"),
        el(
          "ol.ranking",
          methods.map((each) =>
            ranked(
              handlerName(each),
              el("bdi.class", handlerName(each)),
              percent(each.share),
              each.share / top,
            )
          ),
        ),
      ),
      el(
        "div.actors",
        el("h3", "Actors"),
        el(
          "ol.ranking",
          actors.map((each) =>
            ranked(each.id, actorLink(page, each), percent(each.share), each.share / top)
          ),
        ),
      ),
    ),
  );
}

export function mailboxesOf(page: Page): Markup {
  const { view } = page;
  const queues = [
    ...view.mailboxes.map((actor) => ({
      key: actor.id,
      length: actor.mailbox,
      label: [
        actorLink(page, actor),
        actor.holding !== undefined && el("span.note", " in ", el("code", actor.holding)),
      ],
    })),
    // Mail for a slow synchronous handler stays in the rings. A few records are always on their way.
    ...view.threads.map(({ unread }, thread) => ({
      key: String(thread),
      length: unread,
      label: [el("span.class", threadName(view, thread)), el("span.note", " has yet to read")],
    })).filter(({ length }) => length >= 10),
  ].sort((a, b) => b.length - a.length).slice(0, 8);
  return panel(
    "mailboxes",
    "Longest queues",
    el("span.note", "messages"),
    queues.length === 0 ? empty("Every mailbox is empty.") : el(
      "ol.ranking.queues",
      queues.map(({ key, label, length }) =>
        ranked(key, label, whole(length), length / Math.max(queues[0].length, 100))
      ),
    ),
  );
}

export function waitsOf(page: Page): Markup {
  const { waits } = page.view;
  return panel(
    "waits",
    "Who waits for whom",
    el("span.note", "for over 0.1 s"),
    waits.length === 0
      ? empty("Nobody is being kept waiting.")
      : el("div.scroll", waits.map((chain) => chainOf(page, chain))),
  );
}

export function chainOf(page: Page, chain: readonly Wait[]): Markup {
  const [{ asker, askers, call, target, within }] = chain;
  return elWith(
    "ol.chain",
    { key: JSON.stringify([asker.thread, asker.id, within, target.id, call]) },
    el(
      "li",
      el(
        "span.label",
        actorLink(page, asker),
        askers > 1 && el("span.note", ` and ${counted(askers - 1, "other")}`),
        within !== undefined
          ? el("span.note", " in ", el("code", within))
          : asker.id !== "" && el("span.note", " in the background"),
      ),
    ),
    chain.map((wait) => linkOf(page, wait)),
  );
}

export function linkOf(page: Page, { call, requests, since, target, via }: Wait): Content {
  const { now, threads } = page.view;
  return el(
    "li",
    el(
      "span.label",
      el("span.note", "waits for "),
      actorLink(page, target),
      " ",
      el("code", call),
      via && [el("span.note", " via "), actorLink(page, via)],
      requests > 1 && el("span.note", ` ×${whole(requests)}`),
      threads[target.thread].stall && [" ", chip("bad", "its core is stuck")],
    ),
    el("span.figure", duration(now - since)),
  );
}
