// KILLS=100 kills the process that many times, and SEEDS=5000 simulates that many runs.

import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { tempStore } from "../entities/support.ts";
import { runDeno, startDeno } from "../support/process.ts";
import { range } from "../support/values.ts";
import { Booking, checkBooking } from "./bookings/bookings.ts";
import { exploreBookings } from "./bookings/simulated.ts";

const KILLS = Number(Deno.env.get("KILLS") ?? 3);
const SEEDS = Number(Deno.env.get("SEEDS") ?? 60);
const PER_LIFE = 60;

Deno.test("bookings end rightly, whenever a simulation crashes", async () => {
  for (const part of range(3)) {
    const repeats = await exploreBookings(1 + part * (SEEDS + 1), Math.ceil(SEEDS / 3));
    assert(repeats > 0, "no crash has cut off a step");
  }
});

Deno.test("the audit finds an effect that happens twice, and a stored step that runs again", async () => {
  class Careless extends Booking {
    protected override keyFor() {
      return `${this.ctx.random()}`;
    }
  }
  const error = await assertRejects(() => exploreBookings(1, 100, Careless), Error);
  assert(/\b(\w+),\1\b/.test(Deno.inspect(error)), Deno.inspect(error));

  const effects = ["reserve", "charge", "ticket"];
  const callsOf = (steps: string[]) =>
    steps.map((step, began) => ({ step, id: step, began, node: "" }));
  const check = (...steps: string[]) =>
    checkBooking(0, "completed 0", { effects, calls: callsOf(steps).reverse() });
  check("reserve", "charge", "charge", "ticket");
  assertThrows(() => check("reserve", "charge", "reserve", "ticket"), Error, "a stored step again");
  const calls = callsOf(["reserve", "charge", "reserve", "ticket"]);
  const excuse = (at: number) =>
    checkBooking(0, "completed 0", { effects, calls }, ({ began }) => began === at);
  excuse(2);
  assertThrows(() => excuse(3), Error, "a stored step again");
});

Deno.test("bookings end rightly, whenever their process is killed", async () => {
  using store = tempStore();
  const unmade = new Set<number>();
  const program = (cores: number) => [
    ...["run", "-RW", "tests/workflows/bookings/process.ts"],
    ...[store.path, `${cores}`, JSON.stringify([...unmade])],
  ];
  for (const kill of range(KILLS)) {
    for (const n of range(PER_LIFE)) unmade.add(kill * PER_LIFE + n);
    const child = startDeno(program(1 + kill % 3));
    try {
      await Promise.race([child.stdout.reach(Math.ceil(Math.random() * unmade.size)), child.ended]);
    } finally {
      await child[Symbol.asyncDispose]();
    }
    assertEquals([(await child.ended).signal, child.stderr.entries], ["SIGKILL", []]);
    for (const line of child.stdout.entries) unmade.delete(Number(line));
  }
  const { code, stderr } = await runDeno([...program(2), `${KILLS * PER_LIFE}`]);
  assertEquals([code, stderr], [0, ""]);
});
