// Transactions, payments and collections beside plain saves, and those beside release 0.2's.

import { fileURLToPath } from "node:url";
import { checkOutRelease } from "../../tests/support/release.ts";
import { Child, denoRun } from "../child.ts";
import { figure, median, verdict } from "../figures.ts";

const MILLISECONDS = 250;
const TURNS_PER_ROUND = 4;

interface CommitsOptions {
  readonly dir: string;
  readonly rounds: number;
  readonly cores: number;
  /** Rows of the large collection. */
  readonly keys: number;
}

type Subject = readonly [title: string, child: Child, workload: string];

const here = (file: string): string => fileURLToPath(import.meta.resolve(`./${file}`));

export async function compareCommits(options: CommitsOptions): Promise<void> {
  const { dir, cores, rounds } = options;
  using release = await checkOutRelease("0.2");
  const there = (file: string): string => `${release.path}/bench/entities/${file}`;
  for (const file of ["saves.ts", "counters.ts"]) await Deno.copyFile(here(file), there(file));
  await using old = new Child(
    "release 0.2",
    denoRun(there("saves.ts"), `${dir}/old.db`, `${cores}`),
  );
  await using same = new Child("saves", denoRun(here("saves.ts"), `${dir}/same.db`, `${cores}`));
  await using today = startSubject("commits", options);
  const saves: Subject = ["plain saves", today, "saves"];
  await compare(
    "Plain saves over 100 keys",
    [same, "saves"],
    ["release 0.2", old, "saves"],
    0.9,
    rounds,
  );
  const awaited: Subject = ["awaited saves", today, "one-key"];
  await compare("Transactions on one key, 64 in flight", [today, "hot-key"], awaited, 10, rounds);
  const title = "Payments with an idempotency key and a queued deposit";
  await compare(title, [today, "payments"], saves, 0.3, rounds);
}

export async function compareCollections(options: CommitsOptions): Promise<void> {
  await using child = startSubject("collections", options);
  for (const [title, name] of [["Appends", "append"], ["Pages of 50", "read"]]) {
    const few: Subject = ["with 1,000", child, `${name}-few`];
    const many = [child, `${name}-many`] as const;
    await compare(`${title} with ${figure(options.keys)} rows`, many, few, 0.5, options.rounds);
  }
}

function startSubject(name: string, { dir, cores, keys }: CommitsOptions): Child {
  const args = [`${dir}/${name}.db`, `${cores}`, `${keys}`];
  return new Child(name, denoRun(here("commits_subject.ts"), ...args));
}

/** They take turns, so that a drift of the machine hits both alike. The first round warms up. */
async function compare(
  title: string,
  subject: readonly [child: Child, workload: string],
  [peer, ...against]: Subject,
  target: number,
  rounds: number,
): Promise<void> {
  const rates: number[][] = [[], []];
  for (let turn = -TURNS_PER_ROUND; turn < rounds * TURNS_PER_ROUND; turn++) {
    for (const [index, [child, workload]] of [subject, against].entries()) {
      const rate = Number(await child.ask(`${workload} ${MILLISECONDS}`));
      if (turn >= 0) rates[index].push(rate);
    }
  }
  const [ours, theirs] = rates.map(median);
  console.log(
    `${title}: ${figure(ours)} a second, ${peer} ${figure(theirs)}; ` +
      `${figure(ours / theirs)} times, target ${target}: ${verdict(ours / theirs >= target)}`,
  );
}
