// HTTP and WebSocket beside Deno's bare server. Each server has a process of its own, and is frozen
// while the others take their turns.
//
//   deno task bench:http [--only requests|echo|bodies] [--rounds 5] [--seconds 1] [--megabytes 1024]

import { parseArgs } from "@std/cli/parse-args";
import { Child, denoRun } from "../child.ts";
import { figure, median, refuse, select, verdict } from "../figures.ts";
import { drive } from "../io/load.ts";
import { CONNECTIONS, wrk } from "../wrk.ts";
import { filler, type ServerName } from "./subjects.ts";
import { openWebSocket } from "./websocket_client.ts";

const MIB = 1024 * 1024;

const flags = parseArgs(Deno.args, {
  string: ["only"],
  default: { rounds: 5, seconds: 1, megabytes: 1024 },
});
const [rounds, seconds, megabytes] = [flags.rounds, flags.seconds, flags.megabytes].map(Number);
if (![rounds, seconds, megabytes].every((n) => Number.isInteger(n) && n > 0)) {
  refuse("--rounds, --seconds and --megabytes must be whole numbers above 0");
}

/** A server, and the share of the first one's rate that it is meant to reach. */
type Entry = [name: ServerName, target?: number];
/** Puts load on a port, and gives the rate. */
type Load = (port: number) => Promise<number>;

async function start(name: ServerName): Promise<Child & { port: number }> {
  const child = new Child(name, denoRun(import.meta.resolve("./server.ts"), name));
  return Object.assign(child, { port: Number(await child.read()) });
}

async function compare(title: string, entries: Entry[], load: Load): Promise<void> {
  await using stack = new AsyncDisposableStack();
  const runs = [];
  for (const [name, target] of entries) {
    const server = stack.use(await start(name));
    await load(server.port);
    server.pause();
    runs.push({ name, target, server, rates: [] as number[] });
  }
  for (let round = 0; round < rounds; round++) {
    for (const { server, rates } of runs) {
      await server.ask("");
      rates.push(await load(server.port));
      server.pause();
    }
  }
  console.log(`\n${title}: thousands a second; median (range) of the rounds' ratios`);
  const [bare] = runs;
  for (const { name, target, rates } of runs) {
    const ratios = rates.map((rate, round) => rate / bare.rates[round]);
    const [ratio, least, most] = [median(ratios), Math.min(...ratios), Math.max(...ratios)];
    const range = `  ${ratio.toFixed(2)} x (${least.toFixed(2)} to ${most.toFixed(2)})`;
    console.log(
      `  ${name.padEnd(20)}${figure(median(rates) / 1000).padStart(6)}` +
        (name === bare.name ? "" : range) +
        (target === undefined ? "" : `; target ${target}: ${verdict(ratio >= target)}`),
    );
  }
}

function requests(): Promise<void> {
  return compare(`Requests on ${CONNECTIONS} connections`, [
    ["bare Deno.serve"],
    ["ctx.serveHttp", 0.9],
    ["asks on its core", 0.75],
    ["asks another core"],
    ["moves the request"],
  ], async (port) => (await wrk(`http://127.0.0.1:${port}/`, seconds)).rate);
}

async function echo(): Promise<void> {
  for (const inFlight of [1, 16]) {
    const title = `Echoes on ${CONNECTIONS} WebSockets, ${inFlight} in flight`;
    await compare(title, [["bare WebSocket"], ["ws:// in an actor", 0.8]], async (port) => {
      using stack = new DisposableStack();
      const open = async (_: unknown, id: number) =>
        stack.adopt(await openWebSocket(port, id, inFlight), (client) => client.close());
      const clients = await Promise.all(Array.from({ length: CONNECTIONS }, open));
      return await drive(clients, seconds * 1000) * inFlight;
    });
  }
}

async function upload(uri: string, bytes: number): Promise<number> {
  return Number(await (await fetch(uri, { method: "POST", body: filler(bytes) })).text());
}

async function download(uri: string, bytes: number): Promise<number> {
  let received = 0;
  for await (const chunk of (await fetch(`${uri}/${bytes}`)).body!) received += chunk.length;
  return received;
}

/** Chunks wait for the collector, so memory rises at first. It must then level off. */
async function bodies(): Promise<void> {
  console.log("\nBodies between cores: the server's resident MiB before; its peak in each half");
  for (const [name, transfer] of Object.entries({ upload, download, events: download })) {
    await using server = await start("moves the bodies");
    const uri = `http://127.0.0.1:${server.port}/${name}`;
    const bytes = megabytes * MIB;
    await transfer(uri, MIB);
    const samples = [await server.residentBytes()];
    const sampler = setInterval(async () => samples.push(await server.residentBytes()), 20);
    const began = performance.now();
    const moved = await transfer(uri, bytes).finally(() => clearInterval(sampler));
    if (moved !== bytes) throw new Error(`The ${name} had ${moved} bytes, not ${bytes}`);
    const rate = figure(bytes / MIB / (performance.now() - began) * 1000);
    const middle = Math.ceil(samples.length / 2);
    const [before, first, second] = [
      samples.slice(0, 1),
      samples.slice(0, middle),
      samples.slice(middle - 1),
    ]
      .map((part) => figure(Math.max(...part) / MIB));
    console.log(
      `  ${name.padEnd(10)}${bytes / MIB} MiB at ${rate} MiB/s: ${before}; ${first}, ${second}`,
    );
  }
}

const parts = Object.entries({ requests, echo, bodies }).map(([id, run]) => ({ id, run }));
for (const { run } of select(parts, flags.only)) await run();
