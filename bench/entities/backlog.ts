// Fills a store with queued messages, or opens one and works them off. It runs in a process of its
// own, so that its memory is its own, and prints a `Backlog` as JSON.
//
//   backlog.ts fill|work STORE MESSAGES CORES

import { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { procFigure } from "./many_keys.ts";
import { HotCounter } from "./transactional.ts";

const KEYS = 100;
const AT_ONCE = 100 * KEYS;

export interface Backlog {
  /** Milliseconds to open the store and have the first answer, and until no message is left. */
  readonly opening: number;
  readonly working: number;
  /** The most that was resident, in bytes: up to that answer, and in all. */
  readonly openingMemory: number;
  readonly memory: number;
}

if (import.meta.main) {
  const [job, store] = Deno.args;
  const [messages, cores] = Deno.args.slice(2).map(Number);
  const keysFrom = (first: number, length: number): string[] =>
    Array.from({ length }, (_, n) => `${(first + n) % KEYS}`);
  await using engine = await Engine.start({ cores, modules: [] });
  if (job === "fill") {
    const { ask } = (await entities(engine, HotCounter, { name: "senders", store })).get("sender");
    for (let sent = 0; sent < messages; sent += AT_ONCE) {
      await ask.send("counters", keysFrom(sent, Math.min(AT_ONCE, messages - sent)));
    }
    console.log("{}");
  } else {
    // So that the modules have been read.
    await (await entities(engine, HotCounter, { name: "none", store: `${store}.empty` })).close();
    const start = performance.now();
    const counters = await entities(engine, HotCounter, { name: "counters", store });
    await counters.peek("0");
    const opening = performance.now() - start;
    const openingMemory = procFigure("status", "VmHWM") * 1024;
    for (let handled = 0; handled !== messages;) {
      await engine.sleep(20);
      const counts = await Promise.all(keysFrom(0, KEYS).map((key) => counters.peek(key)));
      handled = counts.reduce((sum: number, count) => sum + (count ?? 0), 0);
      if (handled > messages) throw new Error(`${messages} messages have run ${handled} times`);
    }
    const [working, memory] = [performance.now() - start, procFigure("status", "VmHWM") * 1024];
    console.log(JSON.stringify({ opening, working, openingMemory, memory } satisfies Backlog));
  }
}
