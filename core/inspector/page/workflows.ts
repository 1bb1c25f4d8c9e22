// A name's workflows by status, and one run's steps over time.

import type { Run, Runs, Step } from "../../main/entity_details.ts";
import type { EntityChoice } from "../view.ts";
import { type Content, type DomEvent, el, elWith, type Markup } from "./dom.ts";
import { clockTime, compact, counted, duration, percent } from "./format.ts";
import { chip, choice, empty } from "./parts.ts";
import type { Page } from "./state.ts";

export function runsOf(
  page: Page,
  id: string,
  { counts, status, keys, key, run }: Runs,
  choose: (change: EntityChoice) => void,
): Markup {
  const statuses = Object.entries(counts)
    .map(([status, count]) => [status, `${compact(count)} ${status}`] as const);
  const buttons = keys.map((each) =>
    elWith(
      "button.link",
      {
        key: each,
        "aria-pressed": String(each === key),
        onclick: () => choose({ status, key: each }),
      },
      el("bdi", each),
    )
  );
  const unlisted = counts[status] - keys.length;
  return el(
    "div.runs",
    el(
      "header",
      choice("Status of the runs", statuses, status, (status) => choose({ status, key: "" })),
      elWith("input", {
        type: "search",
        placeholder: "Key of a run",
        "aria-label": "Key of a run",
        disabled: page.ending && "",
        value: page.choices[id]?.key,
        oninput: ({ currentTarget }: DomEvent) => choose({ key: currentTarget.value }),
      }),
    ),
    el(
      "div.keys",
      keys.length === 0 ? el("span.note", `No run is ${status}.`) : buttons,
      unlisted > 0 && keys.length > 0 && el("span.note", `and ${compact(unlisted)} more`),
    ),
    el("div.run", run ? timelineOf(page, key!, run) : key && empty("That key has no run.")),
  );
}

export function timelineOf({ view: { now } }: Page, key: string, run: Run): Content {
  const { error, partial, status } = run;
  const steps = run.steps.toSorted((a, b) => a.began - b.began);
  const isOpen = ({ status }: Step): boolean => status === "running" || status === "waiting";
  const times = steps.flatMap((step) =>
    [step.began, step.ended ?? (isOpen(step) ? now : [])].flat()
  );
  const [start, end] = [Math.min(...times), Math.max(...times)];
  const rows = steps.map((step) => {
    const { began, ended = isOpen(step) ? now : end } = step;
    const [from, to] = [began, ended].map((time) => percent((time - start) / (end - start || 1)));
    const length = ended - began < 995
      ? `${Math.max(0, Math.round(ended - began))}\xa0ms`
      : duration(ended - began);
    return el(
      `li.${step.status}`,
      el(
        "div",
        el("span.note", `${step.kind} `),
        el("bdi.class", step.name),
        " ",
        aboutStep(step, now),
      ),
      elWith(
        "svg",
        { "aria-hidden": "true" },
        elWith("line", { x1: from, x2: to, y1: "50%", y2: "50%" }),
      ),
      el("span.figure", length),
      step.error !== undefined && el("div.error", el("bdi", step.error)),
    );
  });
  const isOwnError = error !== undefined && !steps.some((step) => step.error === error);
  return [
    el(
      "header",
      el("h3", el("bdi.name", key)),
      chip(status === "failed" ? "bad" : "plain", status),
      times.length > 0 &&
        el("span.note", `began at ${clockTime(start)}, ${duration(now - start)} ago`),
    ),
    isOwnError && el("div.error", el("bdi", error)),
    rows.length > 0 && el("ol.timeline.scroll", rows),
    partial &&
    el("p.note", "Only some of its steps are shown. The command line lists them all."),
  ];
}

export function aboutStep({ attempts, kind, status, until }: Step, now: number): Content {
  const next = { step: "next attempt", sleep: "ends", waitFor: "times out" }[kind];
  return [
    status !== "completed" && chip(status === "failed" ? "bad" : "plain", status),
    attempts > (status === "completed" ? 1 : 0) &&
    el("span.note", ` ${counted(attempts, "attempt")}`),
    until !== undefined && el("span.note", ` ${next} in ${duration(until - now)}`),
  ];
}
