// Only the part of the supervision tree that a page shows is ever collected, a level at a time.

import { type ActorKey, isActor } from "../../records/address.ts";
import type { AsyncQueries } from "../queries.ts";
import type { ActorState, Tree, TreeNode, ViewRequest } from "../view.ts";

/** How many of the top actors or of the matches are listed unasked. */
const FIRST_PAGE = 50;
/** Families open by themselves while the tree stays this short, and show this many at first. */
const OPENS_UP_TO = 60;
const FIRST_CHILDREN = 8;
const MOST_ROWS = 2000;
/** How many generations are listed above a match. */
const MOST_ANCESTORS = 32;

type Growing<T> = { -readonly [K in keyof T]: T[K] };

interface Opening {
  readonly tree: Tree | TreeNode;
  readonly parent: ActorKey;
  readonly limit: number;
}

export function collectTree(
  probes: AsyncQueries,
  root: ActorKey,
  request: ViewRequest,
): Promise<Tree> {
  const isBrowsing = request.search === "" && request.order === "spawned";
  return isBrowsing ? browse(probes, root, request) : rank(probes, request);
}

async function browse(
  probes: AsyncQueries,
  root: ActorKey,
  { order, shown }: ViewRequest,
): Promise<Tree> {
  const tree: Growing<Tree> = { total: 0, nodes: [], full: false, partial: false };
  let open: Opening[] = [{
    tree,
    parent: root,
    limit: Math.min(shown[""] ?? FIRST_PAGE, MOST_ROWS),
  }];
  let rows = 0;
  while (open.length > 0) {
    const families = await probes.select(
      open.map(({ parent, limit }) => ({ parent, order, limit })),
    );
    const level: Growing<TreeNode>[] = [];
    families.forEach(({ total, actors, partial = false }, index) => {
      tree.partial ||= partial;
      const nodes = actors.map(leaf);
      Object.assign(open[index].tree, { total, nodes });
      level.push(...nodes);
    });
    rows += level.length;
    const counts = await probes.countChildren(level.map(({ key }) => key));
    let planned = rows;
    open = level.flatMap((node, index) => {
      const total = node.total = counts[index];
      const unasked = Math.min(total, FIRST_CHILDREN);
      const wanted = shown[node.id] ?? (planned + unasked <= OPENS_UP_TO ? unasked : 0);
      const limit = Math.min(wanted, total, MOST_ROWS - planned);
      planned += limit;
      return limit > 0 ? [{ tree: node, parent: node.key, limit }] : [];
    });
  }
  tree.full = rows >= MOST_ROWS;
  return tree;
}

/** The best matches or the highest figures of the whole tree, each under its ancestors. */
async function rank(probes: AsyncQueries, { order, search, shown }: ViewRequest): Promise<Tree> {
  const limit = Math.min(shown[""] ?? FIRST_PAGE, MOST_ROWS);
  const filter = search === "" ? { order, limit, nonZero: true } : { order, limit, search };
  const [{ total, actors, partial = false }] = await probes.select([filter]);
  const nodes = new Map(actors.map((actor) => [actor.key, leaf(actor)]));
  let level = actors;
  for (let depth = 0; depth < MOST_ANCESTORS && level.length > 0; depth++) {
    const parents = new Set(level.map(({ parent }) => parent));
    level = await probes.describe([...parents].filter((key) => isActor(key) && !nodes.has(key)));
    for (const actor of level) nodes.set(actor.key, { ...leaf(actor), context: true });
  }
  const all = [...nodes.values()];
  const counts = await probes.countChildren(all.map(({ key }) => key));
  all.forEach((node, index) => node.total = counts[index]);
  const top: TreeNode[] = [];
  const placed = new Set<TreeNode>();
  // So an ancestor comes as early as its best descendant.
  const place = (node: TreeNode): void => {
    if (placed.has(node)) return;
    placed.add(node);
    const parent = nodes.get(node.parent);
    (parent?.nodes ?? top).push(node);
    if (parent !== undefined) place(parent);
  };
  for (const { key } of actors) place(nodes.get(key)!);
  return { total, nodes: top, full: actors.length >= MOST_ROWS, partial };
}

function leaf(actor: ActorState): Growing<TreeNode> {
  return { ...actor, total: 0, nodes: [] };
}
