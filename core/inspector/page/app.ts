import type { View } from "../view.ts";
import { busiestOf, mailboxesOf, waitsOf } from "./activity.ts";
import { actorsOf } from "./actors.ts";
import { coresOf } from "./cores.ts";
import { type Content, drawPage, el, elWith, type Markup, theDocument } from "./dom.ts";
import { entitiesOf } from "./entities.ts";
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
  let listening = false;
  let seconds = 0;
  const set = (change: Partial<State>): void => {
    state = withEnding({ ...state, ...change });
    const { connected, view } = state;
    drawPage(
      view
        ? pageOf({ ...state, view, set, ask })
        : empty(connected ? "Connecting…" : "The inspector does not answer."),
    );
    document.title = titleOf(state);
  };
  // This is how a page that is paused or hidden hears of the end, too.
  const listen = (): void => {
    listening = true;
    const socket = new WebSocket(new URL("ending", location.href.replace("http", "ws")));
    let opened = false;
    socket.onopen = () => opened = true;
    socket.onmessage = ({ data }) => set({ ending: JSON.parse(data) });
    socket.onclose = () => {
      if (opened) void poll();
      setTimeout(() => listening = false, 1000);
    };
  };
  const refresh = async (): Promise<void> => {
    do {
      askAgain = false;
      if (!listening && state.connected) listen();
      set(await fetchView(state));
    } while (askAgain);
    asking = undefined;
  };
  const poll = (): Promise<void> => {
    askAgain = true;
    return state.ending ? Promise.resolve() : asking ??= refresh();
  };
  const ask = (change: Partial<State>): Promise<void> => {
    // Nobody is left to give another view.
    if (!state.ending) set(change);
    return poll();
  };
  setInterval(() => {
    // A hidden page has only its title to keep true.
    if (!asking && !state.paused && (!document.hidden || ++seconds % 5 === 0)) void poll();
  }, 1000);
  void ask({});
}

/** The last word outranks any view, also one that arrives after it. */
export function withEnding(state: State): State {
  const { ending, view } = state;
  if (ending === undefined) return state;
  const { crash, incidents, now } = ending;
  return { ...state, connected: false, view: view && { ...view, crash, incidents, now } };
}

export function firstState(): State {
  return {
    view: undefined,
    points: [],
    entityPoints: [],
    choices: {},
    connected: true,
    ending: undefined,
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

export async function fetchView(state: State): Promise<Partial<State>> {
  const { choices, entityPoints, order, points, search, shown } = state;
  const query = new URLSearchParams({ since: String(points.at(-1)?.time ?? 0), search, order });
  for (const [id, count] of Object.entries(shown)) query.append("show", `${id}:${count}`);
  query.set("entitiesSince", String(entityPoints.at(-1)?.time ?? 0));
  for (const [id, choice] of Object.entries(choices)) {
    for (const [field, value] of Object.entries(choice)) query.append(field, `${id}:${value}`);
  }
  try {
    const response = await fetch(`view?${query}`, { signal: AbortSignal.timeout(10_000) });
    const view: View = await response.json();
    return {
      view,
      points: [...points, ...view.points].slice(-600),
      entityPoints: [...entityPoints, ...view.entityPoints].slice(-900),
      connected: true,
    };
  } catch {
    return { connected: false };
  }
}

export function pageOf(page: Page): Content {
  return [
    bannerOf(page),
    elWith(
      "main",
      { class: page.connected ? undefined : "past" },
      findingsOf(page),
      coresOf(page),
      entitiesOf(page),
      el(
        "div.columns",
        el("div", actorsOf(page), incidentsOf(page)),
        el("div", busiestOf(page), waitsOf(page), mailboxesOf(page)),
      ),
    ),
  ];
}

export function statusOf({ connected, paused, view }: State): string {
  if (view?.crash !== undefined) return "Crashed";
  return !connected ? "Disconnected" : paused ? "Paused" : view?.stopping ? "Stopping" : "Live";
}

export function titleOf(state: State): string {
  const status = statusOf(state);
  const isStuck = state.connected && state.view?.threads.some(({ stall }) => stall);
  return `${isStuck ? "Stuck · " : status === "Live" ? "" : `${status} · `}Troupe inspector`;
}

export function bannerOf(page: Page): Markup {
  const { connected, paused, points, view: { engineId, threads } } = page;
  const status = statusOf(page);
  const summary = [
    `engine ${engineId}`,
    counted(threads.length - 1, "core"),
    connected && `${compact(Math.round(sum(points.at(-1)?.rate.slice(0, -1) ?? [])))} messages/s`,
    `${compact(sum(threads.map(({ handled }) => handled)))} in all`,
  ];
  return elWith(
    "header.banner",
    { class: connected ? undefined : "lost" },
    elWith("img", { src: "icon.svg", alt: "", width: 24, height: 24 }),
    el("h1", "Troupe ", el("span", "inspector")),
    el("span.note", factsOf(summary)),
    elWith("span.status", { role: "status", class: status.toLowerCase() }, status),
    !page.ending && elWith(
      "button.plain",
      { onclick: () => page.set({ paused: !paused }) },
      paused ? "Resume" : "Pause",
    ),
  );
}
