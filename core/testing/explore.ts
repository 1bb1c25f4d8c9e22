import { checkLimit, checkOptions, messageOf } from "../util/checks.ts";
import type { Engine } from "../engine.ts";
import { settingsFor } from "../main/engine_options.ts";
import type { Logger } from "../records/reports.ts";
import { checkSimulation, simulate, SIMULATE_OPTIONS, type SimulateOptions } from "./simulate.ts";

/** How many of the failed run's last log records its error shows. */
const RECORDS_SHOWN = 10;

/** Which seeds `explore` tries, and how each runs. */
export interface ExploreOptions extends Omit<SimulateOptions, "seed"> {
  /** How many seeds. */
  readonly runs: number;
  /** The first seed; the others count up from it. Default 1. */
  readonly seed?: number;
}

/**
 * Simulates `body` with one seed after another. Rejects at the first that fails, with an error
 * that has that `seed` as a field and the failure as its `cause`. Without a `logger` nothing is
 * printed, and the error shows the last records of the failed run.
 *
 * @example
 * ```ts
 * import { Actor } from "@troupe/actors";
 * import { explore } from "@troupe/actors/testing";
 *
 * class Tickets extends Actor {
 *   #last = 0;
 *   take = (): number => ++this.#last;
 * }
 *
 * await explore({ runs: 100 }, async (engine) => {
 *   const tickets = await engine.spawn(Tickets);
 *   const [first, second] = await Promise.all([tickets.ask.take(), tickets.ask.take()]);
 *   if (first >= second) throw new Error("The tickets are out of order");
 * });
 * ```
 */
export async function explore(
  options: ExploreOptions,
  body: (engine: Engine, seed: number) => unknown,
): Promise<void> {
  const { runs, seed: first = 1, ...each } = options ?? {};
  checkLimit("explore", "runs", runs, 1);
  // A bad option is no failure of the first seed.
  checkOptions("explore", options, ["runs", ...SIMULATE_OPTIONS]);
  checkSimulation("explore", { ...each, seed: first }, body);
  settingsFor(each, () => 0);
  for (let run = 0; run < runs; run++) {
    const seed = first + run;
    const records: string[] = [];
    const logger = each.logger ?? keepingLast(records);
    try {
      await simulate({ ...each, logger, seed }, (engine) => body(engine, seed));
    } catch (cause) {
      const log = records.length === 0 ? "" : `\nIts last log records:\n${records.join("\n")}`;
      const message = `Seed ${seed} fails, in run ${run + 1} of ${runs}. Give it to simulate() ` +
        `with the same options to repeat it.\n${messageOf(cause)}${log}`;
      throw Object.assign(new Error(message, { cause }), { seed });
    }
  }
}

function keepingLast(records: string[]): Logger {
  const keep = (message: string, ...details: unknown[]): void => {
    const record = [message, ...details.map(messageOf)].join(": ");
    if (records.push(`  ${record}`) > RECORDS_SHOWN) records.shift();
  };
  return { debug: keep, info: keep, warn: keep, error: keep };
}
