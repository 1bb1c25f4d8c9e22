// What fixtures/version_1.sql holds, besides the runs of ../workflows/samples.ts. None of them may
// change: add a fixture with each new version.

import type { Engine } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { Box } from "../entities/actors.ts";
import { ALARM, STATES } from "../entities/samples.ts";
import { writeVersion2 } from "../entities/samples_2.ts";
import { Tally } from "./tally.ts";

/** Too long to be its own `key_id`. */
export const LONG_KEY = "long ".repeat(20);

export async function writeSamples(engine: Engine, store: URL) {
  await writeVersion2(engine, store);
  await using boxes = await entities(engine, Box, { name: "boxes", store });
  for (const [key, state] of STATES) await boxes.get(key).ask.put(state);
  await using tallies = await entities(engine, Tally, { name: "tallies", store });
  await tallies.get(LONG_KEY).ask.addAt(ALARM);
}
