import type { Order, TreeNode, View } from "../view.ts";
import { type Content, type DomEvent, el, elWith, type Markup, theDocument } from "./dom.ts";
import { counted, isMain, placeOf, sum, whole } from "./format.ts";
import { actorName, chip, empty, panel } from "./parts.ts";
import type { Page } from "./state.ts";

export function actorsOf(page: Page): Markup {
  const { search, view } = page;
  const { threads, tree } = view;
  const all = counted(sum(threads.map(({ actors }) => actors)), "actor");
  const listed = isRanked(view) ? matchesIn(tree.nodes).length : tree.nodes.length;
  const partial = tree.partial &&
    (!threads.some(({ stall }) => stall) ||
      threads.some(({ actors, stall }) => stall && actors > 0));
  const figure = view.order === "mailbox" ? " with mail" : " restarted";
  return panel(
    "actors",
    "Supervision tree",
    [
      el(
        "span.note",
        isRanked(view) ? [`${whole(tree.total)} of ${all}`, view.search === "" && figure] : all,
      ),
      elWith("input", {
        id: "search",
        type: "search",
        placeholder: "Search class, name or id",
        "aria-label": "Search actors",
        autocomplete: "off",
        spellcheck: "false",
        disabled: page.ending && "",
        value: search,
        oninput: ({ currentTarget }: DomEvent) =>
          page.ask({ search: currentTarget.value, shown: {} }),
      }),
    ],
    // The headings stay without rows, since they are the way back from an order that has none.
    el(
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
    partial
      ? el(
        "p.aside",
        "A core has yet to answer. Its actors are dimmed, as last seen, and some may be missing.",
      )
      : absenceIn(view),
  );
}

/** Whether the tree has the best of all actors under their ancestors, and not whole families. */
export function isRanked({ order, search }: View): boolean {
  return search !== "" || order !== "spawned";
}

export function matchesIn(nodes: readonly TreeNode[]): TreeNode[] {
  return nodes.flatMap((node) => [...node.context ? [] : [node], ...matchesIn(node.nodes)]);
}

/** Says why the user may not find what they are looking for. */
export function absenceIn({ order, search, tree }: View): Content {
  const matches = matchesIn(tree.nodes);
  if (search === "") {
    const none = {
      spawned: "No actors yet.",
      mailbox: "Every mailbox is empty.",
      restarts: "No running actor has restarted.",
    };
    return matches.length === 0 && empty(none[order]);
  }
  const inactive = "An entity is listed only while it is active. An inactive one keeps what it " +
    "has stored, and starts with its next message.";
  if (matches.length === 0) return empty(`No running actor matches. ${inactive}`);
  const text = search.toLowerCase();
  const isSought = ({ className, id, name }: TreeNode): boolean =>
    text.endsWith(name?.toLowerCase() ?? id) || text.endsWith(id) ||
    className.toLowerCase().includes(text);
  return matches.some(({ entity }) => entity) && !matches.some(isSought) &&
    el("p.aside", `None has exactly that key. ${inactive}`);
}

export function sortingHeading(page: Page, order: Order, text: string): Markup {
  const direction = order === "spawned" ? "other" : "descending";
  return elWith(
    order === "spawned" ? "th" : "th.number",
    { "aria-sort": page.order === order ? direction : undefined },
    elWith("button", {
      onclick: () => page.ask({ order, shown: {} }),
      title: order === "spawned" ? "List in the order of spawning" : `Sort all actors by ${order}`,
    }, text),
  );
}

export function rowsOf(page: Page, node: TreeNode, depth: number): Content {
  const { context, holding, id, mailbox, nodes, phase, restarts, stale, thread, total } = node;
  const ranked = isRanked(page.view);
  const open = nodes.length > 0;
  const stall = page.view.threads[thread].stall;
  const toggle = total > 0 && !ranked
    ? elWith("button.toggle", {
      "aria-expanded": String(open),
      "aria-label": `Children of ${node.className}`,
      onclick: () => show(page, id, open ? 0 : 50),
    })
    : el("span.toggle");
  const row = elWith(
    "tr",
    { id: `actor-${id}`, tabindex: -1, class: context || stale ? "dim" : undefined },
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
    open && !ranked && moreRow(page, id, depth + 1, nodes.length, total),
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
  // The focus goes to the first new row, since the button moves out of sight or is gone.
  const onclick = async ({ currentTarget: button }: DomEvent): Promise<void> => {
    const document = theDocument();
    const { rowIndex } = button.closest("tr")!;
    await show(page, id, listed + 100);
    if (button.isConnected && document.activeElement !== button) return;
    document.querySelectorAll("#actors tr")[rowIndex]?.focus();
  };
  const more = page.view.tree.full
    ? el("span.note", `${rest} more: search or sort to find them`)
    : elWith(
      "button.link.more",
      { onclick },
      total - listed > 100 ? `Show 100 of ${rest} more` : `Show ${rest} more`,
    );
  return elWith(
    "tr",
    { key: `more ${id}` },
    elWith("td", { colspan: 4 }, el("div.actor", indent(depth), el("span.toggle"), more)),
  );
}

export function indent(depth: number): Content {
  return Array.from({ length: Math.min(depth, 12) }, () => el("span.indent"));
}

/** Only the latest choices are kept, since they all go into a URL. */
export function show(page: Page, id: string, count: number): Promise<void> {
  const others = Object.entries(page.shown).filter(([other]) => other !== id).slice(-250);
  return page.ask({ shown: Object.fromEntries([...others, [id, count]]) });
}
