import type { Order, TreeNode } from "../view.ts";
import { type Content, type DomEvent, el, elWith, type Markup } from "./dom.ts";
import { counted, isMain, placeOf, sum, whole } from "./format.ts";
import { actorName, chip, empty, panel } from "./parts.ts";
import type { Page } from "./state.ts";

export function actorsOf(page: Page): Markup {
  const { search, view: { searching, threads, tree } } = page;
  const all = counted(sum(threads.map(({ actors }) => actors)), "actor");
  const listed = searching ? matchesIn(tree.nodes) : tree.nodes.length;
  const partial = tree.partial &&
    (!threads.some(({ stall }) => stall) ||
      threads.some(({ actors, stall }) => stall && actors > 0));
  return panel(
    "actors",
    "Supervision tree",
    [
      el("span.note", searching ? `${whole(tree.total)} of ${all}` : all),
      elWith("input", {
        id: "search",
        type: "search",
        placeholder: "Search class, name or id",
        "aria-label": "Search actors",
        autocomplete: "off",
        spellcheck: "false",
        value: search,
        oninput: ({ currentTarget }: DomEvent) =>
          page.ask({ search: currentTarget.value, shown: {} }),
      }),
    ],
    tree.nodes.length === 0
      ? !partial && empty(searching ? "No actor matches." : "No actors yet.")
      : el(
        "div.scroll",
        el(
          "table",
          el(
            "thead",
            el(
              "tr",
              sortingHeading(page, "spawned", "Actor"),
              el("th.number", "Core"),
              sortingHeading(page, "mailbox", "Mailbox"),
              sortingHeading(page, "restarts", "Restarts"),
            ),
          ),
          el(
            "tbody",
            tree.nodes.map((node) => rowsOf(page, node, 0)),
            moreRow(page, "", 0, listed, tree.total),
          ),
        ),
      ),
    partial &&
      el(
        "p.aside",
        "A core has yet to answer. Its actors are dimmed, as last seen, and some may be missing.",
      ),
  );
}

export function matchesIn(nodes: readonly TreeNode[]): number {
  return sum(nodes.map((node) => (node.context ? 0 : 1) + matchesIn(node.nodes)));
}

export function sortingHeading(page: Page, order: Order, text: string): Markup {
  const direction = order === "spawned" ? "other" : "descending";
  return elWith(
    order === "spawned" ? "th" : "th.number",
    { "aria-sort": page.order === order ? direction : undefined },
    elWith("button", {
      onclick: () => page.ask({ order }),
      title: order === "spawned" ? "List in the order of spawning" : `Sort by ${order}`,
    }, text),
  );
}

export function rowsOf(page: Page, node: TreeNode, depth: number): Content {
  const { context, holding, id, mailbox, nodes, phase, restarts, stale, thread, total } = node;
  const { searching } = page.view;
  const open = nodes.length > 0;
  const stall = page.view.threads[thread].stall;
  const toggle = total > 0 && !searching
    ? elWith("button.toggle", {
      "aria-expanded": String(open),
      "aria-label": `Children of ${node.className}`,
      onclick: () => show(page, id, open ? 0 : 50),
    })
    : el("span.toggle");
  const row = elWith(
    "tr",
    { class: context || stale ? "dim" : undefined },
    el(
      "td",
      el(
        "div.actor",
        indent(depth),
        toggle,
        el(
          "span.about",
          actorName(node),
          node.name !== undefined && [" ", el("span.id.spare", id)],
          total > 0 && [" ", chip("plain", counted(total, "child", "children"))],
          phase !== "running" && [" ", chip("warn", phase === "suspended" ? "restarting" : phase)],
          holding !== undefined && mailbox > 0 && [" ", chip("warn", `${holding} awaits`)],
          stall?.actor?.id === id && stall.evidence !== "last" &&
            [" ", chip("bad", `stuck${placeOf(stall, stall.handler!.method)}`)],
        ),
      ),
    ),
    el("td.number", isMain(page.view, thread) ? "main" : String(thread)),
    el(mailbox > 0 ? "td.number.some" : "td.number.none", whole(mailbox)),
    el(restarts > 0 ? "td.number.some" : "td.number.none", whole(restarts)),
  );
  return [
    row,
    nodes.map((child) => rowsOf(page, child, depth + 1)),
    open && !searching && moreRow(page, id, depth + 1, nodes.length, total),
  ];
}

export function moreRow(
  page: Page,
  id: string,
  depth: number,
  listed: number,
  total: number,
): Content {
  if (listed >= total) return undefined;
  const rest = whole(total - listed);
  const more = page.view.tree.full
    ? el("span.note", `${rest} more: search or sort to find them`)
    : elWith(
      "button.link.more",
      { onclick: () => show(page, id, listed + 100) },
      total - listed > 100 ? `Show 100 of ${rest} more` : `Show ${rest} more`,
    );
  return el(
    "tr",
    elWith("td", { colspan: 4 }, el("div.actor", indent(depth), el("span.toggle"), more)),
  );
}

export function indent(depth: number): Content {
  return Array.from({ length: Math.min(depth, 12) }, () => el("span.indent"));
}

/** Only the latest choices are kept, since they all go into a URL. */
export function show(page: Page, id: string, count: number): void {
  const others = Object.entries(page.shown).filter(([other]) => other !== id).slice(-250);
  page.ask({ shown: Object.fromEntries([...others, [id, count]]) });
}
