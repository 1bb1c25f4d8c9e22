// The rate of asks in a traced engine, beside the same program without `trace(engine)`.
//
//   deno task bench:tracing [--rounds 9] [--only PATTERN]

import { parseArgs } from "@std/cli/parse-args";
import { Child } from "../child.ts";
import { figure, median, refuse, select, verdict } from "../figures.ts";
import type { Job, Spans } from "./actors.ts";

const TARGET = 0.7;
const WARM_UP_ROUNDS = 2;

const SPANS: [spans: Spans, count: number][] = [
  ["none", 100_000],
  ["one", 100_000],
  ["each lane", 100_000],
  ["each ask", 10_000],
  ["sampled", 5000],
];
const SHAPES = {
  "one at a time": { lanes: 1, sameCore: false },
  "100 in flight": { lanes: 100, sameCore: false },
  "100 on one core": { lanes: 100, sameCore: true },
};
const ROWS = SPANS.flatMap(([spans, count]) =>
  Object.entries(SHAPES)
    .filter(([, { lanes }]) => lanes > 1 || spans !== "each lane")
    .map(([name, shape]) => ({ id: `${spans}, ${name}`, job: { spans, count, ...shape } as Job }))
);

const flags = parseArgs(Deno.args, { string: ["only"], default: { rounds: 9 } });
const rounds = Number(flags.rounds);
if (!Number.isInteger(rounds) || rounds <= 0) refuse("--rounds must be a whole number above 0");
const rows = select(ROWS, flags.only);

await using collector = Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen() {} },
  (request) => request.bytes().then(() => new Response()),
);
const settings = {
  OTEL_DENO: "true",
  OTEL_DENO_CONSOLE: "ignore",
  OTEL_DENO_METRICS: "false",
  OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.addr.port}`,
  OTEL_TRACES_SAMPLER: "parentbased_always_off",
  OTEL_BSP_MAX_QUEUE_SIZE: "100000",
};
for (const [name, value] of Object.entries(settings)) Deno.env.set(name, value);

const command = [Deno.execPath(), "run", "--allow-read", import.meta.resolve("./subject.ts")];
await using plain = new Child("the plain engine", [...command, "plain"]);
await using traced = new Child("the traced engine", [...command, "traced"]);

async function rateOf(subject: Child, job: Job): Promise<number> {
  const rate = Number(await subject.ask(JSON.stringify(job)));
  subject.pause();
  return rate;
}

console.log(`Million asks a second (target: ${TARGET} of the plain rate, if nothing is sampled)`);
console.log(`  ${"Spans, asks".padEnd(28)}${"plain".padStart(8)}${"traced".padStart(8)}`);
for (const { id, job } of rows) {
  const pairs: number[][] = [];
  // The two take turns, so that a drift hits both alike.
  for (let round = -WARM_UP_ROUNDS; round < rounds; round++) {
    const pair = [await rateOf(plain, job), await rateOf(traced, job)];
    if (round >= 0) pairs.push(pair);
  }
  const rates = [0, 1].map((side) => figure(median(pairs.map((pair) => pair[side])) / 1e6));
  const ratio = median(pairs.map(([without, within]) => within / without));
  const outcome = job.spans === "sampled" ? "" : verdict(ratio >= TARGET);
  const columns = rates.map((rate) => rate.padStart(8)).join("");
  console.log(`  ${id.padEnd(28)}${columns}  ${ratio.toFixed(2)}x  ${outcome}`);
}
