import type { Point } from "../view.ts";
import { type DomEvent, el, elWith, type Markup } from "./dom.ts";
import {
  clockTime,
  compact,
  counted,
  duration,
  handlerName,
  isMain,
  percent,
  placeOf,
  threadName,
  whole,
} from "./format.ts";
import { chip, choice, factsOf } from "./parts.ts";
import type { Page } from "./state.ts";

/** The points in sight, and the one whose figures are shown. */
interface Window<P> {
  readonly points: readonly P[];
  readonly end: number;
  readonly current: P | undefined;
}

export function windowOf<P extends { time: number }>(page: Page, all: readonly P[]): Window<P> {
  const { cursor, span, view } = page;
  const end = all.at(-1)?.time ?? view.now;
  const points = all.filter(({ time }) => time >= end - span);
  const current = cursor === undefined
    ? points.at(-1)
    : points.find(({ time }) => time >= cursor - 500) ?? points.at(-1);
  return { points, end, current };
}

export function coresOf(page: Page): Markup {
  const { cursor, span, view } = page;
  const window = windowOf(page, page.points);
  const { current, points } = window;
  // The same for every core, so that they can be compared.
  const topRate = roundedUp(
    Math.max(10, ...points.map(({ rate }) => Math.max(...rate.slice(0, -1)))),
  );
  const spans = [[60_000, "1 min"], [180_000, "3 min"], [600_000, "10 min"]] as const;
  return elWith(
    "section",
    { id: "cores", "aria-label": "Cores" },
    el(
      "header",
      el("h2", "Cores"),
      el("span.note", cursor !== undefined && current && `at ${clockTime(current.time)}`),
      choice("Time shown", spans, span, (span) => page.set({ span })),
    ),
    elWith(
      "div.cards",
      { class: view.threads.length > 9 ? "many" : undefined },
      view.threads.map((_, thread) => card(page, thread, window, topRate)),
    ),
  );
}

export function card(page: Page, thread: number, window: Window<Point>, coresTop: number): Markup {
  const { view } = page;
  const { actors, connections, deadLetters, restarts, stall, waiting } = view.threads[thread];
  const { current, points } = window;
  const topRate = isMain(view, thread)
    ? roundedUp(Math.max(10, ...points.map(({ rate }) => rate[thread])))
    : coresTop;
  const facts = [
    (actors > 0 || !isMain(view, thread)) && counted(actors, "actor"),
    `${whole(waiting)} waiting`,
    connections > 0 && counted(connections, "connection"),
    restarts > 0 && counted(restarts, "restart"),
    deadLetters > 0 && counted(deadLetters, "dead letter"),
  ];
  const place = stall?.handler ? placeOf(stall, handlerName(stall.handler)) : "";
  return elWith(
    "article.card",
    { class: stall && "stuck", "aria-label": threadName(view, thread) },
    el(
      "header",
      el("h3", threadName(view, thread)),
      stall &&
        chip("bad", `stuck ${duration(view.now - stall.since)}${place}`),
    ),
    el(
      "div.reading.load",
      el("div", el("b", current ? percent(current.utilisation[thread]) : "–"), "utilisation"),
      chart(page, window, "100%", ({ utilisation }) => utilisation[thread]),
    ),
    el(
      "div.reading.rate",
      el(
        "div",
        el("b", current ? compact(Math.round(current.rate[thread])) : "–"),
        isMain(view, thread) ? "sent/s" : "messages/s",
      ),
      chart(page, window, compact(topRate), ({ rate }) => rate[thread] / topRate),
    ),
    el("footer", factsOf(facts)),
  );
}

/** `heightOf` gives from 0 to 1. */
export function chart<P extends { time: number }>(
  page: Page,
  { current, end, points }: Window<P>,
  top: string,
  heightOf: (point: P) => number,
): Markup {
  const x = ({ time }: P): string => (100 - (end - time) / page.span * 100).toFixed(2);
  const line = points.map((point) => `${x(point)},${(100 - heightOf(point) * 100).toFixed(1)}`)
    .join(" ");
  const onpointermove = ({ clientX, currentTarget }: DomEvent): void => {
    const { left, width } = currentTarget.getBoundingClientRect();
    page.set({ cursor: end - (1 - (clientX - left) / width) * page.span });
  };
  return elWith(
    "div.chart",
    { onpointermove, onpointerleave: () => page.set({ cursor: undefined }), "aria-hidden": "true" },
    el("span.top", top),
    elWith(
      "svg",
      { viewBox: "0 0 100 100", preserveAspectRatio: "none" },
      elWith("path.grid", { d: "M0 0H100M0 50H100M0 100H100" }),
      points.length > 0 && [
        elWith("polygon", { points: `${x(points[0])},100 ${line} ${x(points.at(-1)!)},100` }),
        elWith("polyline", { points: line }),
      ],
      page.cursor !== undefined && current && elWith("path.cursor", { d: `M${x(current)} 0V100` }),
    ),
  );
}

/** The next round number. */
export function roundedUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 1.5, 2, 3, 5, 7.5, 10].find((step) => step * power >= value)!;
}
