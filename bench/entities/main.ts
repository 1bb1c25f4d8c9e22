// Entities beside workerd's Durable Objects, beside plain Refs, and with many keys.
//
//   deno task bench:entities [--only 'http|asks|scale'] [--dir FOLDER]

import { integer, parseFlags, text } from "../../examples/flags.ts";
import { select } from "../figures.ts";
import { compareAsks } from "./asks.ts";
import { compareHttp } from "./http.ts";
import { compareScales } from "./scale.ts";

const flags = parseFlags({
  command: "deno task bench:entities",
  about: "Measures entities. The HTTP part needs wrk, and fetches workerd from npm.",
}, {
  only: text("Which of http, asks and scale", { default: undefined, label: "PATTERN" }),
  dir: text("A folder on the disk to measure", { default: ".", label: "FOLDER" }),
  rounds: integer("Measurements of each rate", { default: 3, min: 1, max: 100 }),
  seconds: integer("Length of each run of wrk", { default: 2, min: 1, max: 600 }),
  cores: integer("Cores, for http and scale", { default: 1, min: 1, max: 128 }),
  keys: integer("Keys, for scale", { default: 1_000_000, min: 10, max: 100_000_000 }),
});

const parts = select([
  { id: "http", run: (dir: string) => compareHttp({ ...flags, dir }) },
  { id: "asks", run: (dir: string) => compareAsks(dir, flags.rounds) },
  { id: "scale", run: (dir: string) => compareScales(dir, flags.keys, flags.cores) },
], flags.only);

// Not the system's temporary folder, which may be in memory.
const dir = await Deno.realPath(await Deno.makeTempDir({ dir: flags.dir, prefix: ".bench-" }));
try {
  for (const { run } of parts) await run(dir);
} finally {
  await Deno.remove(dir, { recursive: true });
}
