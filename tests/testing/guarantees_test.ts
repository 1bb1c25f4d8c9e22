// Puts the runtime's own supervision and stop logic through random trees of actors and faults.
// CHAOS_SCALE=20 tries twenty times as many seeds.

import { assert, assertEquals } from "@std/assert";
import type { Weather } from "./chaos/plan.ts";
import { breachesIn, runChaos } from "./chaos/run.ts";

const SCALE = Number(Deno.env.get("CHAOS_SCALE") ?? 1);
const FAIR: Weather = { faults: false, stops: false, cycles: false, slow: false, abrupt: false };
const EVERYTHING = { faults: true, stops: true, cycles: true };

/** `events` must each come about, or the runs would prove nothing about them. */
function guarantee(name: string, runs: number, weather: Partial<Weather>, events: string[]): void {
  Deno.test(name, async () => {
    const seen = new Set<string>();
    for (let seed = 1; seed <= runs * SCALE; seed++) {
      const ledger = await runChaos(seed, { ...FAIR, ...weather });
      const breaches = breachesIn(ledger);
      if (breaches.length > 0) console.log(ledger.history.join("\n"));
      assertEquals(breaches, [], `Seed ${seed}`);
      for (const kind of ledger.seen.keys()) seen.add(kind);
    }
    for (const event of events) assert(seen.has(event), `No run had "${event}"`);
  });
}

guarantee("without a cycle, no wait is called a deadlock", 100, {}, [
  "audit at rest",
  "wait fails: mailbox-full",
]);

guarantee("a stopping engine handles the mail already sent", 150, { abrupt: true }, [
  "onStop: shutdown",
]);

guarantee("a stop takes effect after the mail already sent", 150, { stops: true }, ["sole stop"]);

guarantee("every cycle of waits is broken", 200, { cycles: true, stops: true }, [
  "wait fails: deadlock",
  "terminated",
  "ctx.stop",
]);

guarantee("failures restart the right actors, and lose no mail", 500, { faults: true }, [
  "restart",
  "escalation",
  "failure at the top",
  "throw in the constructor",
  "throw in onStop",
]);

guarantee("stops, failures and cycles together leave nobody stuck", 400, EVERYTHING, [
  "audit at rest",
  "dead letter: stopped",
]);

guarantee(
  "an engine stops in order in the midst of restarts",
  300,
  { ...EVERYTHING, abrupt: true },
  [
    "restart",
  ],
);

guarantee("stop returns by its deadline when handlers hang", 200, { ...EVERYTHING, slow: true }, [
  "hang",
  "wait fails: timeout",
]);
guarantee("a rushed stop says what it cut off", 100, { ...EVERYTHING, slow: true, abrupt: true }, [
  "ending: cut off",
]);
