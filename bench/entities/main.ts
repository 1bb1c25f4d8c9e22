// Entities beside workerd's Durable Objects, beside plain Refs, and with many keys. Workflows beside DBOS.
//
//   deno task bench:entities [--only 'http|asks|commits|collections|backlog|scale|dbos|runs'] [--dir FOLDER]

import { integer, parseFlags, text } from "../../examples/flags.ts";
import { select } from "../figures.ts";
import { compareAsks } from "./asks.ts";
import { compareCollections, compareCommits } from "./commits.ts";
import { compareHttp } from "./http.ts";
import { compareRuns } from "./long_runs.ts";
import { compareBacklogs, compareScales } from "./scale.ts";
import { compareWorkflows } from "./workflows.ts";

const flags = parseFlags({
  command: "deno task bench:entities",
  about:
    "Measures entities and workflows. The parts http and dbos need wrk, and fetch workerd and " +
    "DBOS from npm. The part dbos also needs Node and PostgreSQL.",
}, {
  only: text("Which of http, asks, commits, collections, backlog, scale, dbos and runs", {
    default: undefined,
    label: "PATTERN",
  }),
  dir: text("A folder on the disk to measure", { default: ".", label: "FOLDER" }),
  rounds: integer("Measurements of each rate", { default: 3, min: 1, max: 100 }),
  seconds: integer("Length of each run of wrk", { default: 2, min: 1, max: 600 }),
  cores: integer("Cores, for all but asks", { default: 1, min: 1, max: 128 }),
  keys: integer("Keys, rows or messages in the large stores, and ten times the sleeping runs", {
    default: 1_000_000,
    min: 100,
    max: 100_000_000,
  }),
});

const parts = select([
  { id: "http", run: (dir: string) => compareHttp({ ...flags, dir }) },
  { id: "asks", run: (dir: string) => compareAsks(dir, flags.rounds) },
  { id: "commits", run: (dir: string) => compareCommits({ ...flags, dir }) },
  { id: "collections", run: (dir: string) => compareCollections({ ...flags, dir }) },
  { id: "backlog", run: (dir: string) => compareBacklogs(dir, flags.keys, flags.cores) },
  { id: "scale", run: (dir: string) => compareScales(dir, flags.keys, flags.cores) },
  { id: "dbos", run: (dir: string) => compareWorkflows({ ...flags, dir }) },
  { id: "runs", run: (dir: string) => compareRuns(dir, Math.ceil(flags.keys / 10), flags.cores) },
], flags.only);

// Not the system's temporary folder, which may be in memory.
const dir = await Deno.realPath(await Deno.makeTempDir({ dir: flags.dir, prefix: ".bench-" }));
try {
  for (const { run } of parts) await run(dir);
} finally {
  await Deno.remove(dir, { recursive: true });
}
