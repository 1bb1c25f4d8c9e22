// What several panels are made of.

import type { Who } from "../view.ts";
import { type Content, el, elWith, type Markup, theDocument } from "./dom.ts";
import { percent, threadName } from "./format.ts";
import type { Page } from "./state.ts";

export function panel(id: string, title: string, aside: Content, ...content: Content[]): Markup {
  return elWith(
    "section.panel",
    { id, "aria-label": title, tabindex: -1 },
    el("header", el("h2", title), aside),
    content,
  );
}

export function empty(text: string): Markup {
  return el("p.empty", text);
}

export function chip(tone: "bad" | "warn" | "plain", text: string): Markup {
  return el(`span.chip.${tone}`, text);
}

/** A line of the findings. Its title's words identify it, and not its figures. */
export function finding(tone: "good" | "warn" | "bad", title: string, ...text: Content[]): Markup {
  const key = title.replace(/[\d.]/g, "");
  return elWith(`li.${tone}`, { key }, el("span", el("strong", title), " ", text));
}

/** A line that breaks only between facts. */
export function factsOf(facts: readonly (string | false)[]): Content {
  return facts.filter(Boolean).map((fact, index) => [index > 0 && " · ", el("span.figure", fact)]);
}

/** Buttons of which one is pressed. */
export function choice<T>(
  label: string,
  options: readonly (readonly [value: T, text: string])[],
  chosen: T,
  choose: (value: T) => void,
): Markup {
  const buttons = options.map(([value, text]) =>
    elWith(
      "button",
      { "aria-pressed": String(value === chosen), onclick: () => choose(value) },
      text,
    )
  );
  return elWith("div.choice", { role: "group", "aria-label": label }, buttons);
}

/** Its class, unless that is left empty, and its name or else its id. */
export function actorName({ className, id, name }: Who): Content {
  return [
    className !== "" && [el("bdi.class", className), " "],
    name === undefined ? el("span.id", id) : el("bdi.name", name),
  ];
}

/** Names an actor, and finds it in the tree when it is clicked. */
export function actorLink(page: Page, who: Who): Markup {
  if (who.id === "") return el("bdi.class", who.className || threadName(page.view, who.thread));
  const onclick = async (): Promise<void> => {
    await page.ask({ search: who.id, shown: {} });
    const document = theDocument();
    const found = document.getElementById(`actor-${who.id}`) ?? document.getElementById("actors")!;
    found.focus({ preventScroll: true });
    found.scrollIntoView({ block: "center" });
  };
  return elWith(
    "button.link",
    { key: who.id, onclick, title: `Find ${who.id} in the tree` },
    actorName(who),
  );
}

/** A row of a ranking, with a bar as long as `share`. */
export function ranked(key: string, label: Content, figure: string, share: number): Markup {
  return elWith(
    "li",
    { key },
    el("span.label", label),
    el("span.figure", figure),
    el("span.bar", elWith("span", { "data-width": percent(Math.min(share, 1)) })),
  );
}
