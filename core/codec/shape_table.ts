// Decides which lists of keys become shapes. An id is never taken back, since some reader may have
// yet to meet it. So the fuller the table is, the more often a list must come back to get one:
// objects that are used as dictionaries then stop taking ids, and a shape in real use still does.

import type { SendableClass } from "./classes.ts";
import { type Shape, type ShapeWriter, shapeWriter } from "./shapes.ts";
import { ownSymbols, UNLISTED } from "./symbols.ts";

const MAX_KEYS = 128;
/** What it takes while the table is empty. At half full it is 128, and at nine tenths 80,000. */
const SIGHTINGS_TO_LIST = 8;
const MAX_CANDIDATE_NODES = 16_384;
/** So many of the candidates, the most often seen, are kept when the rest are forgotten. */
const KEPT_CANDIDATES = 32;

/** A key; or, ahead of the keys, the object's class. */
type Step = string | SendableClass;

/** A node of the trie of key lists. */
class KeyNode {
  writer: ShapeWriter | undefined = undefined;
  sightings = 0;
  #lastKey: Step | undefined = undefined;
  #lastChild: KeyNode | undefined = undefined;
  #children: Map<Step, KeyNode> | undefined = undefined;

  child(key: Step): KeyNode {
    if (key === this.#lastKey) return this.#lastChild!;
    let child = this.#children?.get(key);
    if (child === undefined) {
      child = new KeyNode();
      candidateNodes += typeof key === "string" ? 1 + (key.length >> 6) : 1;
      // Most nodes have one child, which needs no map.
      if (this.#lastKey !== undefined) {
        (this.#children ??= new Map([[this.#lastKey, this.#lastChild!]])).set(key, child);
      }
    }
    this.#lastKey = key;
    return this.#lastChild = child;
  }
}

let root = new KeyNode();
let candidateNodes = 0;
let sightingsToList = SIGHTINGS_TO_LIST;
/** The shapes, and the candidates that have been seen as often as the first shapes were. */
let frequent: { readonly path: Step[]; readonly node: KeyNode }[] = [];

/** Gives the writer for these keys if they are a shape, or have just become one. */
export function findShape(keys: string[], entry?: SendableClass): ShapeWriter | undefined {
  if (keys.length === 0 || keys.length > MAX_KEYS) return undefined;
  const path = entry === undefined ? keys : [entry, ...keys];
  const node = nodeFor(root, path);
  if (node.writer !== undefined) return node.writer;
  if (++node.sightings === SIGHTINGS_TO_LIST) frequent.push({ path, node });
  if (node.sightings >= sightingsToList) list(node, keys, entry);
  if (candidateNodes > MAX_CANDIDATE_NODES) forgetCandidates();
  return node.writer;
}

function nodeFor(node: KeyNode, path: readonly Step[]): KeyNode {
  for (let index = 0; index < path.length; index++) node = node.child(path[index]);
  return node;
}

function list(node: KeyNode, keys: string[], entry: SendableClass | undefined): void {
  const { shapes } = ownSymbols;
  const id = shapes.add(JSON.stringify({ keys, className: entry?.name } satisfies Shape));
  if (id === UNLISTED) node.sightings = -Infinity;
  else node.writer = shapeWriter(id, keys, entry?.Class.prototype);
  sightingsToList = SIGHTINGS_TO_LIST / shapes.freeShare ** 4;
}

function forgetCandidates(): void {
  const shapes = frequent.filter(({ node }) => node.writer !== undefined);
  const candidates = frequent.filter(({ node }) => node.writer === undefined)
    .sort((a, b) => b.node.sightings - a.node.sightings).slice(0, KEPT_CANDIDATES);
  const fresh = new KeyNode();
  frequent = [...shapes, ...candidates].map(({ path, node: { writer, sightings } }) => (
    { path, node: Object.assign(nodeFor(fresh, path), { writer, sightings }) }
  ));
  root = fresh;
  candidateNodes = 0;
}
