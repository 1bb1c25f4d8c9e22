// A panel for each name of entities.

import type { EntityStats } from "../../main/entity_stats.ts";
import type { EntityChoice, EntityPoint, NameView } from "../view.ts";
import { chart, roundedUp, windowOf } from "./cores.ts";
import { type Content, el, elWith, type Markup } from "./dom.ts";
import { clockTime, compact, counted, whole } from "./format.ts";
import { chip, empty, factsOf, finding } from "./parts.ts";
import type { Page } from "./state.ts";
import { runsOf } from "./workflows.ts";

export function entitiesOf(page: Page): Content {
  return page.view.names.map((name) => namePanel(page, name));
}

export function namePanel(page: Page, view: NameView): Markup {
  const { id, name, stats, details } = view;
  const { open = view.open } = page.choices[id] ?? {};
  const choose = (change: EntityChoice): Promise<void> =>
    page.ask({ choices: { ...page.choices, [id]: { ...page.choices[id], ...change } } });
  const summary = [
    `${whole(stats.active)} active`,
    stats.queued > 0 && `${whole(stats.queued)} queued`,
    stats.failures > 0 && counted(stats.failures, "failure"),
  ];
  return elWith(
    "section.panel.entities",
    {
      id: `entities-${id}`,
      class: open ? undefined : "folded",
      "aria-label": `Entities ${name}`,
      tabindex: -1,
    },
    el(
      "header",
      elWith("button.toggle", {
        "aria-expanded": String(open),
        "aria-label": `Details of ${name}`,
        onclick: () => choose({ open: !open }),
      }),
      el("h2", details?.runs ? "Workflows " : "Entities ", el("bdi.name", name)),
      stats.ready ? chip("plain", "ready") : chip("bad", "not ready"),
      stats.setAside > 0 && chip("warn", `${whole(stats.setAside)} set aside`),
      el("span.note", !open && factsOf(summary)),
    ),
    open && [
      figuresOf(page, id),
      details && view.stale && el("p.aside", "Its keys and messages are as they were last seen."),
      troublesOf(view),
      details?.runs && runsOf(page, id, details.runs, choose),
    ],
  );
}

export function figuresOf(page: Page, id: string): Markup {
  const figures = [
    ["active", "active", "load"],
    ["commits", "commits/s", "rate"],
    ["failures", "failures", "bad"],
    ["queued", "queued", "load"],
    ["overdue", "overdue", "warn"],
    ["setAside", "set aside", "bad"],
  ] as const;
  const window = windowOf(page, page.entityPoints.filter(({ figures }) => id in figures));
  const readings = figures.map(([field, label, tone]) => {
    // What could not be counted comes as null.
    const valueOf = (point: EntityPoint): number | null => point.figures[id][field];
    const points = window.points.filter((point) => valueOf(point) !== null);
    const top = roundedUp(Math.max(10, ...points.map((point) => valueOf(point)!)));
    const value = window.current ? valueOf(window.current) : null;
    return el(
      `div.reading.${tone}`,
      el("div", el("b", value === null ? "–" : compact(Math.round(value))), label),
      chart(page, { ...window, points }, compact(top), (point) => valueOf(point)! / top),
    );
  });
  return el("div.figures", readings);
}

export function troublesOf({ details, stats }: NameView): Content {
  const { failing = [], setAside = [] } = details ?? {};
  if (failing.length + setAside.length === 0) return undefined;
  const entry = (key: string, error: string | undefined, ...about: Content[]): Markup =>
    el("li", el("bdi.name", key), " ", about, el("div.error", el("bdi", error)));
  const unlisted = stats.setAside - setAside.length;
  return el(
    "div.pair.troubles",
    el(
      "div.failing",
      el("h3", "Keys that failed last"),
      failing.length === 0 ? empty("None on this node.") : el(
        "ol",
        failing.map(({ key, failures, time, error }) =>
          entry(
            key,
            error,
            el("time", clockTime(time)),
            failures > 1 && [" ", chip("plain", `×${whole(failures)}`)],
          )
        ),
      ),
    ),
    el(
      "div.set-aside",
      el("h3", "Messages set aside"),
      setAside.length === 0 ? empty("None.") : el(
        "ol",
        setAside.map(({ key, method, attempts, error }) =>
          entry(key, error, el("code", method), el("span.note", ` ${counted(attempts, "attempt")}`))
        ),
        el(
          "li.note",
          unlisted > 0 && `And ${whole(unlisted)} more. `,
          ["The command line's ", el("code", "retry"), " puts them back."],
        ),
      ),
    ),
  );
}

export function entityFindings({ entityPoints, view }: Page): Markup[] {
  const isExplained = view.stopping || view.threads.some(({ stall }) => stall);
  return view.names.flatMap(({ id, name, stats }) => {
    /** The figures since a point that is so old, if there is one. */
    const since = (ms: number): EntityStats[] => {
      const own = entityPoints.filter(({ figures }) => id in figures);
      const first = own.findLastIndex(({ time }) => time <= own.at(-1)!.time - ms);
      return first < 0 ? [] : own.slice(first).map(({ figures }) => figures[id]);
    };
    const [lately, longer] = [since(2000), since(10_000)];
    const least = longer.length === 0 ? 0 : Math.min(...longer.map(({ overdue }) => overdue));
    // A name that is keeping up has a few overdue at any moment.
    const isBehind = least >= 100 ||
      least > 0 && longer.slice(1).every(({ commits }) => commits === 0);
    const who = el("bdi.name", name);
    return [
      !isExplained && lately.length > 0 && lately.every(({ ready }) => !ready) &&
      finding(
        "bad",
        "Entities are not ready.",
        "The store or a host of ",
        who,
        " does not answer.",
      ),
      stats.setAside > 0 &&
      finding(
        "warn",
        "Messages are set aside.",
        who,
        ` has given up on ${counted(stats.setAside, "queued message")}.`,
      ),
      isBehind && stats.overdue > 0 &&
      finding(
        "warn",
        "Work is overdue.",
        who,
        ` is behind by ${counted(stats.overdue, "message or alarm", "messages and alarms")}.`,
      ),
    ].flatMap((each) => each || []);
  });
}
