// What an idle cluster costs its NATS server when every node has a link with every other. The
// nodes share this process, so it says nothing of what they could do on machines of their own.
//
//   deno task bench:cluster:scale [--nodes 100] [--seconds 10]

import { parseArgs } from "@std/cli/parse-args";
import { Engine } from "@troupe/actors";
import { type Cluster, joinCluster } from "@troupe/actors/cluster";
import { startNats } from "../../tests/cluster/nats_server.ts";
import { figure, refuse } from "../figures.ts";
import { Responder } from "./actors.ts";

const flags = parseArgs(Deno.args, { default: { nodes: 100, seconds: 10 } });
const [nodes, seconds] = [flags.nodes, flags.seconds].map(Number);
if (!(Number.isInteger(nodes) && nodes > 1 && seconds > 0)) {
  refuse("--nodes must be a whole number above 1, and --seconds above 0");
}

await using stack = new AsyncDisposableStack();
const nats = stack.use(await startNats({ config: 'http: "127.0.0.1:-1"' }));
const monitor = (await nats.log().find((line) => line.includes("http monitor on"))).split(" ")
  .pop();
const clusters: Cluster[] = [];
const engines: Engine[] = [];
stack.defer(async () => void await Promise.all(engines.map((engine) => engine.stop())));
for (let n = 0; n < nodes; n++) {
  const engine = engines[n] = await Engine.start({ cores: 1, modules: [] });
  const cluster = clusters[n] = await joinCluster(engine, { servers: nats.url, name: `node ${n}` });
  cluster.allow(Responder, ["echo"]);
  await cluster.expose(`responder ${n}`, await engine.spawn(Responder));
}
for (const cluster of clusters) {
  await Promise.all(clusters.map(async (_, n) => {
    await (await cluster.lookup(Responder, `responder ${n}`))!.ask.echo(n);
  }));
}

const sample = async (): Promise<Record<string, number>> =>
  (await fetch(`http://${monitor}/varz`)).json();
await engines[0].sleep(2000);
const before = await sample();
const cpu: number[] = [];
let after = before;
for (let second = 0; second < seconds; second++) {
  await engines[0].sleep(1000);
  cpu.push((after = await sample()).cpu);
}
const links = clusters.reduce((sum, cluster) => sum + cluster.stats().links, 0) / 2;
const rate = (name: string): number => (after[name] - before[name]) / cpu.length;
console.log(`${nodes} nodes, ${links} of ${nodes * (nodes - 1) / 2} links alive`);
console.log(
  `The server takes in ${figure(rate("in_msgs"))} messages and ${
    figure(rate("in_bytes") / 1024)
  } ` +
    `KiB a second, on ${figure(cpu.reduce((a, b) => a + b) / cpu.length)}% of a CPU and ` +
    `${figure(after.mem / 2 ** 20)} MiB`,
);
