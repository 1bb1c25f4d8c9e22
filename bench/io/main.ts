// Line echo beside its peers. Each server has a process of its own, and this one makes the load.
//
//   deno task bench:io [--rounds 5] [--seconds 0.5] [--idle 10000]

import { parseArgs } from "@std/cli/parse-args";
import { Child, denoRun } from "../child.ts";
import { median, refuse, thousands, verdict } from "../figures.ts";
import { Client, drive } from "./load.ts";
import { peers, subjects } from "./subjects.ts";

const CONNECTIONS = 64;
const IDLE_TARGET_KIB = 16;
const WORKLOADS = [
  { inFlight: 1, peer: "bare loop", target: 0.8 },
  { inFlight: 64, peer: "Web Streams", target: 20 },
];

const flags = parseArgs(Deno.args, { default: { rounds: 5, seconds: 0.5, idle: 10_000 } });
const [rounds, seconds, idle] = [flags.rounds, flags.seconds, flags.idle].map(Number);
if (!(Number.isInteger(rounds + idle) && rounds > 0 && idle > 0 && seconds > 0)) {
  refuse("--rounds and --idle must be whole numbers, and all three above 0");
}

async function startServer(name: string): Promise<Child & { port: number }> {
  const child = new Child(name, denoRun(import.meta.resolve("./server.ts"), name));
  return Object.assign(child, { port: Number(await child.read()) });
}

/** Lines per second, sorted. The servers take turns, so that a drift of the machine hits all alike. */
async function measureRates(names: string[], inFlight: number): Promise<Map<string, number[]>> {
  await using stack = new AsyncDisposableStack();
  const entries = [];
  for (const name of names) {
    const { port } = stack.use(await startServer(name));
    const clients = await Promise.all(
      Array.from({ length: CONNECTIONS }, (_, id) => Client.open(port, id, inFlight)),
    );
    stack.defer(() => clients.forEach((client) => client.close()));
    await drive(clients, 500);
    entries.push({ name, clients, rates: [] as number[] });
  }
  for (let round = 0; round < rounds; round++) {
    for (const { clients, rates } of entries) {
      rates.push(await drive(clients, seconds * 1000) * inFlight);
    }
  }
  return new Map(entries.map(({ name, rates }) => [name, rates.sort((a, b) => a - b)]));
}

/** The growth of resident memory per connection that has echoed one line and then waits. */
async function measureIdleKib(name: string): Promise<number> {
  await using server = await startServer(name);
  const residentBytes = async (): Promise<number> => Number(await server.ask(""));
  const clients: Client[] = [];
  async function add(): Promise<void> {
    const client = await Client.open(server.port, clients.length, 1);
    await client.roundTrip();
    clients.push(client);
  }
  await add();
  const before = await residentBytes();
  while (clients.length <= idle) await add();
  const after = await residentBytes();
  for (const client of clients) client.close();
  return (after - before) / idle / 1024;
}

for (const { inFlight, peer, target } of WORKLOADS) {
  console.log(
    `\n${CONNECTIONS} connections, ${inFlight} in flight: thousand lines/s, median (range)`,
  );
  const rates = await measureRates(Object.keys({ ...peers, ...subjects }), inFlight);
  for (const [name, sorted] of rates) {
    const ratio = median(sorted) / median(rates.get(peer)!);
    const range = `(${thousands(sorted[0])} to ${thousands(sorted.at(-1)!)})`;
    const comparison = name in subjects
      ? `${ratio.toFixed(2)} x ${peer}; target ${target}: ${verdict(ratio >= target)}`
      : "";
    console.log(
      `  ${name.padEnd(12)}${thousands(median(sorted)).padStart(7)} ${
        range.padEnd(19)
      }${comparison}`,
    );
  }
}

console.log(`\n${idle.toLocaleString("en")} idle connections: KiB of resident memory each`);
for (const name of Object.keys(subjects)) {
  const kib = await measureIdleKib(name);
  const comparison = `target under ${IDLE_TARGET_KIB}: ${verdict(kib < IDLE_TARGET_KIB)}`;
  console.log(`  ${name.padEnd(12)}${kib.toFixed(1).padStart(7)} ${comparison}`);
}
