// The top of the page, which says in words why the engine is slow or stuck.

import type { Stall } from "../view.ts";
import { delays } from "./delays.ts";
import { type Content, el, elWith, type Markup } from "./dom.ts";
import { entityFindings } from "./entities.ts";
import {
  clockTime,
  counted,
  duration,
  handlerName,
  isMain,
  percent,
  sum,
  threadName,
} from "./format.ts";
import { actorLink, finding } from "./parts.ts";
import type { Page } from "./state.ts";

export function findingsOf(page: Page): Markup {
  const { view } = page;
  // An engine that has stopped is no longer stuck or behind.
  const found = page.ending?.engineStopped ? [...ended(page), ...failing(page)] : [
    ...ended(page),
    ...view.threads.flatMap(({ stall }, thread) => stall ? stuck(page, thread, stall) : []),
    ...failing(page),
    ...entityFindings(page),
    ...saturated(page),
    ...delays(page),
  ];
  if (found.length === 0) {
    found.push(finding("good", "Running smoothly.", "Nothing is stuck, saturated or backed up."));
  }
  return elWith("ul.findings", { id: "findings", "aria-label": "Findings", tabindex: -1 }, found);
}

export function ended(page: Page): Markup[] {
  const { connected, ending, view: { crash, stopping } } = page;
  const rest = "The panels show its last state.";
  if (crash !== undefined) {
    return [finding(
      "bad",
      "The engine has crashed.",
      crash.who && [actorLink(page, crash.who), " ran out of restarts: "],
      el("bdi", firstLine(crash.error)),
    )];
  }
  if (ending !== undefined) {
    const title = ending.engineStopped ? "The engine has stopped." : "The inspector was closed.";
    return [finding("warn", title, `That was at ${clockTime(ending.now)}. ${rest}`)];
  }
  if (!connected) {
    return [finding("bad", "No answer.", `The process has ended or is out of reach. ${rest}`)];
  }
  return stopping ? [finding("warn", "The engine is stopping.")] : [];
}

export function firstLine(text: string): string {
  return text.split("\n")[0].slice(0, 160);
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
  const { crash, incidents, now } = page.view;
  const recent = incidents.filter(({ kind, time }) => kind === "failure" && now - time < 60_000);
  const latest = recent.find(({ error }) => error !== undefined) ?? recent[0];
  if (latest === undefined || crash !== undefined) return [];
  return [finding(
    "warn",
    page.connected
      ? `A failure ${duration(now - latest.time)} ago.`
      : `A failure at ${clockTime(latest.time)}.`,
    actorLink(page, latest.who),
    ": ",
    el("bdi", firstLine(latest.error ?? latest.text)),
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
