import { entities } from "@troupe/actors/entities";
import { crash, explore } from "@troupe/actors/testing";
import { range } from "../../support/values.ts";
import { audit, book, Booking, NAMES, Register } from "./bookings.ts";

/** Runs bookings under crashes: at commits, and at two other moments. Gives the steps repeated. */
export async function exploreBookings(seed: number, runs: number, Class = Booking) {
  let repeats = 0;
  const options = { seed, runs, cores: 1 + seed % 3, crashes: true, failOnError: true };
  await explore(options, async (engine, seed) => {
    const maxActive = [1, 3, 100][seed % 3];
    const handles = {
      registers: await entities(engine, Register, { name: NAMES.registers }),
      bookings: await entities(engine, Class, { name: NAMES.bookings, maxActive }),
    };
    const numbers = range(5).map((n) => 5 * seed + n);
    await Promise.all([
      ...[60, 1100].map((most) => engine.sleep(engine.random() * most).then(() => crash(engine))),
      ...numbers.map((booking) => book(engine, handles, booking)),
    ]);
    repeats += await audit(engine, handles, numbers);
  });
  return repeats;
}
