/**
 * Keeps four cores under random load and faults, and checks after each round that nothing was lost,
 * reordered or left waiting, and at the end that memory and open files have levelled off.
 *
 * A seed fixes the dice of each thread. How real threads interleave is up to the system, so a
 * failure may need a few runs to come again.
 *
 * @module
 */
import { integer, parseFlags } from "../../examples/flags.ts";
import { tempDir } from "../support/temp_dir.ts";
import { type Reading, trends } from "./gauges.ts";
import { EVENTS, ledger } from "./ledger.ts";
import { Soak } from "./soak.ts";

const FEWEST_ROUNDS = 8;
/** A short run on a busy machine may go on to this many rounds, to come to every kind of event. */
const ROUNDS_TO_REACH_ALL = 40;
const LONGEST_ROUND = 5000;
const PROGRESS_EVERY = 10_000;

const { seconds, seed = Math.floor(Math.random() * 2 ** 31) } = parseFlags({
  command: "deno task soak",
  about: "Checks the engine's guarantees, memory and open files under random load and faults.",
}, {
  seconds: integer("How long to run", { default: 60, min: 1, max: 86_400 }),
  seed: integer("Fixes the random choices", { default: undefined, min: 0, max: 2 ** 31 }),
});

async function play(): Promise<Reading[]> {
  const soak = new Soak();
  using dir = tempDir();
  await soak.start(seed, `${dir.path}/soak.db`);
  const readings: Reading[] = [];
  const start = performance.now();
  const fewest = (): number => unreached().length > 0 ? ROUNDS_TO_REACH_ALL : FEWEST_ROUNDS;
  for (let elapsed = 0, shown = 0; elapsed < seconds * 1000 || readings.length < fewest();) {
    readings.push(await soak.round(Math.min(seconds * 1000 / 20, LONGEST_ROUND)));
    elapsed = performance.now() - start;
    if (elapsed - shown >= PROGRESS_EVERY) showProgress(shown = elapsed, readings.at(-1)!);
  }
  await soak.stop();
  return readings;
}

/** Cycles of asks come by chance alone, and a short run may have none. */
function unreached(): string[] {
  return EVENTS.filter((event) => ledger().total(event) === 0 && event !== "deadlock");
}

function showProgress(elapsed: number, { heaps, resident, files }: Reading): void {
  const mib = (bytes: number): string => (bytes / 2 ** 20).toFixed(2);
  console.log(
    `${Math.round(elapsed / 1000)} s: ${ledger().total("sent")} sent, ` +
      `heaps ${heaps.map(mib).join(" ")} MiB, resident ${mib(resident)} MiB, ${files} files`,
  );
}

/** Prints the figures, and gives what is wrong with them. */
function report(readings: Reading[]): string[] {
  const faults = unreached().map((event) => `reach: "${event}" never came about`);
  console.log(`\n${readings.length} rounds`);
  for (const event of EVENTS) {
    console.log(`${event.padEnd(26)}${String(ledger().total(event)).padStart(12)}`);
  }
  console.log(`\n${"Median at rest".padEnd(26)} 2nd quarter 4th quarter`);
  for (const { name, unit, early, late, slack } of trends(readings)) {
    const [from, to] = [early, late].map((value) => value.toFixed(unit === "MiB" ? 2 : 0));
    console.log(`${name.padEnd(26)}${from.padStart(12)}${to.padStart(12)} ${unit}`);
    if (late - early > slack) faults.push(`growth: ${name} went from ${from} to ${to} ${unit}`);
  }
  return faults;
}

console.log(`Soaking for ${seconds} s with seed ${seed}`);
const faults = await play().then(report, (error) => [ledger().breach ?? Deno.inspect(error)]);
if (faults.length > 0) {
  for (const fault of faults) console.error("%s", `FAILED ${fault}`);
  console.error(`Run it again with: deno task soak --seconds ${seconds} --seed ${seed}`);
  Deno.exit(1);
}
console.log("\nPassed");
