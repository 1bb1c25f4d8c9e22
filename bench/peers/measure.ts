import { Child } from "../child.ts";
import type { Peer } from "./peers.ts";
import type { Workload } from "./workload.ts";
import { checkResult, warmUps } from "./workloads.ts";

/** Each round of spawning takes seconds and, for Erlang, gigabytes. */
const MOST_SPAWN_ROUNDS = 3;

export interface Plan {
  readonly rounds: number;
  /** How long a round should last. Each peer gets the count that takes it so long. */
  readonly seconds: number;
  /** How many idle actors to spawn. */
  readonly actors: number;
}

export interface Sample {
  /** How many of the workload's unit were done. */
  readonly count: number;
  readonly seconds: number;
  /** What spawning added to the heap and to resident memory, in bytes. */
  readonly memory?: { readonly heap: number; readonly resident: number };
  /** Bytes put on the heap during the run. Only Troupe and its baseline tell. */
  readonly allocated?: number;
}

/** One peer in a fresh process, so that a workload's figure is the same whatever ran before it. */
class Contestant implements AsyncDisposable {
  readonly #peer: Peer;
  readonly #child: Child;

  private constructor(peer: Peer, command: string[]) {
    this.#peer = peer;
    this.#child = new Child(peer.label, command);
  }

  static async start(peer: Peer, cores: number): Promise<Contestant> {
    const contestant = new Contestant(peer, await peer.command(cores));
    const greeting = await contestant.#child.read();
    if (greeting !== "ready") throw new Error(`Cannot start ${peer.label}: it said ${greeting}`);
    return contestant;
  }

  async warmUp(cores: number): Promise<void> {
    for (const other of this.#peer.adaptive ? warmUps(cores) : []) {
      if (this.#peer.takes(other)) await this.run(other, other.step);
    }
  }

  async run(workload: Workload, count: number): Promise<Sample> {
    const before = await this.#child.residentBytes();
    const allocatedBefore = await this.#allocated();
    const answer = await this.#child.ask(`${workload.program} ${count} ${workload.burst}`);
    const [seconds, result, heap] = answer.split(" ").map(Number);
    const allocated = await this.#allocated() - allocatedBefore || undefined;
    this.#child.pause();
    checkResult(this.#peer.label, workload, count, result ?? answer);
    if (heap === undefined) return { count: workload.units(count), seconds, allocated };
    const resident = await this.#child.residentBytes() - before;
    return { count, seconds, memory: { heap, resident }, allocated };
  }

  /** Finds the count that takes about `seconds`, unless it is set, and warms the workload up. */
  async calibrate(workload: Workload, seconds: number): Promise<number> {
    const { step, size } = workload;
    if (size !== undefined) {
      await this.run(workload, size);
      return size;
    }
    // Beyond this, a sum that checks the run would no longer be exact.
    const fits = (count: number) => Number.isSafeInteger(workload.expected(count));
    for (let count = step, longRuns = 0;;) {
      const took = (await this.run(workload, count)).seconds;
      const next = Math.ceil(count * Math.min(seconds / took, 8) / step) * step;
      if (!fits(next)) return count;
      // The first long run may be long only because it was compiled on the way.
      if (took > seconds / 2 && ++longRuns === 2) return next;
      count = next;
    }
  }

  async #allocated(): Promise<number> {
    const tells = this.#peer.name === "troupe" || this.#peer.name === "baseline";
    return tells ? Number(await this.#child.ask("allocated")) : 0;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#child[Symbol.asyncDispose]();
  }
}

/** Each peer's samples. The peers take turns, so that a drift of the machine hits all alike. */
export async function measure(
  workload: Workload,
  peers: Peer[],
  plan: Plan,
): Promise<Map<Peer, Sample[]>> {
  await using stack = new AsyncDisposableStack();
  const spawning = workload.program === "spawn";

  async function prepare(peer: Peer): Promise<() => Promise<Sample>> {
    if (spawning) return () => spawnAfresh(peer);
    const contestant = stack.use(await Contestant.start(peer, workload.cores));
    await contestant.warmUp(workload.cores);
    const count = await contestant.calibrate(workload, plan.seconds);
    return () => contestant.run(workload, count);
  }

  // The other workloads would leave free memory behind, and the actors would seem to take less.
  async function spawnAfresh(peer: Peer): Promise<Sample> {
    await using contestant = await Contestant.start(peer, workload.cores);
    return await contestant.run(workload, plan.actors);
  }

  const entries = [];
  for (const peer of peers) {
    entries.push({ peer, run: await prepare(peer), samples: [] as Sample[] });
  }
  const rounds = spawning ? Math.min(plan.rounds, MOST_SPAWN_ROUNDS) : plan.rounds;
  for (let round = 0; round < rounds; round++) {
    for (const { run, samples } of entries) samples.push(await run());
  }
  return new Map(entries.map(({ peer, samples }) => [peer, samples]));
}
