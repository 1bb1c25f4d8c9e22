// Decides which lists of keys become shapes. An id is never taken back, since some reader may have
// yet to meet it. So the fuller the table is, the more often a list must come back to get one:
// objects that are used as dictionaries then stop taking ids, and a shape in real use still does.

import { type ShapeWriter, shapeWriter } from "./shapes.ts";
import { ownSymbols, UNLISTED } from "./symbols.ts";

const MAX_KEYS = 128;
/** What it takes while the table is empty. At half full it is 128, and at nine tenths 80,000. */
const SIGHTINGS_TO_LIST = 8;
const MAX_CANDIDATE_NODES = 16_384;
/** So many of the candidates, the most often seen, are kept when the rest are forgotten. */
const KEPT_CANDIDATES = 32;

/** A node of the trie of key lists. */
class KeyNode {
  writer: ShapeWriter | undefined = undefined;
  sightings = 0;
  #lastKey: string | undefined = undefined;
  #lastChild: KeyNode | undefined = undefined;
  #children: Map<string, KeyNode> | undefined = undefined;

  child(key: string): KeyNode {
    if (key === this.#lastKey) return this.#lastChild!;
    let child = this.#children?.get(key);
    if (child === undefined) {
      child = new KeyNode();
      candidateNodes += 1 + (key.length >> 6);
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
let frequent: { readonly keys: string[]; readonly node: KeyNode }[] = [];

/** Gives the writer for these keys if they are a shape, or have just become one. */
export function findShape(keys: string[]): ShapeWriter | undefined {
  if (keys.length === 0 || keys.length > MAX_KEYS) return undefined;
  const node = nodeFor(root, keys);
  if (node.writer !== undefined) return node.writer;
  if (++node.sightings === SIGHTINGS_TO_LIST) frequent.push({ keys, node });
  if (node.sightings >= sightingsToList) list(keys, node);
  if (candidateNodes > MAX_CANDIDATE_NODES) forgetCandidates();
  return node.writer;
}

function nodeFor(node: KeyNode, keys: readonly string[]): KeyNode {
  for (let index = 0; index < keys.length; index++) node = node.child(keys[index]);
  return node;
}

function list(keys: string[], node: KeyNode): void {
  const { shapes } = ownSymbols;
  const id = shapes.add(JSON.stringify(keys));
  if (id === UNLISTED) node.sightings = -Infinity;
  else node.writer = shapeWriter(id, keys);
  sightingsToList = SIGHTINGS_TO_LIST / shapes.freeShare ** 4;
}

function forgetCandidates(): void {
  const shapes = frequent.filter(({ node }) => node.writer !== undefined);
  const candidates = frequent.filter(({ node }) => node.writer === undefined)
    .sort((a, b) => b.node.sightings - a.node.sightings).slice(0, KEPT_CANDIDATES);
  const fresh = new KeyNode();
  frequent = [...shapes, ...candidates].map(({ keys, node: { writer, sightings } }) => (
    { keys, node: Object.assign(nodeFor(fresh, keys), { writer, sightings }) }
  ));
  root = fresh;
  candidateNodes = 0;
}
