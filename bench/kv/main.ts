// The kv example beside redis-server, both on one core, under the load of redis-benchmark.
//
//   deno task bench:kv [--rounds 5] [--requests 30000] [--cores 1]

import { connect, decodeStream, lines } from "@troupe/actors";
import { fileURLToPath } from "node:url";
import { integer, parseFlags } from "../../examples/flags.ts";
import { freePort } from "../child.ts";
import { median, thousands, verdict } from "../figures.ts";

const TARGET = 0.5;
const DEPTHS = [1, 16];
const COMMANDS = ["SET", "GET"];
const KEYS = 10_000;

const { rounds, requests, cores } = parseFlags({
  command: "deno task bench:kv",
  about: "Compares the kv example with redis-server, using redis-benchmark with 50 clients.",
}, {
  rounds: integer("Measurements of each figure", { default: 5, min: 1, max: 100 }),
  requests: integer("Requests per measurement; 10 times as many when pipelined", {
    default: 30_000,
    min: 1000,
    max: 10_000_000,
  }),
  cores: integer("Cores for the example", { default: 1, min: 1, max: 128 }),
});

interface Server extends AsyncDisposable {
  port: number;
}

/** Starts a server on a free port, and waits until it prints `ready`. */
async function start(
  program: string,
  argsFor: (port: number) => string[],
  ready: RegExp,
): Promise<Server> {
  const port = freePort();
  const child = new Deno.Command(program, { args: argsFor(port), stdout: "piped" }).spawn();
  const output = child.stdout.pipeThrough(decodeStream(lines()));
  for await (const line of output.values({ preventCancel: true })) {
    if (ready.test(line)) {
      return {
        port,
        [Symbol.asyncDispose]: () => child[Symbol.asyncDispose](),
      };
    }
  }
  throw new Error(`Cannot start ${program}: it ended before it was ready`);
}

/** Requests per second. */
async function measure({ port }: Server, command: string, depth: number): Promise<number> {
  const count = depth > 1 ? requests * 10 : requests;
  const args = `-h 127.0.0.1 -p ${port} -t ${command} -P ${depth} -n ${count} -r ${KEYS} --csv`;
  const { success, stdout, stderr } = await new Deno.Command("redis-benchmark", {
    args: args.split(" "),
  }).output();
  const decoder = new TextDecoder();
  const rate = Number(decoder.decode(stdout).match(`"${command}","([\\d.]+)"`)?.[1]);
  if (!success || !(rate > 0)) throw new Error(`redis-benchmark failed: ${decoder.decode(stderr)}`);
  return rate;
}

/** redis-benchmark takes any reply that is not an error, so this looks at what it stored. */
async function checkStored({ port }: Server): Promise<void> {
  await using client = await connect(`tcp://127.0.0.1:${port}`, { protocol: lines() });
  const keys = Array.from({ length: 1000 }, (_, i) => `key:${`${i}`.padStart(12, "0")}`);
  client.send(`EXISTS ${keys.join(" ")}`);
  const { value } = await client[Symbol.asyncIterator]().next();
  if (!(Number(value.slice(1)) > 500)) throw new Error(`Of 1,000 keys, EXISTS found ${value}`);
}

const summary = (rates: number[]) =>
  `${thousands(median(rates))} (${thousands(Math.min(...rates))} to ${
    thousands(Math.max(...rates))
  })`;

function printRow(...cells: string[]): void {
  console.log(cells.map((cell, i) => cell.padEnd(i < 2 ? 9 : 26)).join("").trimEnd());
}

for (const program of ["redis-server", "redis-benchmark"]) {
  try {
    await new Deno.Command(program, { args: ["--version"] }).output();
  } catch {
    console.error(`Cannot run ${program}: install Debian's redis-server and redis-tools`);
    Deno.exit(1);
  }
}

const example = fileURLToPath(import.meta.resolve("../../examples/kv/main.ts"));
await using redis = await start(
  "redis-server",
  (port) => ["--bind", "127.0.0.1", "--port", `${port}`, "--save", "", "--appendonly", "no"],
  /Ready to accept/,
);
await using kv = await start(
  Deno.execPath(),
  (port) => ["run", "-RN", example, `--listen=tcp://127.0.0.1:${port}`, `--cores=${cores}`],
  /^Listening/,
);

console.log("Thousand requests/s, median (range)");
printRow("Command", "Depth", "redis-server", `kv --cores ${cores}`, "Ratio");
for (const depth of DEPTHS) {
  for (const command of COMMANDS) {
    const [theirs, ours]: number[][] = [[], []];
    await measure(kv, command, depth);
    // They take turns, so that a drift of the machine hits both alike.
    for (let round = 0; round < rounds; round++) {
      theirs.push(await measure(redis, command, depth));
      ours.push(await measure(kv, command, depth));
    }
    const ratio = median(ours) / median(theirs);
    const target = cores > 1 ? "" : `; target ${TARGET}: ${verdict(ratio >= TARGET)}`;
    printRow(command, `${depth}`, summary(theirs), summary(ours), ratio.toFixed(2) + target);
  }
}
await checkStored(kv);
