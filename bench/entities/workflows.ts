// A workflow of three steps behind HTTP, beside DBOS on a PostgreSQL of this machine.
//
// Both store the start, each step and the end before they go on, and both sync their log to the disk at
// each commit: SQLite with `synchronous = full`, PostgreSQL with its default `synchronous_commit`. Troupe
// has one commit for all the runs that are ready. DBOS has one for each, and PostgreSQL groups the syncs.

import { startPostgres } from "../../tests/support/postgres.ts";
import { figure, median, verdict } from "../figures.ts";
import { CONNECTIONS, wrk } from "../wrk.ts";
import { here, type HttpOptions, run, start, type Subject } from "./http.ts";

const DBOS = "@dbos-inc/dbos-sdk@5.3.0";
/** Times DBOS's rate, under load and alone. */
const TARGETS = {
  SQLite: new Map([[CONNECTIONS, 15], [1, 3]]),
  PostgreSQL: new Map([[CONNECTIONS, 8]]),
};

export async function compareWorkflows(
  { dir, rounds, seconds, cores }: HttpOptions,
  store: keyof typeof TARGETS = "SQLite",
): Promise<void> {
  await using postgres = await startPostgres();
  if (Deno.statSync(postgres.path).dev !== Deno.statSync(dir).dev) {
    throw new Error("Cannot compare stores on two disks: set TMPDIR to a folder on that of --dir");
  }
  const place = store === "SQLite" ? `${dir}/runs.db` : postgres.url;
  const subjects = [await dbos(dir, postgres.urlOf("dbos")), troupe(place, cores)];
  const answered = subjects.map(() => 0);
  await Deno.writeTextFile(`${dir}/post.lua`, 'wrk.method = "POST"');
  {
    await using stack = new AsyncDisposableStack();
    const urls: string[] = [];
    for (const subject of subjects) urls.push(stack.use(await start(subject)).url);
    for (const [connections, target] of TARGETS[store]) {
      const flags = [`-c${connections}`, "--timeout=30s", "-s", `${dir}/post.lua`];
      const rates: number[][] = [[], []];
      // They take turns, so that a drift of the machine hits both alike. The first round warms up.
      for (let round = 0; round <= rounds; round++) {
        for (const [index, url] of urls.entries()) {
          const { requests, rate } = await wrk(url, seconds, ...flags);
          answered[index] += requests;
          if (round > 0) rates[index].push(rate);
          // What wrk has left behind must not slow the other.
          await new Promise((resolve) => setTimeout(resolve, 500));
        }
      }
      const [theirs, ours] = rates.map(median);
      const figures = connections === 1
        ? `One run alone: Troupe ${figure(1000 / ours)} ms, DBOS ${figure(1000 / theirs)} ms`
        : `Completed runs a second: Troupe ${figure(ours)} on ${store}, DBOS ${figure(theirs)}`;
      console.log(
        `${figures}; ${figure(ours / theirs)} times as fast, target ${target}: ` +
          verdict(ours / theirs >= target),
      );
    }
  }
  for (const [index, subject] of subjects.entries()) await audit(subject, answered[index]);
}

function troupe(store: string, cores: number): Subject {
  const program = [Deno.execPath(), "run", "-RWNE", here("three_steps.ts"), store];
  return { name: "Troupe", command: (port) => [...program, `${port}`, `${cores}`] };
}

/** It is fetched here and not listed in deno.json, which would have everybody download it. */
async function dbos(dir: string, database: string): Promise<Subject> {
  await run("npm", [
    "install",
    "--prefix",
    dir,
    "--no-audit",
    "--no-fund",
    "--ignore-scripts",
    DBOS,
  ]);
  await Deno.copyFile(here("dbos.cjs"), `${dir}/dbos.cjs`);
  return { name: "DBOS", command: (port) => ["node", `${dir}/dbos.cjs`, database, `${port}`] };
}

/** Starts a killed server again, to see that it has every run that it answered. */
async function audit(subject: Subject, answered: number): Promise<void> {
  await using server = await start(subject);
  const completed = Number(await (await fetch(server.url)).text());
  if (completed >= answered) return;
  throw new Error(`${subject.name} answered ${answered} runs, and has completed ${completed}`);
}
