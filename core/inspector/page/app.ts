import type { View } from "../view.ts";
import { busiestOf, mailboxesOf, waitsOf } from "./activity.ts";
import { actorsOf } from "./actors.ts";
import { coresOf } from "./cores.ts";
import { type Content, drawPage, el, elWith, type Markup, theDocument } from "./dom.ts";
import { findingsOf } from "./findings.ts";
import { compact, counted, sum } from "./format.ts";
import { incidentsOf } from "./incidents.ts";
import { empty, factsOf } from "./parts.ts";
import type { Page, State } from "./state.ts";

/** Runs the page: it asks for a view each second, and whenever the user wants another. */
export function start(): void {
  const document = theDocument();
  let state = firstState();
  let asking: Promise<void> | undefined;
  let askAgain = false;
  const set = (change: Partial<State>): void => {
    state = { ...state, ...change };
    const { connected, view } = state;
    const content = view
      ? pageOf({ ...state, view, set, ask })
      : empty(connected ? "Connecting…" : "The inspector does not answer.");
    drawPage(content);
    document.title = `${
      view?.threads.some(({ stall }) => stall) ? "Stuck · " : ""
    }Troupe inspector`;
  };
  const refresh = async (): Promise<void> => {
    do {
      askAgain = false;
      set(await fetchView(state));
    } while (askAgain);
    asking = undefined;
  };
  const ask = (change: Partial<State>): Promise<void> => {
    set(change);
    askAgain = true;
    return asking ??= refresh();
  };
  setInterval(() => asking || state.paused || document.hidden || ask({}), 1000);
  ask({});
}

export function firstState(): State {
  return {
    view: undefined,
    points: [],
    connected: true,
    paused: false,
    search: "",
    order: "spawned",
    shown: {},
    span: 60_000,
    cursor: undefined,
    kind: undefined,
    unfolded: undefined,
  };
}

export async function fetchView({ order, points, search, shown }: State): Promise<Partial<State>> {
  const query = new URLSearchParams({ since: String(points.at(-1)?.time ?? 0), search, order });
  for (const [id, count] of Object.entries(shown)) query.append("show", `${id}:${count}`);
  try {
    const response = await fetch(`view?${query}`, { signal: AbortSignal.timeout(10_000) });
    const view: View = await response.json();
    return { view, points: [...points, ...view.points].slice(-600), connected: true };
  } catch {
    return { connected: false };
  }
}

export function pageOf(page: Page): Content {
  return [
    bannerOf(page),
    el(
      "main",
      findingsOf(page),
      coresOf(page),
      el(
        "div.columns",
        el("div", actorsOf(page), incidentsOf(page)),
        el("div", busiestOf(page), waitsOf(page), mailboxesOf(page)),
      ),
    ),
  ];
}

export function bannerOf(page: Page): Markup {
  const { connected, paused, points, view: { engineId, stopping, threads } } = page;
  const status = !connected ? "Disconnected" : paused ? "Paused" : stopping ? "Stopping" : "Live";
  const summary = [
    `engine ${engineId}`,
    counted(threads.length - 1, "core"),
    `${compact(Math.round(sum(points.at(-1)?.rate.slice(0, -1) ?? [])))} messages/s`,
    `${compact(sum(threads.map(({ handled }) => handled)))} in all`,
  ];
  return el(
    "header.banner",
    elWith("img", { src: "icon.svg", alt: "", width: 24, height: 24 }),
    el("h1", "Troupe ", el("span", "inspector")),
    el("span.note", factsOf(summary)),
    elWith("span.status", { role: "status", class: status.toLowerCase() }, status),
    elWith(
      "button.plain",
      { onclick: () => page.set({ paused: !paused }) },
      paused ? "Resume" : "Pause",
    ),
  );
}
