// A process for the tests to kill or starve. It prints the outcome of each save that it makes.
//
//   saver.ts STORE CORES count | fill

import { entities } from "@troupe/actors/entities";
import { startEngine } from "../support/engine.ts";
import { range } from "../support/values.ts";
import { Box } from "./actors.ts";

const [store, cores, job] = Deno.args;
await using engine = await startEngine({ cores: Number(cores) });
const boxes = await entities(engine, Box, { name: "boxes", store, maxActive: 8 });

if (job === "count") {
  await Promise.all(
    range(16).map(async (key) => {
      for (;;) console.log(`${key} ${await boxes.get(`${key}`).ask.add(1)}`);
    }),
  );
}

const put = (key: string, bytes: number) =>
  boxes.get(key).ask.put(new Uint8Array(bytes)).then(() => "saved", (error) => error.message);
const lengthOf = async (key: string) => (await boxes.get(key).ask.get() as Uint8Array)?.length;
const big = boxes.get("big");
await put("big", 10);
const instance = await big.ask.instance();
const together = await Promise.all([put("big", 2_000_000), ...range(5).map((n) => put(`${n}`, n))]);
const replaced = await big.ask.instance() !== instance;
let filled = 0;
while (await put(`filler ${filled}`, 20_000) === "saved") filled++;
const lengths = await Promise.all(["big", "filler 0", `filler ${filled}`].map(lengthOf));
console.log(JSON.stringify({ together, replaced, filled, lengths }));
