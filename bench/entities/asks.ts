// An ask of an active entity, beside the same ask of a plain Ref.

import { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { figure, median, verdict } from "../figures.ts";
import { Counter, PlainCounter } from "./counters.ts";

const TARGET = 0.4;
const MILLISECONDS = 150;

export async function compareAsks(dir: string, rounds: number): Promise<void> {
  await using engine = await Engine.start({ cores: 1, modules: [] });
  const counters = await entities(engine, Counter, { name: "asks", store: `${dir}/asks.db` });
  const plain = await engine.spawn(PlainCounter);
  const kept = counters.get("ada");
  const subjects = [
    () => plain.ask.read(),
    () => kept.ask.read(),
    () => counters.get("ada").ask.read(),
  ];
  for (const lanes of [1, 1000]) {
    const rates: number[][] = subjects.map(() => []);
    for (let round = 0; round <= 2 * rounds; round++) {
      for (const [index, ask] of subjects.entries()) {
        const rate = await rateOf(ask, lanes);
        if (round > 0) rates[index].push(rate);
      }
    }
    const [ref, entity, withGet] = rates.map(median);
    console.log(
      `Asks a second, ${lanes} in flight: an entity ${figure(entity)}, a Ref ${figure(ref)}; ` +
        `${figure(entity / ref)} times, or ${figure(withGet / ref)} with a get for each, ` +
        `target ${TARGET}: ${verdict(Math.min(entity, withGet) / ref >= TARGET)}`,
    );
  }
}

async function rateOf(ask: () => Promise<number>, lanes: number): Promise<number> {
  const start = performance.now();
  let asks = 0;
  let over = false;
  await Promise.all(Array.from({ length: lanes }, async () => {
    while (!over) {
      if (await ask() !== 0) throw new Error("A counter has the wrong value");
      if (++asks % 1024 === 0) over = performance.now() - start > MILLISECONDS;
    }
  }));
  return asks / (performance.now() - start) * 1000;
}
