import type { Wait } from "../view.ts";

const MOST_CHAINS = 20;
const LONGEST_CHAIN = 12;

/** Links waits up, the oldest first, so that each chain ends at whoever holds it up. */
export function chainsOf(waits: readonly Wait[]): Wait[][] {
  const oldestFirst = waits.toSorted((a, b) => a.since - b.since);
  const byAsker = Map.groupBy(oldestFirst, ({ asker }) => asker.id);
  byAsker.delete("");
  const targets = new Set(waits.map(({ target }) => target.id));
  const isHead = ({ asker }: Wait): boolean => asker.id === "" || !targets.has(asker.id);
  const listed = new Set<Wait>();
  const chains: Wait[][] = [];
  // What is left after the heads is a branch, or a cycle.
  for (const first of [...oldestFirst.filter(isHead), ...oldestFirst]) {
    if (listed.has(first)) continue;
    const chain = [first];
    while (chain.length < LONGEST_CHAIN) {
      const own = byAsker.get(chain.at(-1)!.target.id);
      const next = own?.find(({ within }) => within !== undefined) ?? own?.[0];
      if (next === undefined || chain.includes(next)) break;
      chain.push(next);
    }
    for (const wait of chain) listed.add(wait);
    if (chains.push(chain) === MOST_CHAINS) break;
  }
  return chains;
}
