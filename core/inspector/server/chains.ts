import type { HeldAsks } from "../queries.ts";
import type { Wait } from "../view.ts";

const MOST_CHAINS = 20;
const LONGEST_CHAIN = 12;

/** Points each wait at the actor that has its request now, since an entity's host only forwards. */
export function followForwards(waits: readonly Wait[], held: readonly HeldAsks[]): Wait[] {
  const holders = new Map(held.flatMap(({ hold, requests }) => requests.map((id) => [id, hold])));
  return waits.map((wait) => {
    const target = holders.get(wait.request);
    return target && target.id !== wait.target.id ? { ...wait, target, via: wait.target } : wait;
  });
}

/**
 * Links waits up, the oldest first, so that each chain ends at whoever holds it up.
 * Only a wait that holds a mailbox passes the blame on. Any other begins a chain of its own.
 */
export function chainsOf(waits: readonly Wait[]): Wait[][] {
  const oldestFirst = waits.toSorted((a, b) => a.since - b.since);
  const holding = oldestFirst.filter(({ within }) => within !== undefined);
  const byAsker = Map.groupBy(holding, ({ asker }) => asker.id);
  const targets = new Set(waits.map(({ target }) => target.id));
  const isHead = ({ asker, within }: Wait): boolean =>
    within === undefined || !targets.has(asker.id);
  const listed = new Set<Wait>();
  const chains: Wait[][] = [];
  // What is left after the heads is a branch, or a cycle.
  for (const first of [...oldestFirst.filter(isHead), ...oldestFirst]) {
    if (listed.has(first)) continue;
    const chain = [first];
    while (chain.length < LONGEST_CHAIN) {
      const next = byAsker.get(chain.at(-1)!.target.id)?.[0];
      if (next === undefined || chain.includes(next)) break;
      chain.push(next);
    }
    for (const wait of chain) listed.add(wait);
    chains.push(chain);
  }
  // Old subscriptions must not crowd out those who are held up.
  const isIdle = (chain: Wait[]): number => Number(chain.at(-1)!.within === undefined);
  return chains.sort((a, b) => isIdle(a) - isIdle(b)).slice(0, MOST_CHAINS);
}
