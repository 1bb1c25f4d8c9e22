// A process that measures saves when it is asked to. With NATS it is a node, and a host.
//
//   subject.ts STORE|jetstream CORES [NATS]

import { Engine } from "@troupe/actors";
import { joinCluster } from "@troupe/actors/cluster";
import { entities } from "@troupe/actors/entities";
import { postgres } from "@troupe/actors/postgres";
import { decodeStream, lines } from "@troupe/actors/protocols";
import { Counter } from "../entities/counters.ts";
import { rateOf } from "../entities/saves.ts";

const [place, cores, servers] = Deno.args;
const server = place.startsWith("postgres://") ? postgres(place) : undefined;
await using engine = await Engine.start({ cores: Number(cores), modules: [] });

async function open() {
  if (servers === undefined) {
    return entities(engine, Counter, { name: "alone", store: server ?? place });
  }
  const namespace = server ? "postgres" : "jetstream";
  const cluster = await joinCluster(engine, { servers, namespace, name: `${Deno.pid}` });
  cluster.allow(Counter, ["increment"]);
  return cluster.entities(Counter, { name: "shared", store: server });
}

const counters = await open();
console.log("ready");
for await (const line of Deno.stdin.readable.pipeThrough(decodeStream(lines()))) {
  const [lanes, ms] = line.split(" ").map(Number);
  console.log(await rateOf(ms, lanes, (lane) => counters.get(`${lane}`).ask.increment()));
}
