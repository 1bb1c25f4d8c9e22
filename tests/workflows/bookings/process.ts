// Makes the bookings that it is given, printing the number of each that is made, until it is killed.
// If it is also given a count, it then audits that many, and ends.

import { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { range } from "../../support/values.ts";
import { isUnexpected } from "../support.ts";
import { audit, book, Booking, NAMES, Register } from "./bookings.ts";

if (import.meta.main) {
  const [store, cores, numbers, count] = Deno.args;
  const warn = (message: string, ...details: unknown[]) =>
    void (isUnexpected({ message }) && console.warn(message, ...details));
  const logger = { debug() {}, info: console.info, warn, error: console.error };
  await using engine = await Engine.start({ cores: Number(cores), modules: [], logger });
  const handles = {
    registers: await entities(engine, Register, { name: NAMES.registers, store }),
    bookings: await entities(engine, Booking, { name: NAMES.bookings, store, maxActive: 8 }),
  };
  const left = (JSON.parse(numbers) as number[]).values();
  await Promise.all(
    range(16).map(async () => {
      for (const booking of left) {
        await book(engine, handles, booking);
        console.log(`${booking}`);
      }
    }),
  );
  if (count === undefined) await engine.closed;
  else console.log(await audit(engine, handles, range(Number(count))), "repeats");
}
