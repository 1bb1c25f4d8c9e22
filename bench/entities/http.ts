// Counters behind HTTP, beside workerd's Durable Objects, under the load of wrk.

import { fileURLToPath } from "node:url";
import { freePort } from "../child.ts";
import { figure, median, verdict } from "../figures.ts";
import { wrk } from "../wrk.ts";

const WORKERD = "npm:workerd@1.20261211.1";
const KEYS = 100;
const WORKLOADS = [
  { title: "Stored writes", method: "POST", target: 8 },
  { title: "Appended rows", method: "PUT", target: 8 },
  { title: "Reads", method: "GET", target: 4 },
];

export interface HttpOptions {
  readonly dir: string;
  readonly rounds: number;
  readonly seconds: number;
  readonly cores: number;
}

export interface Subject {
  readonly name: string;
  readonly command: (port: number) => string[];
}

interface Server extends AsyncDisposable {
  readonly url: string;
}

export const here = (file: string): string => fileURLToPath(import.meta.resolve(`./${file}`));

export async function compareHttp({ dir, rounds, seconds, cores }: HttpOptions): Promise<void> {
  const subjects = [await workerd(dir), troupe(dir, cores)];
  const acknowledged = subjects.map(() => 0);
  {
    await using stack = new AsyncDisposableStack();
    const servers: Server[] = [];
    for (const subject of subjects) servers.push(stack.use(await start(subject)));
    for (const { title, method, target } of WORKLOADS) {
      const rates: number[][] = [[], []];
      // They take turns, so that a drift of the machine hits both alike. The first round warms up.
      for (let round = 0; round <= rounds; round++) {
        for (const [index, server] of servers.entries()) {
          const { requests, rate } = await load(server, dir, method, seconds);
          if (method !== "GET") acknowledged[index] += requests;
          if (round > 0) rates[index].push(rate);
        }
      }
      const [theirs, ours] = rates.map(median);
      console.log(
        `${title} a second: Troupe ${figure(ours)}, workerd ${figure(theirs)}; ` +
          `${figure(ours / theirs)} times, target ${target}: ${verdict(ours / theirs >= target)}`,
      );
    }
  }
  for (const [index, subject] of subjects.entries()) await audit(subject, acknowledged[index]);
}

function troupe(dir: string, cores: number): Subject {
  const program = [Deno.execPath(), "run", "-RWN", here("server.ts"), `${dir}/counters.db`];
  return { name: "Troupe", command: (port) => [...program, `${port}`, `${cores}`] };
}

/** It is fetched here and not listed in deno.json, which would have everybody download it. */
async function workerd(dir: string): Promise<Subject> {
  const locate = `import workerd from "${WORKERD}"; console.log(workerd.default);`;
  const binary = await run(Deno.execPath(), ["eval", "--no-config", "--no-lock", locate]);
  await Deno.mkdir(`${dir}/objects`);
  await Deno.copyFile(here("durable_object.js"), `${dir}/worker.js`);
  await Deno.writeTextFile(
    `${dir}/workerd.capnp`,
    `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      sockets = [(name = "http", http = (), service = "counters")],
      services = [
        (name = "disk", disk = (writable = true)),
        (name = "counters", worker = (
          compatibilityDate = "2026-01-01",
          modules = [(name = "worker.js", esModule = embed "worker.js")],
          bindings = [(name = "COUNTERS", durableObjectNamespace = "Counter")],
          durableObjectNamespaces = [
            (className = "Counter", uniqueKey = "counters", enableSql = true, preventEviction = true)
          ],
          durableObjectStorage = (localDisk = "disk"),
        )),
      ],
    );`,
  );
  const program = [binary.trim(), "serve", `${dir}/workerd.capnp`, `-ddisk=${dir}/objects`];
  return { name: "workerd", command: (port) => [...program, `-shttp=127.0.0.1:${port}`] };
}

/** Starts a server on a free port. Disposing of it is a `kill -9`. */
export async function start({ name, command }: Subject): Promise<Server> {
  const port = freePort();
  const [program, ...args] = command(port);
  const child = new Deno.Command(program, { args, stdout: "null" }).spawn();
  let ended = false;
  void child.status.then(() => ended = true);
  const url = `http://127.0.0.1:${port}`;
  while (!await fetch(`${url}/0`).then((response) => response.text(), () => "")) {
    if (ended) throw new Error(`Cannot start ${name}: it ended before it was ready`);
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  return {
    url,
    async [Symbol.asyncDispose](): Promise<void> {
      if (!ended) child.kill("SIGKILL");
      await child.status;
    },
  };
}

async function load(
  { url }: Server,
  dir: string,
  method: string,
  seconds: number,
): Promise<{ requests: number; rate: number }> {
  await Deno.writeTextFile(
    `${dir}/keys.lua`,
    `local requests = {}
    function init() for key = 1, ${KEYS} do requests[key] = wrk.format("${method}", "/" .. key, nil, "") end end
    function request() return requests[math.random(${KEYS})] end`,
  );
  return await wrk(url, seconds, "--timeout=30s", "-s", `${dir}/keys.lua`);
}

/** Starts a killed server again, to see that it has every write that it answered. */
async function audit(subject: Subject, acknowledged: number): Promise<void> {
  await using server = await start(subject);
  let stored = 0;
  for (let key = 1; key <= KEYS; key++) {
    for (const method of ["GET", "OPTIONS"]) {
      stored += Number(await (await fetch(`${server.url}/${key}`, { method })).text());
    }
  }
  if (stored >= acknowledged) return;
  throw new Error(`${subject.name} answered ${acknowledged} writes, and has stored ${stored}`);
}

export async function run(program: string, args: string[]): Promise<string> {
  const { success, stdout, stderr } = await new Deno.Command(program, { args }).output();
  const decoder = new TextDecoder();
  if (!success) throw new Error(`${program} failed: ${decoder.decode(stderr)}`);
  return decoder.decode(stdout);
}
