// Saves under many keys with few of them active, or opens the store that this has left. It runs in
// a process of its own, so that its memory is its own, and prints a `Usage` as JSON.

import { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { Counter } from "./counters.ts";

const MAX_ACTIVE = 10_000;
const LANES = 1000;

export interface Usage {
  /** Milliseconds to open the store and have the first answer, and the bytes read for that. */
  readonly opening: number;
  readonly bytesRead: number;
  /** Milliseconds for all the keys. */
  readonly touching: number;
  /** The most that was resident, in bytes. */
  readonly memory: number;
}

/** NaN where there is no /proc. */
export function procFigure(file: string, name: string): number {
  try {
    return Number(Deno.readTextFileSync(`/proc/self/${file}`).match(`${name}:\\s*(\\d+)`)?.[1]);
  } catch {
    return NaN;
  }
}

if (import.meta.main) {
  const [store, keys, cores] = [Deno.args[0], Number(Deno.args[1]), Number(Deno.args[2])];
  await using engine = await Engine.start({ cores });
  // So that the modules have been read.
  await (await entities(engine, Counter, { name: "keys", store: `${store}.empty` })).close();
  const readBefore = procFigure("io", "rchar");
  const start = performance.now();
  const counters = await entities(engine, Counter, { name: "keys", store, maxActive: MAX_ACTIVE });
  await counters.get("user 0").ask.read();
  const opened = performance.now();
  const bytesRead = procFigure("io", "rchar") - readBefore;
  let next = 0;
  await Promise.all(Array.from({ length: LANES }, async () => {
    while (next < keys) {
      const count = await counters.get(`user ${next++}`).ask.increment();
      if (count !== 1) throw new Error(`A new counter stands at ${count}`);
    }
  }));
  const touching = performance.now() - opened;
  const memory = procFigure("status", "VmHWM") * 1024;
  console.log(
    JSON.stringify({ opening: opened - start, bytesRead, touching, memory } satisfies Usage),
  );
}
