// Prints what the codec's tables and its copies hold on to. It needs a process to itself.

import { findShape } from "../../core/codec/shape_table.ts";
import { ownSymbols } from "../../core/codec/symbols.ts";
import { localLink } from "../channel/link.ts";

declare const gc: () => void;

const { copy } = localLink();
const MIB = 2 ** 20;

function used() {
  gc();
  gc();
  const { heapUsed, external } = Deno.memoryUsage();
  return (heapUsed + external) / MIB;
}

/** By how much the memory in use grows if the results of a dozen calls are kept. */
function kept(make: (large: string, index: number) => unknown) {
  const before = used();
  const results = Array.from(
    { length: 12 },
    (_, index) => make(`${index}`.padEnd(MIB, "x"), index),
  );
  return results.length && used() - before;
}

const keptMiB = {
  beside: kept((large) => copy({ id: "an id of more than sixteen characters", large }).id),
  besideWide: kept((large) => copy(["€".repeat(20), `€${large}`])[0]),
  slice: kept((large) => copy(large.slice(0, 40))),
  key: kept((large) => void copy({ [large]: 1 })),
  repeatedKey: kept((large) => {
    for (let count = 0; count < 9; count++) copy({ [large]: 1 });
  }),
  bytes: kept(() => copy([new Uint8Array(4), new Uint8Array(MIB)])[0]),
};

// Keys that are seen once, and keys that are seen a few times and never again.
for (let user = 0; user < 10_000; user++) copy({ [`once${user}`]: 1, total: 1 });
for (let user = 0; user < 2500; user++) {
  for (let count = 0; count < 16; count++) copy({ [`often${user}`]: count });
}
for (let count = 0; count < 200; count++) copy({ late: count, comer: count });

const newShapeListed = findShape(["late", "comer"]) !== undefined;
console.log(JSON.stringify({ freeShare: ownSymbols.shapes.freeShare, newShapeListed, keptMiB }));
