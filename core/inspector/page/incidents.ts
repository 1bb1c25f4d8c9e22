import type { Entry } from "../view.ts";
import { el, elWith, type Markup } from "./dom.ts";
import { clockTime, threadName, whole } from "./format.ts";
import { actorLink, chip, choice, empty, panel } from "./parts.ts";
import type { Page } from "./state.ts";

export function incidentsOf(page: Page): Markup {
  const kinds = [
    [undefined, "All"],
    ["failure", "Failures"],
    ["stall", "Stalls"],
    ["dead letter", "Dead letters"],
  ] as const;
  const listed = page.view.incidents.filter(({ kind }) => kind === (page.kind ?? kind));
  return panel(
    "incidents",
    "Recent incidents",
    choice("Kind of incident", kinds, page.kind, (kind) => page.set({ kind })),
    listed.length === 0
      ? empty(
        page.connected || page.ending
          ? "None since the inspector started."
          : "None before the engine was lost from sight.",
      )
      : el("ol.scroll", listed.map((incident) => entryOf(page, incident))),
  );
}

export function entryOf(
  page: Page,
  { count, error, id, kind, stack, text, time, who }: Entry,
): Markup {
  const open = page.unfolded === id;
  return elWith(
    "li.incident",
    { key: id },
    el("time", clockTime(time)),
    el("span", chip(kind === "failure" ? "bad" : kind === "dead letter" ? "plain" : "warn", kind)),
    el(
      "div",
      actorLink(page, who),
      ": ",
      el("bdi", text),
      who.className !== "" &&
        el("span.note", ` · ${threadName(page.view, who.thread).toLowerCase()}`),
      count > 1 && [" ", chip("plain", `×${whole(count)}`)],
      error !== undefined && el(
        "div.error",
        el("bdi", error),
        stack && [
          " ",
          elWith("button.link.more", {
            "aria-expanded": String(open),
            onclick: () => page.set({ unfolded: open ? undefined : id }),
          }, open ? "Hide stack" : "Stack"),
        ],
      ),
      open && stack && el("pre", stack),
    ),
  );
}
