// The workloads on Troupe. Senders are on the first core and receivers on the last. A ring or an
// audience is split evenly, with neighbours together. The main thread only starts and times a run.

import { Engine, type Ref } from "@troupe/actors";
import { pool } from "@troupe/actors/patterns";
import {
  addUp,
  CROWD,
  type Job,
  keepAsking,
  type Payload,
  RECEIVERS,
  type Running,
  SENDERS,
  timed,
} from "./program.ts";
import {
  Adder,
  allocatedBytes,
  Asker,
  liveBytes,
  Parent,
  Sink,
  Source,
  Station,
} from "./troupe_actors.ts";
import { everydayPrograms } from "./troupe_everyday.ts";
import { ordinaryPrograms } from "./troupe_ordinary.ts";
import { savinaPrograms } from "./troupe_savina/mod.ts";
import { showVariety } from "./troupe_variety.ts";

export async function start(cores: number): Promise<Running & { engine: Engine }> {
  const engine = await Engine.start({ cores, modules: [] });
  await showVariety(engine);
  return {
    engine,
    programs: {
      stream: (job) => stream(engine, "stream", 1, job),
      records: (job) => stream(engine, "records", 1, job),
      bytes: (job) => stream(engine, "bytes", 1, job),
      fanIn: (job) => stream(engine, "stream", SENDERS, job),
      fanOut: (job) => fanOut(engine, job),
      broadcast: (job) => broadcast(engine, job),
      pingPong: (job) => ring(engine, 2, job),
      ring: (job) => ring(engine, CROWD, job),
      ask: (job) => ask(engine, job),
      pool: (job) => askPool(engine, job),
      spawn: (job) => spawn(engine, job),
      ...ordinaryPrograms(engine),
      ...everydayPrograms(engine),
      ...savinaPrograms(engine),
    },
    allocated: () => allocated(engine),
    [Symbol.asyncDispose]: () => engine.stop(),
  };
}

function spread<T>(
  engine: Engine,
  length: number,
  make: (core: number, index: number) => Promise<T>,
): Promise<T[]> {
  const coreOf = (index: number) => Math.floor(index * engine.cores / length);
  return Promise.all(Array.from({ length }, (_, index) => make(coreOf(index), index)));
}

function stopAll(refs: Ref[]): Promise<unknown> {
  return Promise.all(refs.map((ref) => ref.stop()));
}

async function allocated(engine: Engine): Promise<number> {
  const meters = await spread(engine, engine.cores, (core) => engine.spawn(Parent, { core }));
  const bytes = await Promise.all(meters.map((meter) => meter.ask.allocatedBytes()));
  await stopAll(meters);
  return addUp(bytes) + allocatedBytes();
}

async function stream(engine: Engine, payload: Payload, senders: number, job: Job) {
  const sink = await engine.spawn(Sink, { core: engine.cores - 1 });
  const sources = await spread(engine, senders, () => engine.spawn(Source, { core: 0 }));
  const send = (source: Ref<Source>) =>
    source.ask.send(sink, payload, job.count / senders, job.burst);
  await timed(job, () => Promise.all(sources.map(send)));
  const total = await sink.ask.total();
  await stopAll([sink, ...sources]);
  return total;
}

async function fanOut(engine: Engine, job: Job) {
  const sinks = await spread(
    engine,
    RECEIVERS,
    () => engine.spawn(Sink, { core: engine.cores - 1 }),
  );
  const source = await engine.spawn(Source, { core: 0 });
  await timed(job, () => source.ask.fanOut(sinks, job.count / RECEIVERS, job.burst));
  return await collect(source, sinks);
}

async function collect(source: Ref, sinks: Ref<Sink>[]) {
  const totals = await Promise.all(sinks.map((sink) => sink.ask.total()));
  await stopAll([source, ...sinks]);
  return addUp(totals);
}

async function broadcast(engine: Engine, job: Job) {
  const sinks = await spread(engine, CROWD, (core) => engine.spawn(Sink, { core }));
  const source = await engine.spawn(Source, { core: 0 });
  await timed(job, () => source.ask.broadcast(CROWD, job.count / CROWD, job.burst));
  return await collect(source, sinks);
}

async function ring(engine: Engine, size: number, job: Job) {
  const stations = await spread(
    engine,
    size,
    (core, number) => engine.spawn(Station, { core, args: [number] }),
  );
  await Promise.all(stations.map((station, i) => station.ask.link(stations[(i + 1) % size])));
  const sum = await timed(job, () => stations[0].ask.play(job.count));
  await stopAll(stations);
  return sum;
}

async function ask(engine: Engine, job: Job) {
  const asker = await engine.spawn(Asker, { core: 0 });
  const adder = await engine.spawn(Adder, { core: engine.cores - 1 });
  const sum = await timed(job, () => asker.ask.run(adder, job.count, job.burst));
  await stopAll([asker, adder]);
  return sum;
}

/** Here the main thread does the asking, as it does with Piscina. */
async function askPool(engine: Engine, job: Job) {
  await using adders = await pool(engine, Adder);
  return await timed(job, () => keepAsking(job.count, job.burst, (i) => adders.ask.sum(i, 1)));
}

async function spawn(engine: Engine, job: Job): Promise<[number, number]> {
  const parents = await spread(engine, engine.cores, (core) => engine.spawn(Parent, { core }));
  async function census() {
    const bytes = addUp(await Promise.all(parents.map((parent) => parent.ask.liveBytes())));
    const { cores } = await engine.stats();
    return { actors: addUp(cores.map((core) => core.actors)), bytes: bytes + liveBytes() };
  }
  const before = await census();
  const share = job.count / engine.cores;
  await timed(job, () => Promise.all(parents.map((parent) => parent.ask.spawnIdle(share))));
  const after = await census();
  return [after.actors - before.actors, after.bytes - before.bytes];
}
