// Puts activation, idle stops, failures and saves through seeded runs, in which the seed also
// chooses the store's delays and errors. CHAOS_SCALE=25 tries 10,000 seeds.

import { assert, assertEquals } from "@std/assert";
import type { Weather } from "./chaos/ledger.ts";
import { runChaos } from "./chaos/run.ts";

const SCALE = Number(Deno.env.get("CHAOS_SCALE") ?? 1);
const FAIR: Weather = { faults: false, badStore: false, cycles: false, abrupt: false };

/** `events` must each come about, or the runs would prove nothing about them. */
function guarantee(name: string, runs: number, weather: Partial<Weather>, events: string[]) {
  Deno.test(name, async () => {
    const seen = new Set<string>();
    for (let seed = 1; seed <= runs * SCALE; seed++) {
      const ledger = await runChaos(seed, { ...FAIR, ...weather });
      assertEquals(ledger.breaches, [], `Seed ${seed}`);
      for (const event of ledger.seen) seen.add(event);
    }
    for (const event of events) assert(seen.has(event), `No run had "${event}"`);
  });
}

guarantee("no caller can tell that entities stop and start", 80, {}, [
  "onStop: stopped",
  "start with a state",
  "alarm",
]);

guarantee("every cycle of asks among entities is broken", 40, { cycles: true }, ["deadlock"]);

guarantee("after a failure, the next instance has every save", 80, { faults: true }, [
  "onStop: failed",
  "ctx.stop",
  "throw in the constructor",
  "throw in onStart",
  "throw in onAlarm",
]);

guarantee("a failing store loses nothing that it has taken", 80, { badStore: true }, [
  "load fails",
  "write fails",
  "write fails afterwards",
  "reading alarms fails",
]);

guarantee(
  "a close or a stop amid all of that leaves nobody waiting",
  120,
  { faults: true, badStore: true, cycles: true, abrupt: true },
  ["onStop: shutdown", "turned away"],
);
