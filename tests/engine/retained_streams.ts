// Leaves streams whose actors live on, and prints how many of their ends are still reachable.
// Needs --v8-flags=--expose-gc.

import type { Ref } from "@troupe/actors";
import { simulate } from "@troupe/actors/testing";
import { Feed, type Kind, KINDS, Ledger, Middleman, WAYS } from "./feeds.ts";

declare const gc: () => void;

const ends: WeakRef<object>[] = [];

class WatchedFeed extends Feed {
  override open(kind: Kind, ledger: Ref<Ledger>) {
    const items = super.open(kind, ledger);
    ends.push(new WeakRef(items));
    return items;
  }
}

async function leave(stream: AsyncIterable<unknown>, afterAnItem: boolean) {
  const items = stream[Symbol.asyncIterator]();
  ends.push(new WeakRef(stream));
  if (afterAnItem) await items.next();
  await items.return!();
}

await simulate({ seed: 1, cores: 2 }, async (engine) => {
  const ledger = await engine.spawn(Ledger);
  const front = await engine.spawn(Middleman, { args: [await engine.spawn(WatchedFeed)] });
  const { ask } = front.with({ signal: new AbortController().signal });
  for (const kind of KINDS) {
    for (const way of WAYS) {
      for (const afterAnItem of [false, true]) await leave(ask[way](kind, ledger), afterAnItem);
    }
  }
  await engine.sleep(500);
  gc();
  console.log(`${ends.filter((end) => end.deref()).length} of ${ends.length}`);
});
