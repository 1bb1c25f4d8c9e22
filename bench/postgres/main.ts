// Saves on PostgreSQL, beside SQLite in one process, and beside JetStream in a cluster. Workflows
// beside DBOS on the same server.
//
//   deno task bench:postgres [--only 'alone|cluster|dbos']

import { integer, parseFlags, text } from "../../examples/flags.ts";
import { startNats } from "../../tests/cluster/nats_server.ts";
import { startPostgres } from "../../tests/support/postgres.ts";
import { tempDir } from "../../tests/support/temp_dir.ts";
import { Child, denoRun } from "../child.ts";
import { compareWorkflows } from "../entities/workflows.ts";
import { figure, median, select, verdict } from "../figures.ts";

const WARM_UP_ROUNDS = 2;

const flags = parseFlags({
  command: "deno task bench:postgres",
  about: "Measures saves and workflows on PostgreSQL. All stores are in the temporary folder: " +
    "TMPDIR moves them. The part dbos needs wrk and Node, and fetches DBOS from npm.",
}, {
  only: text("Which of alone, cluster and dbos", { default: undefined, label: "PATTERN" }),
  rounds: integer("Measurements of each rate", { default: 7, min: 1, max: 100 }),
  ms: integer("Length of each measurement", { default: 1000, min: 1, max: 600_000 }),
  cores: integer("Cores of each process", { default: 1, min: 1, max: 128 }),
  keys: integer("Keys, each with one save under way", { default: 100, min: 1, max: 100_000 }),
});

/** Starts so many processes on one store, and gives the one that makes the calls. */
async function start(held: AsyncDisposableStack, count: number, store: string, ...nats: string[]) {
  const command = denoRun(import.meta.resolve("./subject.ts"), store, `${flags.cores}`, ...nats);
  const children = Array.from({ length: count }, () => held.use(new Child("a subject", command)));
  await Promise.all(children.map((child) => child.read()));
  return children[0];
}

/** They take turns, so that a drift of the machine hits both alike. */
async function compare(title: string, ours: Child, peer: string, theirs: Child, target: number) {
  const rates: number[][] = [[], []];
  for (let round = -WARM_UP_ROUNDS; round < flags.rounds; round++) {
    for (const [index, child] of [ours, theirs].entries()) {
      const rate = Number(await child.ask(`${flags.keys} ${flags.ms}`));
      if (round >= 0) rates[index].push(rate);
    }
  }
  const [rate, other] = rates.map(median);
  console.log(
    `${title}: ${figure(rate)} a second on PostgreSQL, ${figure(other)} on ${peer}; ` +
      `${figure(rate / other)} times, target ${target}: ${verdict(rate / other >= target)}`,
  );
}

async function alone(): Promise<void> {
  await using held = new AsyncDisposableStack();
  const { url } = held.use(await startPostgres());
  const sqlite = await start(held, 1, `${held.use(tempDir()).path}/store.db`);
  await compare("Saves in one process", await start(held, 1, url), "SQLite", sqlite, 0.5);
}

async function cluster(): Promise<void> {
  await using held = new AsyncDisposableStack();
  const { url } = held.use(await startPostgres());
  const nats = held.use(await startNats());
  const jetStream = await start(held, 2, "jetstream", nats.url);
  await compare(
    "Saves over two nodes",
    await start(held, 2, url, nats.url),
    "JetStream",
    jetStream,
    0.8,
  );
}

async function dbos(): Promise<void> {
  using dir = tempDir();
  const seconds = Math.ceil(flags.ms / 1000);
  await compareWorkflows({ ...flags, dir: dir.path, seconds }, "PostgreSQL");
}

const parts = [alone, cluster, dbos].map((run) => ({ id: run.name, run }));
for (const { run } of select(parts, flags.only)) await run();
