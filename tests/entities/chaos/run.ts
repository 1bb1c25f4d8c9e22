import type { Engine, Logger } from "@troupe/actors";
import { type Entities, entities } from "@troupe/actors/entities";
import { simulate } from "@troupe/actors/testing";
import { internalsOf } from "../../../core/entities/internals.ts";
import { MemoryStore } from "../../../core/entities/stores/memory/store.ts";
import { seededRandom } from "../../../core/testing/random.ts";
import { Dice } from "../../testing/chaos/plan.ts";
import { Ledger, PLANTED, type Weather } from "./ledger.ts";
import { ask, judge, run, Subject } from "./subject.ts";

const DELAYS = [0, 0, 0.01, 0.5, 20];
const SENDERS = 3;
const MOVES = 10;
/** Longer than an alarm and its retries. */
const REST = 400_000;

/** Plays one seed, which also chooses the cores, the options and how the store behaves. */
export async function runChaos(seed: number, weather: Weather): Promise<Ledger> {
  const dice = new Dice(seededRandom(seed, 7));
  const ledger = run.ledger = new Ledger(weather, dice, [..."abcde".slice(dice.below(5))]);
  const options = {
    name: "subjects",
    idleTimeout: dice.pick([0, 2, 40, 60_000]),
    maxActive: dice.pick([1, 2, Infinity]),
  };
  const complain = (message: string, error?: unknown) =>
    message.includes("Dead letter") || message.includes("eadlock") || judge(error ?? message);
  const logger: Logger = { debug() {}, info() {}, warn: complain, error: complain };
  using held = new DisposableStack();
  await simulate({
    seed,
    cores: 1 + dice.below(3),
    logger,
    onDeadLetter: ({ method, args, reason }) =>
      method === "work" && ledger.turnedAway(args[0] as number, reason),
  }, async (engine) => {
    held.use(unsettleStores(engine, ledger));
    let all = await entities(engine, Subject, options);
    const atRest = await actorsIn(engine);
    const playing = Promise.all(
      Array.from({ length: SENDERS }, (_, sender) => play(engine, all, `sender ${sender}`)),
    );
    if (weather.abrupt) {
      await engine.sleep(dice.pick([0, 1, 20, 60]));
      if (dice.chance(0.5)) return void await Promise.all([engine.stop(), playing]);
      await all.close().catch(({ message }) =>
        ledger.check(message.includes("could not save") && message.endsWith(PLANTED), message)
      );
      ledger.check(ledger.live.size === 0, `${[...ledger.live]} outlived the close`);
      all = await entities(engine, Subject, options);
    }
    await playing;
    await engine.sleep(dice.pick([0, 10_000]));
    ledger.calm = true;
    await engine.sleep(REST);
    await engine.sleep(options.idleTimeout * 2);
    ledger.check(ledger.alarms.size === 0, `no alarm fired for ${[...ledger.alarms.keys()]}`);
    ledger.check(await actorsIn(engine) === atRest, "an idle entity is still there");
    for (const key of ledger.keys) ledger.found(key, await all.get(key).ask.state());
  });
  ledger.check(ledger.open.size === 0, `nothing became of ${[...ledger.open]}`);
  ledger.check(ledger.live.size === 0, `${[...ledger.live]} never stopped`);
  return ledger;
}

async function play(engine: Engine, all: Entities<Subject>, sender: string) {
  const { ledger } = run;
  const { dice } = ledger;
  const waits: Promise<unknown>[] = [];
  for (let move = 0; move < MOVES; move++) {
    const key = dice.pick(ledger.keys);
    const roll = dice.random();
    if (roll < 0.35) all.get(key).tell.work(ledger.send(), sender, all);
    else if (roll < 0.9) waits.push(ask(all, key, sender));
    else if (roll < 0.95) waits.push(all.get(key).ready().catch(judge));
    else {
      const whole = (items: number[]) => ledger.check(`${items}` === "0,1,2", `streamed ${items}`);
      waits.push(Array.fromAsync(all.get(key).ask.count(3)).then(whole, judge));
    }
    if (dice.chance(0.3)) await waits.at(-1);
    if (dice.chance(0.5) && !await engine.sleep(dice.pick([0, 1, 3, 50])).then(() => true, judge)) {
      break;
    }
  }
  await Promise.all(waits);
}

/** Makes the stores in memory slow, and faulty if the weather says so. */
function unsettleStores(engine: Engine, ledger: Ledger): Disposable {
  const { clock } = internalsOf(engine).thread;
  const { load, commit, due } = MemoryStore.prototype;
  const busy = new Set<string>();
  const dawdle = async (event: string) => {
    const delay = ledger.dice.pick(DELAYS);
    if (delay > 0) await clock.sleep(delay);
    if (ledger.strikes("badStore", event, 0.04)) throw new Error(PLANTED);
  };
  const slowly = async <T>(what: string, key: string, perform: () => Promise<T>) => {
    ledger.check(!busy.has(key), `a ${what} of ${key} overlaps another call of the store`);
    busy.add(key);
    try {
      await dawdle(`${what} fails`);
      const result = await perform();
      await dawdle(`${what} fails afterwards`);
      return result;
    } finally {
      busy.delete(key);
    }
  };
  const slow: Pick<MemoryStore, "load" | "commit" | "due"> = {
    load(key) {
      // The check of readiness, which no entity waits for.
      if (key === "") return load.call(this, key);
      return slowly("load", key, () => load.call(this, key));
    },
    commit(changes) {
      return slowly("write", changes.key, () => commit.call(this, changes));
    },
    async *due(partitions, from) {
      const page = await Array.fromAsync(due.call(this, partitions, from));
      await dawdle("reading alarms fails");
      yield* page;
    },
  };
  Object.assign(MemoryStore.prototype, slow);
  return { [Symbol.dispose]: () => Object.assign(MemoryStore.prototype, { load, commit, due }) };
}

async function actorsIn(engine: Engine) {
  return (await engine.stats()).cores.reduce((sum, core) => sum + core.actors, 0);
}
