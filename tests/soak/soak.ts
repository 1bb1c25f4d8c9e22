import { connect, type DeadLetter, Engine, type Logger, type Ref } from "@troupe/actors";
import { entities } from "@troupe/actors/entities";
import { certify } from "../io/certificates.ts";
import { Agent } from "./agent.ts";
import { Bank } from "./bank.ts";
import { type Cargo, checkCargo } from "./cargo.ts";
import { Dialer, type Network } from "./dialer.ts";
import { diceFor } from "./dice.ts";
import { Driver } from "./driver.ts";
import { heapAfterGc, openFiles, type Reading } from "./gauges.ts";
import { Host } from "./host.ts";
import { isPlanted, ledger } from "./ledger.ts";
import { FOR_EVER, Member, PARENTS, ReentrantMember } from "./members.ts";
import type { Receiver } from "./sender.ts";
import { TALLIES, Tally } from "./tally.ts";

const CORES = 4;
/** How long a round may take to come to rest. An ask's own time-out must not come to its aid. */
const PATIENCE = 20_000;
const LINGERING = 2000;
/** What the run brings about, and the stalls that a busy machine can. */
const EXPECTED_WARNING =
  /Dead letter|Closed the connection|Cannot accept stcp|blocked|kept mail waiting/;

/** An engine under random load, which comes to rest after each round to be checked. */
export class Soak {
  #deadLetters = 0;
  #engine!: Engine;
  #agents: Ref<Agent>[] = [];
  #driver!: Driver;
  #bank!: Bank;
  #actorsAtRest = 0;
  #withdrawnBefore = 0;
  #files = Infinity;

  async start(seed: number, store: string): Promise<void> {
    const engine = this.#engine = await Engine.start({
      cores: CORES,
      modules: [],
      logger: strictLogger(),
      onDeadLetter: (letter) => this.#enter(letter),
    });
    this.#agents = await onEachCore((core) =>
      engine.spawn(Agent, { args: [ledger().memory], core })
    );
    const [veterans, network] = [await spawnVeterans(engine, seed), await listen(engine)];
    const tallies = await entities(engine, Tally, {
      name: "tallies",
      store,
      args: [new Int32Array(new SharedArrayBuffer(3 * 4 * TALLIES))],
      idleTimeout: 20,
      maxActive: TALLIES / 2,
    });
    await Promise.all(
      this.#agents.map((agent) => agent.ask.prepare(seed, veterans, network, tallies)),
    );
    const dice = diceFor(seed, CORES);
    const dialer = new Dialer(engine, connect, network, dice);
    this.#driver = new Driver(engine, dice, veterans, dialer, tallies);
    this.#bank = await Bank.open(engine, store, dice);
    this.#actorsAtRest = await this.#total("actors");
    await this.#bank.startClock();
  }

  /** Plays for `ms` milliseconds and waits for rest. Throws at a broken guarantee. */
  async round(ms: number): Promise<Reading> {
    const agents = this.#agents.map((agent) => agent.with({ timeout: Infinity }).ask);
    for (const player of [this.#driver, this.#bank, ...agents]) {
      void ledger().follow("round", () => player.play(ms));
    }
    const deadline = performance.now() + ms + PATIENCE;
    await this.#engine.sleep(ms);
    for (let left; (left = await this.#leftOver());) {
      if (performance.now() > deadline) ledger().fail(left);
      throwAtBreach();
      await this.#engine.sleep(10);
    }
    this.#withdrawnBefore = await this.#total("withdrawn");
    ledger().closeRound();
    throwAtBreach();
    const heaps = await Promise.all([...agents.map((agent) => agent.heap()), heapAfterGc()]);
    const spawned = ledger().total("spawned");
    return { heaps, resident: Deno.memoryUsage().rss, files: await this.#filesAtRest(), spawned };
  }

  async stop(): Promise<void> {
    await this.#engine.stop();
    throwAtBreach();
  }

  /** What the ledger and the engine's own figures show that an engine at rest would not. */
  async #leftOver(): Promise<string | undefined> {
    const unfinished = ledger().unfinished(await this.#total("withdrawn") - this.#withdrawnBefore);
    if (unfinished !== undefined) return unfinished;
    const atRest = { actors: this.#actorsAtRest, connections: 0, deadLetters: this.#deadLetters };
    for (const [figure, wanted] of Object.entries(atRest)) {
      const actual = await this.#total(figure as keyof typeof atRest);
      if (actual !== wanted) return `rest: the engine counts ${actual} ${figure}, not ${wanted}`;
    }
  }

  /** A socket may outlast its connection for a moment, which is no leak. */
  async #filesAtRest(): Promise<number> {
    const deadline = performance.now() + LINGERING;
    while (openFiles() > this.#files && performance.now() < deadline) await this.#engine.sleep(10);
    return this.#files = openFiles();
  }

  async #total(figure: "actors" | "connections" | "deadLetters" | "withdrawn"): Promise<number> {
    return (await this.#engine.stats()).cores.reduce((sum, core) => sum + core[figure]!, 0);
  }

  #enter({ method, args, reason }: DeadLetter): void {
    this.#deadLetters++;
    if (method === "work") checkCargo((args[3] ?? args[0]) as number, args[2] as Cargo);
    if (method === "work" || method === "count") ledger().dead(args[0] as number, reason);
  }
}

function throwAtBreach(): void {
  const { breach } = ledger();
  if (breach !== undefined) throw new Error(breach);
}

/** Takes every error that the run did not plant for a breach. */
function strictLogger(): Logger {
  const ignore = (): void => {};
  const error = (message: string, cause?: unknown): void => {
    if (!isPlanted(cause)) ledger().fail(`log: ${message} ${Deno.inspect(cause)}`);
  };
  const warn = (message: string, cause?: unknown): void => {
    if (!isPlanted(cause) && !EXPECTED_WARNING.test(message)) ledger().fail(`log: ${message}`);
  };
  return { debug: ignore, info: ignore, warn, error };
}

/** Actors that last the run: children under each strategy, and two that are on their own. */
async function spawnVeterans(engine: Engine, seed: number): Promise<Ref<Receiver>[]> {
  const veterans: Ref<Receiver>[] = [];
  for (const Class of [...PARENTS, Member, ReentrantMember]) {
    const number = ledger().newActor();
    const role = { number, seed: seed + number, lasting: true };
    const veteran = await engine.spawn(Class, { args: [role], supervise: FOR_EVER });
    const kin = await veteran.ask.kin();
    veterans.push(...kin.length > 0 ? kin : [veteran]);
  }
  return veterans;
}

/** On each core: a server, and listeners whose sockets go to another core, on, or out and back. */
async function listen(engine: Engine): Promise<Network> {
  const { cert, key } = await certify();
  const certificate = { cert, key };
  const hosts = await onEachCore((core) => engine.spawn(Host, { core }));
  const uris = await onEachCore((core) => {
    const [host, next, third] = [0, 1, 2].map((step) => hosts[(core + step) % CORES]);
    return Promise.all([
      host.ask.serve(core % 2 ? certificate : undefined),
      host.ask.accept([next], core % 2 ? undefined : certificate),
      host.ask.accept([next, core % 2 ? third : host]),
    ]);
  });
  return { uris: uris.flat(), certificate };
}

function onEachCore<T>(make: (core: number) => Promise<T>): Promise<T[]> {
  return Promise.all(Array.from({ length: CORES }, (_, core) => make(core)));
}
