import { AskError, type Engine } from "@troupe/actors";
import { simulate } from "@troupe/actors/testing";
import { HEADROOM } from "../../../core/records/memory.ts";
import { cast } from "./actors.ts";
import { auditAfterStop, auditAtRest } from "./audit.ts";
import { isPlanted, Ledger } from "./ledger.ts";
import { Dice, randomTrees, type Weather } from "./plan.ts";
import type { Player } from "./player.ts";

/** Longer than any chain of sleeps, time-outs and backoffs that a run can make. */
const SETTLING_TIME = 3_600_000;

/** Puts a random tree of actors through random events, and gives the ledger with its breaches. */
export async function runChaos(seed: number, weather: Weather): Promise<Ledger> {
  let ledger!: Ledger;
  const log = (message: string, ...details: unknown[]): void => {
    ledger.logs.push(message);
    ledger.note("log", `${message} ${details}`);
    ledger.require(!/Unhandled rejection|Uncaught error/.test(message), `${message}: ${details}`);
    if (/allowed in .* its parent fails/.test(message)) ledger.note("escalation");
  };
  await simulate({
    seed,
    cores: 1 + seed % 3,
    // A quarter of the runs see their counters wrap, each at another moment.
    ...seed % 4 === 0 && { [HEADROOM]: seed / 4 % 60 },
    logger: { debug: log, info: log, warn: log, error: log },
    onDeadLetter: (letter) => ledger.deadLetter(letter),
  }, (engine) => play(engine, ledger = new Ledger(weather, engine)))
    .catch((error) => ledger.require(false, `the run failed: ${error.stack}`));
  return ledger;
}

/** The breaches of a run. Code that the engine says it left behind can overlap with what follows. */
export function breachesIn({ breaches, logs, weather }: Ledger): string[] {
  const isLeftBehind = ({ id }: { id: string }) =>
    logs.some((line) => line.includes(id) && line.includes("is left behind"));
  return breaches.filter(({ actors }) => !weather.slow || !actors.some(isLeftBehind))
    .map(({ what }) => what);
}

async function play(engine: Engine, ledger: Ledger): Promise<void> {
  const dice = new Dice(() => engine.random());
  const main = cast(ledger, dice, engine);
  const trees = randomTrees(dice, engine.cores);
  ledger.note("plan", JSON.stringify(trees));
  const pause = (ms: number) => engine.sleep(ms).catch(() => {});
  await Promise.race([Promise.allSettled(trees.map((plan) => main.spawn(plan))), pause(1000)]);
  for (let left = 5 + dice.below(25); left > 0 && !ledger.stopping; left--) {
    const dealing = main.deal(3).catch(() => {});
    if (dice.chance(0.4)) await Promise.race([dealing, pause(dice.pick([0, 1, 30]))]);
  }
  if (!ledger.weather.abrupt) {
    await pause(ledger.weather.slow ? 100_000 : 500);
    ledger.calm = true;
    await pause(SETTLING_TIME);
    if (!ledger.weather.slow && !ledger.stopping) await inspect(engine, main);
  }
  await stop(engine, main);
}

async function inspect(engine: Engine, { ledger, known }: Player): Promise<void> {
  for (const { what } of ledger.open) ledger.require(false, `still waiting at rest: ${what}`);
  const alive = new Set<string>();
  // Every live actor is known to its parent, so the set grows to hold them all.
  const refs = new Set(known);
  for (const ref of refs) {
    try {
      for (const other of await ref.ask.ping()) refs.add(other);
      alive.add(ref.id);
    } catch (error) {
      const stopped = error instanceof AskError && error.reason === "stopped";
      ledger.require(stopped, `${ref.id} is neither alive nor gone: ${error}`);
    }
  }
  auditAtRest(ledger, alive);
  const counted = (await engine.stats()).cores.reduce((sum, { actors }) => sum + actors, 0);
  ledger.require(counted === alive.size, `${counted} actors are counted and ${alive.size} answer`);
  ledger.note("audit at rest");
}

async function stop(engine: Engine, { dice, ledger }: Player): Promise<void> {
  const began = engine.now();
  const timeout = ledger.weather.slow ? dice.pick([0, 5, 300, 10_000]) : 10_000;
  ledger.rushed = timeout < 100;
  ledger.note("engine.stop", timeout);
  const stopping = engine.stop({ timeout });
  const [stopped, joined] = await Promise.allSettled([stopping, engine.join()]);
  ledger.note("engine stopped");
  ledger.require(engine.now() - began < timeout + 50, "stop() returned after its deadline");
  const clean = !ledger.logs.some((line) => line.includes("Cannot stop the engine"));
  ledger.require(clean || ledger.weather.slow, "the engine did not stop in time");
  ledger.require(!clean || stopped.status === "fulfilled", "stop() rejected without a log record");
  if (joined.status === "rejected" && clean) {
    ledger.note("failure at the top");
    const { reason } = joined;
    const hadCause = isPlanted(reason) || reason instanceof AskError ||
      reason.name === "AbortError";
    ledger.require(hadCause, `join() rejected with ${reason}`);
  }
  const stats = await engine.stats();
  await engine.sleep(1).catch(() => {});
  const cutOff = ledger.logs.some((line) =>
    /Cannot stop .*(last seen in|blocked in|not have been read)/.test(line)
  );
  const ending = clean ? "clean" : cutOff ? "cut off" : "left code behind";
  ledger.note(`ending: ${ending}`);
  auditAfterStop(ledger, stats, ending);
}
